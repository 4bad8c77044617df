"""Does a signal run away? A late step, a ramp, or a limit that it is made to follow are no runaway."""

from collections.abc import Mapping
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
        self.start = start.copy()
        self._edges = np.arange(_WINDOWS) * (stop / _WINDOWS)
        self._peaks = np.zeros(_WINDOWS)
        self._last = 0.0, self.start

    def memory(self) -> dict[str, Any]:
        return {"start": self.start, "ends": self._edges + self._edges[1], "peaks": self._peaks}

    @staticmethod
    def recalled(memory: Mapping[str, Any], stop: float) -> "Excursion":
        """For a run that goes on to a later stop, and so has wider windows."""
        excursion = Excursion(np.array(memory["start"]), stop)
        excursion.take(np.array(memory["ends"]) * (1 - 1e-12), excursion.start + np.array(memory["peaks"])[:, None])
        return excursion

    def take(self, t: Array, y: Array) -> None:
        distance = np.abs(y - self.start)
        firsts = np.searchsorted(t, self._edges)
        met = np.flatnonzero(firsts < np.append(firsts[1:], len(t)))
        self._peaks[met] = np.maximum(self._peaks[met], np.maximum.reduceat(distance, firsts[met]).max(axis=1))
        self._last = float(t[-1]), y[-1].copy()

    def runs_away(self, safe: SafeSet, violated: bool) -> bool:
        reach = np.maximum.accumulate(self._peaks)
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
        t, y = self._last
        around = self.start + np.outer([0.1, 0.5, 1, 2, 10], y - self.start)
        inside = safe.values(around, np.array(t)) >= 0
        return bool(np.any(inside != inside[0]))
