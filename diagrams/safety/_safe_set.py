"""The set h(y1, t) ≥ 0: whether a point is in it, and whether a whole segment is."""

from functools import lru_cache

import numpy as np

from safecascade.core import Array, Value
from safecascade.core.formulas import Formula

from ._intervals import Interval, enclosing, magnitude, spanning
from .paths import Segments

#: A point counts as outside only if it is further from the set than ROUNDING·(|y1| + the peak of |y1| so far).
#: The peak is taken as 1 at most, so that a huge transient cannot excuse a violation after it.
ROUNDING = 1e-9
#: An h this near to zero may have lost its sign to underflow.
FAINT = 1e-290


class SafeSet:
    def __init__(self, h: Formula) -> None:
        self.h, self.slope, self.drift = h, h.derivative("y1"), h.derivative("t")
        self.moves = "t" in h.names
        #: Whether h is affine in y1 and t.
        self.straight = not (self.slope.names or self.drift.names)

    def values(self, y: Array, t: Array) -> Array:
        """h, and −∞ where it is not defined."""
        h = self.h(y, t)
        return np.fmax(h if np.shape(h) == y.shape else np.broadcast_to(h, y.shape), -np.inf)

    def outside(self, y: Array, t: Array, reach: Array, *, faint: bool = False) -> Value:
        """Whether neither y nor a point that far on either side of it is in the set.

        Only signs of h enter, so it does not matter how the set is written. Where h is `faint`, extended
        precision keeps the sign of a factor such as exp(−10t) for longer.
        """
        if faint:
            y, t = y.astype(np.longdouble), t.astype(np.longdouble)
        return ~((self.values(y, t) >= 0) | (self.values(y - reach, t) >= 0) | (self.values(y + reach, t) >= 0))

    def underflows(self, y: Array, t: Array, reach: Array) -> bool:
        """Whether h is zero around one of these points only because it is too small to compute."""
        y, t = y.astype(np.longdouble), t.astype(np.longdouble)
        level = (self.values(y - reach, t) == 0) & (self.values(y + reach, t) == 0)
        try:
            with np.errstate(under="raise"):
                self.h(y[level], t[level])
        except FloatingPointError:
            return True
        return False

    def holds_strictly(self, y: Array, t: Array) -> Value:
        """For each row of points, whether all are inside the set, and none on its boundary."""
        inside = (h := self.values(y, t)) > 0
        if not h.all():
            reach = np.maximum(ROUNDING * np.abs(y), 1e-100)
            inside |= (h == 0) & (self.values(y - reach, t) >= 0) & (self.values(y + reach, t) >= 0)
        return inside.all(axis=1)

    def distances(self, h: Array, y: Array, t: Array) -> Array:
        """How far inside the set each point is, to first order. That is exact if h is affine in y1."""
        return np.asarray(h / np.abs(self.slope(y, t)))

    def contains(self, segments: Segments) -> Value:
        """For each segment, whether it is certainly inside the set."""
        h0, h1 = self.values(segments.y0, segments.t0), self.values(segments.y1, segments.t1)
        return self.lowest(segments, h0, h1)[0] >= 0

    def lowest(self, segments: Segments, h0: Array, h1: Array) -> tuple[Array, Value]:
        """A lower bound of h on each segment, given h at its ends, and the least |∂h/∂y1| there."""
        bend, steep = self._bend(segments)
        # The least value of a line from h0 to h1 less the parabola 4·bend·θ(1 − θ).
        excess = np.maximum(4 * bend - np.abs(h1 - h0), 0.0)
        lowest = np.minimum(h0, h1) - excess * (excess / (16 * bend + 1e-300)) - segments.blur * steep.high
        if "sign" in self.h.names:  # no slope bounds a jump
            lowest = np.full(len(segments), -np.inf)
        if not self.straight or "sign" in self.h.names:
            weak = np.flatnonzero(~(lowest >= 0))
            if len(weak):
                lowest[weak] = np.fmax(lowest[weak], enclosing(self.h(*_box(segments[weak]))).low)
        return np.fmax(lowest, -np.inf), np.fmax(steep.low, 0.0)

    def floor(self, segments: Segments, h0: Array, h1: Array) -> Array:
        """A quick bound for segments without blur. `lowest` is never below it, also not for a smaller swing."""
        floor = np.minimum(h0, h1)
        floor -= np.inf if "sign" in self.h.names else self._bend(segments)[0]
        return np.asarray(floor)

    def _bend(self, segments: Segments) -> tuple[Array, Interval]:
        """How far h may leave its own chord on each segment, and the range of |∂h/∂y1| there."""
        if self.straight:
            steep = magnitude(enclosing(self.slope(0.0, 0.0)))
            return segments.swing * steep.high, steep
        y, t = _box(segments)
        slope = enclosing(self.slope(y, t))
        # The rate of h along the chord lies in this range, so h leaves its own chord by a quarter of it at most.
        rate = slope * (segments.y1 - segments.y0) + enclosing(self.drift(y, t)) * (segments.t1 - segments.t0)
        steep = magnitude(slope)
        return segments.swing * steep.high + (rate.high - rate.low) / 4, steep


def _box(segments: Segments) -> tuple[Interval, Interval]:
    """The ranges of y1 and of t on each segment."""
    chord, reach = spanning(segments.y0, segments.y1), segments.swing + segments.blur
    return Interval(chord.low - reach, chord.high + reach), Interval(segments.t0, segments.t1)


@lru_cache(maxsize=64)
def safe_set(h: Formula) -> SafeSet:
    return SafeSet(h)
