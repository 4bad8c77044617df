"""Does a signal run away? A late step, a ramp, or a limit that it is made to follow are no runaway."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from safecascade.core import Array

from ._safe_set import SafeSet

#: A runaway ends this many times further from its start than it ever was in the first half of the run.
GROWTH = 100
_WINDOWS = 32
#: A ramp or an approach slows down in relative terms. A runaway keeps this share of its rate over three windows.
_STEADY = 0.75


class Excursion:
    """The greatest distance of a signal from its start, in each of the run's equal windows of time."""

    def __init__(self, start: Array, stop: float) -> None:
        self.start, self.stop = start, stop
        self.peaks = np.zeros(_WINDOWS)
        #: The latest time, and the signal then.
        self.last = 0.0, start

    @property
    def edges(self) -> Array:
        """Where each window begins."""
        return np.arange(_WINDOWS, dtype=np.float64) * (self.stop / _WINDOWS)

    def memory(self) -> dict[str, Any]:
        return {"start": self.start, "ends": self.edges + self.edges[1], "peaks": self.peaks}

    @staticmethod
    def recalled(memory: Mapping[str, Any], stop: float) -> "Excursion":
        """For a run that goes on to a later stop, and so has wider windows."""
        excursion = Excursion(np.array(memory["start"]), stop)
        furthest = excursion.start + np.array(memory["peaks"])[:, None]
        widen([excursion], np.array(memory["ends"]) * (1 - 1e-12), furthest[None])
        return excursion

    def runs_away(self, safe: SafeSet, violated: bool) -> bool:
        reach = np.maximum.accumulate(self.peaks)
        if not reach[-1] > GROWTH * reach[_WINDOWS // 2 - 1] or self._follows_a_limit(safe):
            return False
        for span in (1, 4):  # the wider windows see an oscillation grow
            marks = reach[::-span][3::-1]
            rates = np.diff(np.log(marks)) if marks[0] > 0 else np.zeros(3)
            quick = rates.min() > (0.5 if violated else 0.9) * np.log(GROWTH) * span / (_WINDOWS / 2)
            # An oscillation grows unevenly, but then it also leaves the safe set.
            if quick and rates[-1] >= (_STEADY / 2 if violated else _STEADY) * rates[0]:
                return True
        return False

    def _follows_a_limit(self, safe: SafeSet) -> bool:
        """Whether a boundary that moves with time stands about as far out as the signal."""
        if not safe.moves:
            return False
        t, y = self.last
        around = self.start + np.outer([0.1, 0.5, 1, 2, 10], y - self.start)
        inside = safe.values(around, np.array(t)) >= 0
        return bool(np.any(inside != inside[0]))


def widen(excursions: Sequence[Excursion], t: Array, y: Array) -> None:
    """Show the excursions of equally long runs their next rows. `y` goes by run, row and element."""
    firsts = t.searchsorted(excursions[0].edges)
    met = np.flatnonzero(firsts < np.append(firsts[1:], len(t)))
    starts, peaks = np.array([[each.start] for each in excursions]), np.array([each.peaks for each in excursions])
    above = np.maximum.reduceat(y, firsts[met], axis=1) - starts
    below = starts - np.minimum.reduceat(y, firsts[met], axis=1)
    peaks[:, met] = np.maximum(peaks[:, met], np.maximum(above, below).max(axis=2))
    for excursion, own, last in zip(excursions, peaks, y[:, -1].copy(), strict=True):
        excursion.peaks, excursion.last = own, (float(t[-1]), last)
