"""The verdict on one requirement. It takes a run in stretches, and keeps only what the summary needs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Value
from safecascade.diagrams.model import Requirement

from ._paths import Path, Stretch
from ._runaway import GROWTH, Excursion
from ._safe_set import ROUNDING, safe_set
from ._segments import CAUTION, Segments

_SETTLED = 0.02
#: The least h is sought between steps until it is known to this share.
_SHARP = 0.01
#: A step is subdivided so many times at most, so many segments at once, and so many in all for each stretch.
_DEEPEST, _AT_ONCE, _WORK = 4, 256, 100_000
#: Times this close, relative to their size, are the same instant.
_SAME = 1e-12
_UNSEEN, _ASTRAY = "it cannot be shown between the steps", "the errors of the Runge-Kutta steps"
#: These are stored in saved results, so their names stay.
_REMEMBERED = ("owed_from", "least", "margin", "violated_at", "doubt", "recovery", "settling", "peak_h", "finer")


class Judge:
    def __init__(self, requirement: Requirement, paths: Sequence[Path], width: int, stop: float, step: float) -> None:
        self.requirement, self.paths, self.stop, self.step = requirement, paths, stop, step
        self.safe = safe_set(requirement.formula)
        self.elements = slice(paths[0].element, paths[-1].element + 1)
        #: The signal, with the element if that is one of several.
        self.label = requirement.signal + (f"[{requirement.element}]" if len(paths) < width else "")
        self.excursion: Excursion | None = None
        self.owed_from: float | None = None
        #: The least h while it is owed, with its time.
        self.least = math.inf, math.nan
        self.margin = math.inf
        #: The last time at which the signal was outside the set though it was owed.
        self.violated_at: float | None = None
        #: Why it could not be shown that the requirement holds; empty if it could.
        self.doubt = ""
        self.recovery: float | None = 0.0
        self.settling: float | None = 0.0
        self.peak_h = 0.0
        self._times, self._peaks = np.zeros(1), np.zeros(1)  # of |y1| so far, in this stretch
        self._work, self.finer = 0, 2.0

    @property
    def wants_more_looks(self) -> bool:
        return _UNSEEN in self.doubt and self.violated_at is None and self.paths[0].improvable

    def memory(self) -> dict[str, Any]:
        """All that it has found, as plain data."""
        assert self.excursion is not None
        found = {name: getattr(self, name) for name in _REMEMBERED}
        return found | {"peak": self._peaks[-1], "excursion": self.excursion.memory()}

    def recall(self, memory: Mapping[str, Any]) -> None:
        for name in _REMEMBERED:
            setattr(self, name, memory[name])
        self._peaks, self.excursion = np.array([memory["peak"]]), Excursion.recalled(memory["excursion"], self.stop)

    def take(self, t: Array, t_next: Array, stretch: Stretch) -> None:
        y = np.ascontiguousarray(stretch[self.requirement.signal][:, self.elements])
        if self.excursion is None:
            self.excursion = Excursion(y[0], self.stop)
            deadline = 0.0 if self.safe.holds_strictly(y[0], t[:1]) else self.requirement.deadline
            self.owed_from = max(deadline, self.requirement.during[0])
        self.excursion.take(t, y)
        self._times, self._peaks = t, np.maximum(np.maximum.accumulate(_greatest(np.abs(y))), self._peaks[-1])
        self._take_rows(t, y)
        for path in self.paths:
            if len(t_next) or not path.stepwise:
                self._work = _WORK
                self._inspect(path, path.segments(t, t_next, stretch), 0)
                if path.astray is not None:
                    self._allow_for(path.astray, y[: len(t_next), path.element - self.elements.start], t[: len(t_next)])

    def _allow_for(self, error: Array, y: Array, t: Array) -> None:
        """Doubt a run whose own error could reach from the signal across the boundary."""
        first, last = self._window(_SAME)
        reach = self._tolerance(y, t)
        crossed = self.safe.outside(y + error, t, reach) | self.safe.outside(y - error, t, reach)
        doubtful = np.flatnonzero(crossed & (first <= t) & (t <= last))
        if len(doubtful) and _ASTRAY not in self.doubt:
            self.doubt = (
                f"{_ASTRAY} may add up to {error[doubtful[0]]:.2g} by t = {t[doubtful[0]]:g}: divide the steps of its "
                'block with with_substeps(4) or more, take a shorter step, or use engine="continuous"'
            )

    def _window(self, slack: float) -> tuple[float, float]:
        assert self.owed_from is not None
        return self.owed_from * (1 - slack), self.requirement.during[1] * (1 + slack)

    def _tolerance(self, y: Array, t: Array) -> Array:
        peak = self._peaks[np.minimum(np.searchsorted(self._times, t), len(self._peaks) - 1)]
        return np.asarray(ROUNDING * (np.abs(y) + np.minimum(peak, 1.0)))

    def _outside(self, h: Array, y: Array, t: Array, blur: Value = 0.0) -> NDArray[np.intp]:
        """The indices of the points that are certainly outside the set."""
        suspects = np.flatnonzero(h <= 0)
        if not len(suspects):
            return suspects
        y, t = y[suspects], t[suspects]
        reach = self._tolerance(y, t) + (blur[suspects] if np.ndim(blur) else blur)
        first, last = self._window(_SAME)
        level = (h[suspects] == 0) & (first <= t) & (t <= last)
        if level.any() and self.safe.underflows(y[level], t[level], reach[level]):
            self.doubt = "h becomes too small to tell its sign: write it without a factor that dies out"
        return suspects[self.safe.outside(y, t, reach, faint=h[suspects].max() > -1e-290)]

    def _take_rows(self, t: Array, y: Array) -> None:
        h = self.safe.values(y, t[:, None])
        width = y.shape[1]
        outside = self._outside(h.ravel(), y.ravel(), t if width == 1 else np.repeat(t, width)) // width
        lowest = -_greatest(-h) if width > 1 else h[:, 0]
        size = np.where(np.isfinite(lowest), np.abs(lowest), 0.0)
        peak = np.maximum(np.maximum.accumulate(size), self.peak_h)
        self.peak_h = peak[-1]
        self.recovery = _clear_since(self.recovery, t, outside)
        self.settling = _clear_since(self.settling, t, np.flatnonzero(size > _SETTLED * peak))
        first, last = self._window(_SAME)
        owed = slice(np.searchsorted(t, first), np.searchsorted(t, last, side="right"))
        if owed.start < owed.stop:
            outside = outside[(owed.start <= outside) & (outside < owed.stop)]
            self._note(lowest[owed], t[owed], t[outside])
            self.margin = np.fmin.reduce(
                self.safe.distances(h[owed], y[owed], t[owed, None]), axis=None, initial=self.margin
            )

    def _note(self, h: Array, t: Array, violations: Array) -> None:
        worst = np.argmin(h)
        if h[worst] < self.least[0] or math.isnan(self.least[1]):
            self.least = float(h[worst]), float(t[worst])
        if len(violations):
            self.violated_at = max(self.violated_at or 0.0, float(violations.max()))

    def _inspect(self, path: Path, segments: Segments, depth: int) -> None:
        """Show that the segments are in the set, or find a point that is not, by subdividing the doubtful ones."""
        segments = segments.overlapping(*self._window(-_SAME))
        if not len(segments):
            return
        owed = segments.clipped(*self._window(0.0))
        h0, h1 = self.safe.values(owed.y0, owed.t0), self.safe.values(owed.y1, owed.t1)
        if depth or not path.exact or owed is not segments:  # or else these ends are the rows
            self._take_ends(owed, h0, h1, final=not path.exact and not depth)
        lowest, slope = self.safe.lowest(owed, h0, h1)
        least = self.least[0]  # which is infinite until a point has been judged
        level = least * (1 - math.copysign(_SHARP, least)) if path.exact and depth < 2 else -math.inf
        level = level if self.violated_at is not None else max(level, 0.0)
        low = np.flatnonzero(lowest < level)
        if not len(low):
            return
        owed, slope = owed[low], np.broadcast_to(slope, lowest.shape)[low]
        tolerance = self._tolerance(owed.y1, owed.t1)
        open_ = lowest[low] < level - tolerance * slope
        for shift in (tolerance, -tolerance):  # for an h with no slope at its boundary, such as y1^3
            if level <= 0 and open_.any():
                open_ &= ~self.safe.contains(replace(owed, y0=owed.y0 + shift, y1=owed.y1 + shift))
        if depth == 0 and open_.any():
            # The uncertainty shrinks with the square of the step, and must get below the likeliest clearance.
            likeliest = replace(owed, swing=owed.swing / CAUTION, blur=0 * owed.blur)
            clearance = np.abs(self.safe.lowest(likeliest, h0[low], h1[low])[0]) / slope
            shortfall = ((owed.swing + owed.blur) / np.fmax(clearance, tolerance))[open_]
            self.finer = max(self.finer, 2 * math.sqrt(np.fmax.reduce(shortfall, initial=0.0)))
        if depth and not path.exact and self.violated_at is None:
            # No subdivision helps where the signal itself is known less well than its distance from the boundary.
            for reach in (owed.blur, -owed.blur):
                blurred = open_ & self.safe.outside(owed.y0 + reach, owed.t0, tolerance)
                self._give_up(owed.t0[blurred])
                open_ &= ~blurred
        chosen = low[open_]
        for start in range(0, len(chosen), _AT_ONCE):
            some = chosen[start : start + _AT_ONCE]
            if self.violated_at is not None and not path.exact:
                break
            self._work -= len(some)
            if depth == _DEEPEST or self._work < 0:
                rest = chosen[start:]
                self._give_up(segments.t0[rest][lowest[rest] < 0])
                break
            self._inspect(path, path.subdivided(segments[some], depth), depth + 1)

    def _take_ends(self, segments: Segments, h0: Array, h1: Array, *, final: bool) -> None:
        """`final` ends are as well known as they will ever be."""
        for h, y, t in ((h0, segments.y0, segments.t0), (h1, segments.y1, segments.t1)):
            outside = self._outside(h, y, t, segments.blur)
            # An end that is only roughly known would spoil the least h, unless it is plainly outside.
            distances = self.safe.distances(h, y, t)
            known = final | (segments.blur <= _SHARP * np.abs(distances))
            known[outside] = True
            if known.any():
                self._note(h[known], t[known], t[outside])
                self.margin = np.fmin.reduce(distances[known], initial=self.margin)

    def _give_up(self, times: Array) -> None:
        if len(times) and not self.doubt:
            self.doubt = f"{_UNSEEN} near t = {times[0]:g}"

    def summary(self, reached: float) -> dict[str, Any]:
        """`reached` is the time of the last row."""
        requirement = self.requirement
        judged = not math.isnan(self.least[1])
        verdict, reason = self._verdict(judged, reached)
        recovery = self.recovery
        if recovery is not None and self.violated_at is not None and recovery <= self.violated_at:
            recovery = (math.floor(self.violated_at / self.step + 1e-9) + 1) / (1 / self.step)
            recovery = recovery if recovery <= reached else None
        return {
            "name": requirement.name,
            "signal": self.label,
            "h": requirement.formula.text,
            "verdict": verdict,
            "reason": reason,
            "min_h": finite(self.least[0]),
            "margin": finite(self.margin),
            "owed_from": self.owed_from,
            "recovery_time": recovery,
            "settling_time": self.settling,
        }

    def _verdict(self, judged: bool, reached: float) -> tuple[str, str]:
        what = f"h = {self.requirement.formula.text} on {self.label}"
        if self.excursion is None:
            return "undecided", f"{what} was not judged, as the run has no rows"
        if judged and self.excursion.runs_away(self.safe, self.violated_at is not None):
            return "diverged", (
                f"{self.label} runs away: it is over {GROWTH} times as far from its start as in the first half of "
                f"the run, and still speeding up (h = {self.requirement.formula.text})"
            )
        if self.violated_at is not None:
            least, at = self.least
            return (
                "unsafe",
                f"{what} falls to {least:.3g} at t = {at:g}, and safety is owed from t = {self.owed_from:g}",
            )
        if not judged:
            return "undecided", f"{what} is owed only from t = {self.owed_from:g}, after the run ends: run longer"
        if self.doubt:
            advice = ""
            if _UNSEEN in self.doubt:
                advice = f": take a step of {self.step / 10 ** math.ceil(math.log10(min(self.finer, 1e6))):g} or less"
            return "undecided", f"{what} is not negative where it was computed, but {self.doubt}{advice}"
        if reached < (end := self.requirement.during[1]) * (1 - _SAME) < math.inf:
            return "undecided", f"{what} has held so far, but it is owed until t = {end:g}: run longer"
        until = min(reached, self.requirement.during[1])
        return "safe", f"{what} is not negative from t = {self.owed_from:g} to {until:g}"


def _greatest(values: Array) -> Array:
    """Of each row."""
    return values[:, 0] if values.shape[1] == 1 else np.asarray(values.max(axis=1))


def _clear_since(since: float | None, t: Array, flagged: NDArray[np.intp]) -> float | None:
    """The time from which no row is flagged, given that time for the rows before these. `flagged` has indices."""
    if not len(flagged):
        return float(t[0]) if since is None else since
    after = flagged[-1] + 1
    return float(t[after]) if after < len(t) else None


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
