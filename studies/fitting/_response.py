"""A linear model's exact response to a logged input, mode by mode, at a cost in proportion to the rows.

A growing mode is followed backwards from the end of the record, where it decays. Its value at that end is then the
unknown, in place of its initial value. So a plant that was unstable, and logged in closed loop, never overflows.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from safecascade.core import Array

from ._problem import Between, Observed, Record

Complex = NDArray[Any]


class Modes(NamedTuple):
    """z′ = pole · z + gain · U + drift, and the sensors read Re(shapes @ z). One mode stands for a complex pair."""

    poles: Complex
    gains: Complex
    drifts: Complex
    shapes: Complex

    def grow_within(self, duration: float) -> NDArray[np.bool_]:
        return self.poles.real * duration > 1

    def slowest(self, count: int | None) -> "Modes":
        """The modes that last longest, among which the growing ones come first."""
        chosen = np.argsort(-self.poles.real, kind="stable")[:count]
        return Modes(self.poles[chosen], self.gains[chosen], self.drifts[chosen], self.shapes[:, chosen])


def modes_of(model: Observed, duration: float) -> Modes:
    """The modes that the sensors can see."""
    seen = _states_that_reach_the_sensors(model)
    A = model.A[np.ix_(seen, seen)]
    poles, vectors = np.linalg.eig(A)
    if shifts := _shifts_that_part(poles, int(seen[: model.load_order].sum()), duration):
        poles, vectors = np.linalg.eig(A + np.diag(np.r_[shifts, np.zeros(len(A) - len(shifts))]))
    gains, drifts = np.linalg.solve(vectors, np.column_stack([model.B, model.drift])[seen]).T
    shapes = model.C[:, seen] @ vectors * np.where(poles.imag > 0, 2, 1)
    kept = poles.imag >= 0
    return Modes(poles[kept], gains[kept], drifts[kept], shapes[:, kept])


def _states_that_reach_the_sensors(model: Observed) -> NDArray[np.bool_]:
    seen = np.asarray(model.C.any(axis=0))
    while not np.array_equal(seen, more := seen | model.A[seen].any(axis=0)):
        seen = more
    return seen


def _shifts_that_part(poles: Complex, load_order: int, duration: float) -> list[float]:
    """A repeated pole, such as a double integrator's, has no modes of its own. Tiny shifts of the diagonal part it.

    Shifts of a relative size s change the response by about s, and k parted poles lose s^(k−1) in rounding.
    """
    rates = np.maximum(np.abs(poles.real), 1 / duration)
    repeats = (np.abs(poles[:, None] - poles) < 1e-3 * rates).sum(axis=1)
    if repeats.max() == 1:
        return []
    size = 1e-16 ** (1 / (repeats.max() + 1)) * rates[repeats > 1].min()
    return [size * (state + 1) / load_order for state in range(load_order)]


def forced_response(modes: Modes, record: Record, between: Between) -> Array:
    """What the sensors read, a column each, if decaying modes start at rest and growing ones end at 0."""
    lengths, kinds = record.steps
    before = record.input[:-1]
    after = record.input[1:] if between == "linear" else before
    forwards, backwards = (kinds, before, after - before), (kinds[::-1], after[::-1], (before - after)[::-1])
    readings = np.zeros((len(modes.shapes), len(record.time)))
    for mode, grows in enumerate(modes.grow_within(record.duration)):
        pole, gain, drift, shape = modes.poles[mode], modes.gains[mode], modes.drifts[mode], modes.shapes[:, mode]
        if pole.imag == 0:
            pole, gain, drift, shape = pole.real, gain.real, drift.real, shape.real
        if grows:
            z = _follow(0, -pole, -gain, -drift, lengths, *backwards)[::-1]
        else:
            # A mode that is too slow to settle within the record has no rest to speak of.
            rest = -(gain * before[0] + drift) / pole if abs(pole) * record.duration > 1 else 0
            z = _follow(rest, pole, gain, drift, lengths, *forwards)
        readings += (shape[:, None] * z).real
    return readings.T


def _follow(
    first: complex,
    pole: complex,
    gain: complex,
    drift: complex,
    lengths: Array,
    kinds: NDArray[np.intp],
    level: Array,
    rise: Array,
) -> Complex:
    """One mode from z = first, for an input that begins each step at `level` and rises evenly by `rise`.

    Over a step h, z becomes e^x·z + h·φ1(x)·(gain·level + drift) + h·φ2(x)·gain·rise, with x = pole·h,
    φ1 = (e^x − 1)/x and φ2 = (φ1 − 1)/x.
    """
    x = pole * lengths
    is_small = np.abs(x) < 1e-3
    safe = np.where(is_small, 1, x)
    phi2 = np.where(is_small, 1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)), (np.expm1(safe) / safe - 1) / safe)
    phi1 = 1 + x * phi2
    pushes = np.full(len(kinds) + 1, first, x.dtype)
    pushes[1:] = (lengths * phi1)[kinds] * (gain * level + drift) + (lengths * phi2 * gain)[kinds] * rise
    # The recurrence is a triangular system with two diagonals, which LAPACK solves without a loop in Python.
    bands = np.zeros((2, len(pushes)), x.dtype, order="F")
    bands[1, :-1] = -np.exp(x)[kinds]
    solve = lapack.ztbtrs if x.dtype.kind == "c" else lapack.dtbtrs
    return solve(bands, pushes[:, None], uplo="L", diag="U", overwrite_b=True)[0][:, 0]
