"""What is known of a signal between the times at which it was computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Value

#: A segment is refined into this many. A prime, so that no round frequency hides at all of its points.
PIECES = 61
FRACTIONS = np.arange(PIECES + 1) / PIECES
#: A bend that is only estimated from neighbouring samples is taken this many times as large.
CAUTION = 4.0


@dataclass(frozen=True)
class Segments:
    """From (t0, y0) to (t1, y1), the signal keeps near the straight line between the two.

    At the fraction θ of the way it is no further from that line than blur + swing·4θ(1 − θ).
    """

    t0: Array
    t1: Array
    y0: Array
    y1: Array
    swing: Array
    blur: Array
    #: For a linear block: its state and its inputs at t0, as matrices side by side with a row for each segment.
    state: Sequence[Array] = ()

    def __len__(self) -> int:
        return len(self.t0)

    def __getitem__(self, chosen: slice | NDArray[np.bool_ | np.intp]) -> "Segments":
        t0, t1, y0, y1 = self.t0[chosen], self.t1[chosen], self.y0[chosen], self.y1[chosen]
        return Segments(t0, t1, y0, y1, self.swing[chosen], self.blur[chosen], [part[chosen] for part in self.state])

    def clipped(self, first: float, last: float) -> "Segments":
        """Cut to these times. A new end is known only as well as the inside of its segment."""
        if not len(self) or (first <= self.t0[0] and self.t1[-1] <= last):
            return self
        t0, t1 = np.maximum(self.t0, first), np.minimum(self.t1, last)
        slope, cut = (self.y1 - self.y0) / (self.t1 - self.t0), (t0 > self.t0) | (t1 < self.t1)
        y0, y1 = self.y0 + slope * (t0 - self.t0), self.y1 + slope * (t1 - self.t1)
        return replace(self, t0=t0, t1=t1, y0=y0, y1=y1, swing=self.swing * ~cut, blur=self.blur + self.swing * cut)

    def subdivided(self) -> "Segments":
        """Shorter segments along the same lines. That shows more of h's course in time, but no more of the signal."""
        times, values = along(self.t0, self.t1), along(self.y0, self.y1)
        envelope = 4 * FRACTIONS * (1 - FRACTIONS)
        blur = self.blur[:, None] + np.outer(self.swing, np.maximum(envelope[:-1], envelope[1:]))
        return Segments(*ends(times), *ends(values), np.zeros(blur.size), blur.ravel())


def overlap(t0: Array, t1: Array, first: float, last: float) -> slice:
    """Which of the segments from t0 to t1 reach into the time from `first` to `last`."""
    return slice(t1.searchsorted(first, side="right"), t0.searchsorted(last))


def along(start: Array, end: Array) -> Array:
    """A row of evenly spaced points from each start to its end."""
    return start[:, None] + np.outer(end - start, FRACTIONS)


def ends(points: Array) -> tuple[Array, Array]:
    """The left and the right ends of the pieces between rows of points."""
    return points[:, :-1].ravel(), points[:, 1:].ravel()


def through(t: Array, y: Array, *, trust_plateaus: bool) -> Segments:
    """The segments between samples, with the bend that second differences show. A repeated time marks a jump.

    A signal that comes to rest on a limit bends sharply there, though it never crosses. With `trust_plateaus`, for
    samples that are close together, it is taken to run straight into and along any exactly level stretch.
    """
    distinct = np.r_[True, (np.diff(t) > 0) | (np.abs(np.diff(y)) > 1e-12 * np.abs(y[1:]))]
    t, y = t[distinct], y[distinct]
    width, rise = np.diff(t), np.diff(y)
    curvature: Value = np.abs(2 * np.diff(rise / width) / (width[:-1] + width[1:]))
    # Beside a far shorter segment, a difference would show only a jump, or rounding.
    comparable = np.minimum(width[:-1], width[1:]) > 1e-4 * np.maximum(width[:-1], width[1:])
    curvature = np.r_[0.0, np.where(comparable, curvature, 0.0), 0.0]
    swing = CAUTION * width**2 / 8 * np.maximum(curvature[:-1], curvature[1:])[: len(width)]
    if trust_plateaus:
        level = np.r_[False, False, rise == 0, False, False]
        swing[level[:-4] | level[1:-3] | level[3:-1] | level[4:]] = 0.0
    return Segments(t[:-1], t[1:], y[:-1], y[1:], swing, np.zeros(len(width)))[width > 0]
