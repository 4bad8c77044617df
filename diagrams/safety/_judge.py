"""What has been found of one requirement in one run, and the verdict that follows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Value
from safecascade.diagrams.model import Requirement

from ._runaway import GROWTH, Excursion
from ._safe_set import FAINT, ROUNDING, safe_set
from .paths import Path

#: Times this close, relative to their size, are the same instant.
SAME = 1e-12
UNSEEN = "it cannot be shown between the steps"
_SHORTER_STEPS = (
    "divide the steps of each block that has only a derivative with with_substeps(4) or more, take a shorter step, "
    'or use engine="continuous"'
)
#: These are stored in saved results, so their names stay.
_REMEMBERED = ("owed_from", "least", "margin", "violated_at", "doubt", "recovery", "settling", "peak_h", "finer")


class Judge:
    """It keeps only what the summary needs. _at_rows.py and _between_rows.py show it the run, a stretch at a time."""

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
        #: Why the errors of Runge-Kutta steps may have kept the signal inside the set; empty if they have not.
        self.astray = ""
        #: By what factor the step should shrink to lift that doubt.
        self.finer = 2.0
        self.recovery: float | None = 0.0
        self.settling: float | None = 0.0
        self.peak_h = 0.0
        #: The peak of |y1| so far, but 1 at most.
        self.peak_y = 0.0
        #: The times of the present stretch and that peak at each; None where it is the same at all of them.
        self.rising_peak: tuple[Array, Array] | None = None

    @property
    def wants_more_looks(self) -> bool:
        return UNSEEN in self.doubt and self.violated_at is None and self.paths[0].improvable

    def memory(self) -> dict[str, Any]:
        """All that it has found, as plain data."""
        assert self.excursion is not None
        found = {name: getattr(self, name) for name in _REMEMBERED}
        paths = [path.memory() for path in self.paths]
        return found | {
            "peak": self.peak_y,
            "excursion": self.excursion.memory(),
            "paths": paths,
            "astray": self.astray,
        }

    def recall(self, memory: Mapping[str, Any]) -> None:
        for name in _REMEMBERED:
            setattr(self, name, memory[name])
        self.peak_y, self.excursion = min(memory["peak"], 1.0), Excursion.recalled(memory["excursion"], self.stop)
        self.astray = memory.get("astray", "")
        for path, own in zip(self.paths, memory.get("paths", ()), strict=False):
            path.recall(own)

    def begin(self, start: Array, *, inside: bool) -> None:
        """Take the signal's first value, and whether that lies strictly inside the set."""
        self.excursion = Excursion(start, self.stop)
        self.owed_from = max(0.0 if inside else self.requirement.deadline, self.requirement.during[0])

    def window(self, slack: float) -> tuple[float, float]:
        """The first and the last time at which the requirement is owed, each moved outward by this share."""
        assert self.owed_from is not None
        return self.owed_from * (1 - slack), self.requirement.during[1] * (1 + slack)

    def tolerance(self, y: Value, t: Value) -> Array:
        """How far outside the set these points of the present stretch may be by rounding alone."""
        peak: Value = self.peak_y
        if self.rising_peak is not None:
            times, peaks = self.rising_peak
            peak = peaks[np.minimum(np.searchsorted(times, t), len(peaks) - 1)]
        return np.asarray(ROUNDING * (np.abs(y) + peak))

    def outside(self, h: Array, y: Array, t: Array, blur: Value = 0.0) -> NDArray[np.intp]:
        """The indices of the points that are certainly outside the set."""
        suspects = np.flatnonzero(h <= 0)
        if not len(suspects):
            return suspects
        y, t = y[suspects], t[suspects]
        reach = self.tolerance(y, t) + (blur[suspects] if np.ndim(blur) else blur)
        first, last = self.window(SAME)
        level = (h[suspects] == 0) & (first <= t) & (t <= last)
        if level.any() and self.safe.underflows(y[level], t[level], reach[level]):
            self.doubt = "h becomes too small to tell its sign: write it without a factor that dies out"
        return suspects[self.safe.outside(y, t, reach, faint=h[suspects].max() > -FAINT)]

    def note(self, least: float, at: float, margin: float, violation: float | None) -> None:
        """Of some points at which it is owed: the least h and its time, the margin, and the last time outside."""
        if least < self.least[0] or math.isnan(self.least[1]):
            self.least = least, at
        if margin < self.margin:
            self.margin = margin
        if violation is not None:
            self.violated_at = max(self.violated_at or 0.0, violation)

    def summary(self, reached: float) -> dict[str, Any]:
        """`reached` is the time of the last row."""
        requirement = self.requirement
        verdict, reason = self._verdict(reached, self.astray)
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

    def holds_as_computed(self, reached: float) -> bool:
        """Whether it is safe, but perhaps for the errors of Runge-Kutta steps."""
        return self._verdict(reached, astray="")[0] == "safe"

    def _verdict(self, reached: float, astray: str) -> tuple[str, str]:
        judged = not math.isnan(self.least[1])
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
            if UNSEEN in self.doubt:
                advice = f": take a step of {self.step / 10 ** math.ceil(math.log10(min(self.finer, 1e6))):g} or less"
            return "undecided", f"{what} is not negative where it was computed, but {self.doubt}{advice}"
        if reached < (end := self.requirement.during[1]) * (1 - SAME) < math.inf:
            return "undecided", f"{what} has held so far, but it is owed until t = {end:g}: run longer"
        if astray:
            return "undecided", f"{what} is not negative where it was computed, but {astray}: {_SHORTER_STEPS}"
        until = min(reached, self.requirement.during[1])
        return "safe", f"{what} is not negative from t = {self.owed_from:g} to {until:g}"


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
