"""The least amount of a push that keeps signals inside their requirements, when they are affine in that amount."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Value
from safecascade.core.formulas import Formula
from safecascade.diagrams.safety import ROUNDING

_NEWTON_STEPS = 100
#: An amount is found to this share of itself.
_SHARP = 1e-6


@dataclass(frozen=True)
class Line:
    """A judged signal at the times `t`, as base + amount·slope. Each has a row for each time.

    The requirement is h(y1, t) ≥ 0. A point counts as inside if it is within `tolerance` of the set.
    """

    h: Formula
    t: Array
    base: Array
    slope: Array
    tolerance: Value

    def outside(self, amount: float) -> NDArray[np.bool_]:
        y = self.base + amount * self.slope
        t, reach = self.t[:, None], self.tolerance
        with np.errstate(all="ignore"):
            inside = (self.h(y + reach, t) >= 0) | (self.h(y - reach, t) >= 0)
        return np.asarray(~np.broadcast_to(inside, y.shape))

    def shortfall(self, amount: float) -> float:
        """How much more brings every point inside, to first order.

        That is infinite if more would move one of them further out, and NaN if h has no slope to go by.
        """
        outside = self.outside(amount)
        if not outside.any():
            return 0.0
        y, t, slope, reach = (
            np.broadcast_to(values, outside.shape)[outside]
            for values in (self.base + amount * self.slope, self.t[:, None], self.slope, self.tolerance)
        )
        with np.errstate(all="ignore"):
            steepness = self.h.derivative("y1")(y, t) + 0 * y
            gain, lack = steepness * slope, -self.h(y, t) - 0.99 * reach * np.abs(steepness)
            if np.any(np.isfinite(lack) & (steepness != 0) & (gain <= 0)):
                return math.inf
            more = float(np.max(lack / gain))
        return more if 0 < more < math.inf else math.nan


def tolerance_for(y: Array) -> Array:
    """Half of what the verdict allows for rounding, so that what passes here passes there."""
    return np.asarray(ROUNDING / 2 * (np.abs(y) + min(1.0, np.abs(y).max(initial=0.0))))


def holds(lines: Sequence[Line], amount: float) -> bool:
    return not any(line.outside(amount).any() for line in lines)


def least_amount(lines: Sequence[Line], typical: float) -> float:
    """The least amount ≥ 0 with every point inside; infinite if there is none. `typical` sets the size of the steps.

    Newton's method is exact in one step where h is affine. Where h is concave, as for a band, it never steps past
    the answer. For any other h, bisection takes back what it oversteps.
    """
    too_little = amount = 0.0
    for _ in range(_NEWTON_STEPS):
        shortfalls = [line.shortfall(amount) for line in lines]
        if not any(shortfalls):
            return _edge(lambda trial: holds(lines, trial), amount, too_little)
        if math.inf in shortfalls:
            break
        stride = max(amount, typical)
        more = max(stride if math.isnan(shortfall) else shortfall for shortfall in shortfalls)
        too_little, amount = amount, amount + max(min(more, 10 * stride), _SHARP * amount / 2)
    return math.inf


def with_room(lines: Sequence[Line], least: float, wanted: float) -> float:
    """`wanted`, unless that much breaks a requirement: then the middle of the amounts that hold."""
    if holds(lines, wanted):
        return wanted
    return (least + _edge(lambda trial: holds(lines, trial), least, wanted)) / 2


def _edge(passes: Callable[[float], bool], good: float, bad: float) -> float:
    """The last amount that passes, on the way from `good` to `bad`."""
    trial = good + math.copysign(_SHARP * good, bad - good)  # `good` is mostly the edge already
    for _ in range(200):
        if abs(good - bad) <= 1.5 * _SHARP * good or good == bad:
            break
        good, bad = (trial, bad) if passes(trial) else (good, trial)
        trial = (good + bad) / 2
    return good
