"""What happens to one requirement between the rows of a stretch."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from safecascade.core import Array

from ._judge import SAME, UNSEEN, Judge
from .paths import CAUTION, Path, Segments, Stretch, Stretches, overlap

#: The least h is sought between steps until it is known to this share.
_SHARP = 0.01
#: A step is subdivided so many times at most, so many segments at once, and so many in all for each stretch.
_DEEPEST, _AT_ONCE, _WORK = 4, 256, 100_000


def take_steps(
    judges: Sequence[Judge], runs: Sequence[int], stretches: Stretches, y: Array, h: Array, swings: Array | None
) -> None:
    """The judges are those of these runs of the stretches, and have taken the rows y and h. They have one window.

    `swings` bound how far the signal leaves a straight line in each step, by run, element and row. A run that is
    clear of the boundary even so needs no closer look.
    """
    t, t_next = stretches.t, stretches.t_next
    for index, first_path in enumerate(judges[0].paths):
        if first_path.stepwise and not len(t_next):
            continue
        floors = None
        if swings is not None:
            floors = _floors(judges[0], t, y[:, :, index], h[:, :, index], swings[:, index])
        for place, (judge, run) in enumerate(zip(judges, runs, strict=True)):
            path = judge.paths[index]
            if not (stretches.abridged and floors and floors[place] >= _level(judge, sharply=True)):
                _Inspection(judge, path).take(t, t_next, stretches.of(run, (path.key, *path.keys)))
            elif len(t_next) == len(t):  # the step after the last row ends in the next stretch
                _Inspection(judge, path).take(t[-1:], t_next[-1:], stretches.abridged.last_rows(run))


def _floors(judge: Judge, t: Array, y: Array, h: Array, swing: Array) -> list[float] | None:
    """For each run, a lower bound of h from row to row while it is owed; None if that begins or ends inside a step."""
    steps = overlap(t[:-1], t[1:], *judge.window(-SAME))
    if steps.start >= steps.stop:
        return [math.inf] * len(y)
    ends, (first, last) = slice(steps.start + 1, steps.stop + 1), judge.window(0.0)
    if t[steps.start] < first or last < t[steps.stop]:
        return None
    segments = Segments(t[steps], t[ends], y[:, steps], y[:, ends], swing[:, steps], np.zeros(1))
    return list(judge.safe.floor(segments, h[:, steps], h[:, ends]).min(axis=1))


def _level(judge: Judge, *, sharply: bool) -> float:
    """A segment is of interest if h may fall below this: out of the set, or with `sharply` below the least so far."""
    least = judge.least[0]  # which is infinite until a point has been judged
    level = least * (1 - math.copysign(_SHARP, least)) if sharply else -math.inf
    return level if judge.violated_at is not None else max(level, 0.0)


class _Inspection:
    """A close look at one element of a signal, in one stretch of one run."""

    def __init__(self, judge: Judge, path: Path) -> None:
        self.judge, self.path, self.safe = judge, path, judge.safe
        self._work = _WORK

    def take(self, t: Array, t_next: Array, stretch: Stretch) -> None:
        segments = self.path.segments(t, t_next, stretch)
        self._inspect(segments, 0)
        if self.path.astray is not None:
            steps = t[: len(t_next)].searchsorted(segments.t0, side="right") - 1
            self._allow_for(self.path.astray[steps], segments.y0, segments.t0)

    def _allow_for(self, error: Array, y: Array, t: Array) -> None:
        """Doubt a run whose own error could reach from the signal across the boundary."""
        first, last = self.judge.window(SAME)
        reach = self.judge.tolerance(y, t)
        crossed = self.safe.outside(y + error, t, reach) | self.safe.outside(y - error, t, reach)
        doubtful = np.flatnonzero(crossed & (first <= t) & (t <= last))
        if len(doubtful) and not self.judge.astray:
            size, when = error[doubtful[0]], t[doubtful[0]]
            self.judge.astray = f"the errors of the Runge-Kutta steps may add up to {size:.2g} by t = {when:g}"

    def _inspect(self, segments: Segments, depth: int) -> None:
        """Show that the segments are in the set, or find a point that is not, by subdividing the doubtful ones."""
        judge, exact = self.judge, self.path.exact
        segments = segments[overlap(segments.t0, segments.t1, *judge.window(-SAME))]
        if not len(segments):
            return
        owed = segments.clipped(*judge.window(0.0))
        h0, h1 = self.safe.values(owed.y0, owed.t0), self.safe.values(owed.y1, owed.t1)
        if depth or not exact or owed is not segments:  # or else these ends are the rows
            self._take_ends(owed, h0, h1, final=not exact and not depth)
        lowest, slope = self.safe.lowest(owed, h0, h1)
        level = _level(judge, sharply=exact and depth < 2)
        low = np.flatnonzero(lowest < level)
        if not len(low):
            return
        owed, slope = owed[low], np.broadcast_to(slope, lowest.shape)[low]
        tolerance = judge.tolerance(owed.y1, owed.t1)
        open_ = lowest[low] < level - tolerance * slope
        for shift in (tolerance, -tolerance):  # for an h with no slope at its boundary, such as y1^3
            if level <= 0 and open_.any():
                open_ &= ~self.safe.contains(replace(owed, y0=owed.y0 + shift, y1=owed.y1 + shift))
        if depth == 0 and open_.any():
            # The uncertainty shrinks with the square of the step, and must get below the likeliest clearance.
            likeliest = replace(owed, swing=owed.swing / CAUTION, blur=0 * owed.blur)
            clearance = np.abs(self.safe.lowest(likeliest, h0[low], h1[low])[0]) / slope
            shortfall = ((owed.swing + owed.blur) / np.fmax(clearance, tolerance))[open_]
            judge.finer = max(judge.finer, 2 * math.sqrt(np.fmax.reduce(shortfall, initial=0.0)))
        if depth and not exact and judge.violated_at is None:
            # No subdivision helps where the signal itself is known less well than its distance from the boundary.
            for reach in (owed.blur, -owed.blur):
                blurred = open_ & self.safe.outside(owed.y0 + reach, owed.t0, tolerance)
                self._give_up(owed.t0[blurred])
                open_ &= ~blurred
        chosen = low[open_]
        for start in range(0, len(chosen), _AT_ONCE):
            some = chosen[start : start + _AT_ONCE]
            if judge.violated_at is not None and not exact:
                break
            self._work -= len(some)
            if depth == _DEEPEST or self._work < 0:
                rest = chosen[start:]
                self._give_up(segments.t0[rest][lowest[rest] < 0])
                break
            self._inspect(self.path.subdivided(segments[some], depth), depth + 1)

    def _take_ends(self, segments: Segments, h0: Array, h1: Array, *, final: bool) -> None:
        """`final` ends are as well known as they will ever be."""
        for h, y, t in ((h0, segments.y0, segments.t0), (h1, segments.y1, segments.t1)):
            outside = self.judge.outside(h, y, t, segments.blur)
            # An end that is only roughly known would spoil the least h, unless it is plainly outside.
            distances = self.safe.distances(h, y, t)
            known = final | (segments.blur <= _SHARP * np.abs(distances))
            known[outside] = True
            if known.any():
                worst = np.flatnonzero(known)[h[known].argmin()]
                violation = float(t[outside].max()) if len(outside) else None
                self.judge.note(float(h[worst]), float(t[worst]), float(np.fmin.reduce(distances[known])), violation)

    def _give_up(self, times: Array) -> None:
        if len(times) and not self.judge.doubt:
            self.judge.doubt = f"{UNSEEN} near t = {times[0]:g}"
