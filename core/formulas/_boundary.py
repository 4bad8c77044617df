"""The curve y1 = ρ(t) on which a barrier is zero, and Assumption 1, under which it exists."""

from functools import lru_cache

import numpy as np

from safecascade.core import InputError, Value, limits, require, smooth

from ._functions import ROUGH
from ._series import Series, divide, padded
from ._tree import Expression, Formula

_REACH = 28.0  # The search covers |y1| up to sinh(28), about 7e11.
_NO_CURVE = "the safe set must be one side of one curve y1 = ρ(t), as for y1 or 2 - y1 (Assumption 1)"


class Boundary:
    """ρ(t) with its derivatives, and α = ∂h/∂y1 at (ρ(0), 0). α(y1 − ρ(t)) has the same safe set as h."""

    def __init__(self, h: Formula) -> None:
        for name in sorted(h.names.intersection(ROUGH)):
            raise InputError(f"h must be smooth (Assumption 1), and {name} is not: use a smooth function")
        if "y1" not in h.names:
            raise InputError(f"h does not depend on y1: {_NO_CURVE}")
        self.h, self.slope = h, h.derivative("y1")
        self.affine = "y1" not in self.slope.names
        self.moves = "t" in h.names
        with np.errstate(all="ignore"):
            safe = np.flatnonzero(h(_probes(), 0.0) > 0)
            unsafe = np.flatnonzero(h(_probes(), 0.0) < 0)
            self.side = 1.0 if len(safe) and len(unsafe) and safe[0] > unsafe[0] else -1.0
            self._first = float(self._root(0.0))
            self.alpha = float(self.slope(self._first, 0.0))
        self._still = np.array(padded(self._first, limits.SERIES_TERMS))

    def _root(self, t: Value) -> Value:
        if self.affine:
            return np.divide(-self.h(0.0, t), self.slope(0.0, t))
        # A fixed count of bisections and Newton steps, so that the same search runs in C.
        middle = 0.0
        with smooth():
            for k in range(1, 37):
                middle = middle + np.where(self.h(np.sinh(middle), t) > 0, -1.0, 1.0) * (self.side * _REACH / 2**k)
        root = np.sinh(middle)
        for _ in range(3):
            root = root - np.divide(self.h(root, t), self.slope(root, t))
        return root

    def position(self, t: Value) -> Value:
        return self._root(t) if self.moves else self._first

    def is_regular(self, root: Value, t: Value) -> Value:
        """Whether h crosses zero at the root, with the slope that it had at first."""
        slope = self.side * self.slope(root, t)
        return np.logical_and(slope > 0, np.abs(self.h(root, t)) <= 1e-9 * slope * (np.abs(root) + 1e-3))

    def series(self, t: Value, size: int, time_scale: float = 1.0) -> list[Value]:
        """The Taylor coefficients of ρ at t, in powers of time / `time_scale`."""
        if not self.moves:
            return padded(self._first, size)
        time = [t, time_scale]
        if self.affine:
            return padded(self._root(Series(time, size)), size)
        terms = [self._root(t)]
        # Each of Newton's steps on a series doubles the count of right terms, so the known ones stay.
        while (known := len(terms)) < size:
            more = min(known, size - known)
            residual = padded(self.h(Series(terms, known + more), Series(time, known + more)), known + more)
            slope = self.slope(Series(terms, more), Series(time, more))
            terms += padded(divide(-Series(residual[known:], more), slope), more)
        return terms

    def coefficients(self, t: Value, size: int, time_scale: float = 1.0) -> Value:
        """`checked_series` as a vector."""
        return np.array(self.checked_series(t, size, time_scale)) if self.moves else self._still[:size]

    def checked_series(self, t: Value, size: int, time_scale: float = 1.0) -> list[Value]:
        """`series` during a run, which may go beyond the times that `verified` sampled. t may be an array."""
        terms = self.series(t, size, time_scale)
        if self.moves and (not self.affine or "t" in self.slope.names):
            require(self.is_regular(terms[0], t), "h loses its boundary at t = {}: " + _NO_CURVE, t)
        return terms


def _probes() -> Value:
    return np.sinh(np.linspace(-_REACH, _REACH, 5601) + 1e-3)


@lru_cache(maxsize=64)
def verified(h: Formula, horizon: float) -> tuple[Boundary, bool]:
    """The boundary, after sampling Assumption 1 up to the horizon, and whether h is monotone where unsafe too."""
    boundary = Boundary(h)
    y, monotone = _probes(), True
    times = np.linspace(0, horizon, 201 if boundary.moves else 1)
    with np.errstate(all="ignore"):
        roots = np.broadcast_to(boundary.position(times), times.shape)
        # A flat crossing such as y1^3 passes every test at the root itself, so look beside it too.
        beside = boundary.slope(roots + 1e-7 * (1 + np.abs(roots)), times) / boundary.slope(roots, times)
        regular = boundary.is_regular(roots, times) & (np.abs(beside - 1) < 0.5)
        for t, root, crosses in zip(times, roots, np.broadcast_to(regular, times.shape), strict=True):
            value, slope = h(y, t), boundary.side * boundary.slope(y, t)
            beyond = boundary.side * (y - root) / (1e-9 * (1 + abs(root)))
            if not crosses or np.any((value > 0) & (beyond < -1)) or np.any((value < 0) & (beyond > 1)):
                raise InputError(f"h does not cross zero exactly once, with a slope, at t = {t:g}: {_NO_CURVE}")
            for wrong in y[(slope < 0) & (value > 0)][:1]:
                raise InputError(
                    f"h has a slope ∂h/∂y1 that changes sign in the safe set (near y1 = {wrong:.3g}, "
                    f"t = {t:g}), against Assumption 1: describe the same set by a monotone h"
                )
            monotone = monotone and not np.any(slope < 0)
    return boundary, monotone


def aiming_at(name: str, target: Formula, horizon: float) -> Boundary:
    """The curve y1 = target(t) as a boundary, which then gives its Taylor series. `name` is for messages."""
    for rough in sorted(target.names.intersection(ROUGH)):
        raise InputError(f"{name} must be smooth, and {rough} is not: round its corners, as with tanh")
    times = np.linspace(0, horizon, 201)
    with np.errstate(all="ignore"):
        for t in times[~np.isfinite(target(times) + target.derivative("t")(times) + 0 * times)][:1]:
            raise InputError(f"{name} or its slope is not finite at t = {t:g}: give a curve that is smooth throughout")
    return verified(Formula(Expression("y1") - target.tree, ("y1", "t")), horizon)[0]
