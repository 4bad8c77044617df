"""What is left of a record once the model has the best initial state and the best offsets.

The readings are linear in both, so they are solved for directly and the search sees only the unknown keys.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array

from ._problem import Between, Observed, Problem, Record
from ._response import Modes, forced_response, modes_of

_ROWS_AT_ONCE = 2048
#: e^x is below rounding for x under this.
_GONE = -37
#: Fast modes all look alike in a log. This damps their share smoothly, where cutting the rank would make jumps.
_DAMPING = 1e-9


class Residuals(NamedTuple):
    #: Reading minus model, a column for each sensor, and 0 where there is no reading.
    values: Array
    offsets: Array
    modes: Modes


def residuals_of(model: Observed, record: Record, weights: Array, between: Between, problem: Problem) -> Residuals:
    """`weights` has one over the size of each sensor's noise."""
    modes = modes_of(model, record.duration)
    unexplained = record.readings - forced_response(modes, record, between)
    growing = int(modes.grow_within(record.duration).sum())
    free = problem.free_modes and max(model.load_order + problem.free_modes, growing)
    motions = _FreeMotions(modes.slowest(free), record, problem.offsets)

    # Each sensor reads motions @ mixing[sensor] @ amounts. A QR factor says in a few rows what all rows say.
    equations, targets = [], []
    for sensors in record.alike:
        factor = _triangular_factor(motions, unexplained[:, sensors], record.known[:, sensors[0]])
        for column, sensor in enumerate(sensors, motions.count):
            equations.append(weights[sensor] * factor[:, : motions.count] @ motions.mixing[sensor])
            targets.append(weights[sensor] * factor[:, column])
    amounts = _damped_solution(np.vstack(equations), np.concatenate(targets))

    shares = (motions.mixing @ amounts).T
    for rows, present, values in motions.in_chunks():
        unexplained[rows] -= values @ shares[present]
    return Residuals(np.where(record.known, unexplained, 0.0), shares[-1], modes)


class _FreeMotions:
    """The functions of time that need no input: Re e^(pole·t) for each mode, Im of it for each pair, and 1."""

    def __init__(self, modes: Modes, record: Record, has_offsets: bool) -> None:
        sensors, singles = modes.shapes.shape
        pairs = np.flatnonzero(modes.poles.imag)
        self.count = singles + len(pairs) + 1
        self._time = record.time
        self._poles = np.r_[modes.poles, modes.poles[pairs], 0]
        origins = np.where(modes.grow_within(record.duration), record.time[-1], record.time[0])
        self._origins = np.r_[origins, origins[pairs], record.time[0]]
        self._is_sine = np.r_[np.zeros(singles, bool), np.ones(len(pairs), bool), False]

        # The amounts are the real parts of the modes' z, the imaginary parts for the pairs, and the offsets.
        # A sensor with the shape c reads Re(c z e) = Re(c z) Re(e) − Im(c z) Im(e).
        self.mixing = np.zeros((sensors, self.count, self.count - 1 + sensors))
        real, imaginary, shapes = np.arange(singles), singles + np.arange(len(pairs)), modes.shapes
        self.mixing[:, real, real] = shapes.real
        self.mixing[:, pairs, imaginary] = self.mixing[:, imaginary, pairs] = -shapes.imag[:, pairs]
        self.mixing[:, imaginary, imaginary] = -shapes.real[:, pairs]
        self.mixing[:, -1, self.count - 1 :] = np.eye(sensors) * has_offsets

    def in_chunks(self) -> Iterator[tuple[slice, NDArray[np.intp], Array]]:
        """Some rows, the motions that have not died out in them, and the values of those.

        Chunks are short at the start, where the many fast modes live.
        """
        edges = [0, 64, *range(_ROWS_AT_ONCE, len(self._time), _ROWS_AT_ONCE), len(self._time)]
        for rows in (slice(a, b) for a, b in itertools.pairwise(edges) if a < min(b, len(self._time))):
            time = self._time[rows, None]
            present = np.flatnonzero((self._poles.real * (time[[0, -1]] - self._origins)).max(axis=0) > _GONE)
            poles, elapsed = self._poles[present], time - self._origins[present]
            values = np.exp(np.maximum(poles.real * elapsed, 2 * _GONE))
            for column in np.flatnonzero(poles.imag):
                wave = np.sin if self._is_sine[present[column]] else np.cos
                values[:, column] *= wave(poles[column].imag * elapsed[:, column])
            yield rows, present, values


def _triangular_factor(motions: _FreeMotions, readings: Array, known: NDArray[np.bool_]) -> Array:
    """R of the QR factorisation of [motions, readings] on the known rows, built without holding that matrix."""
    width = motions.count + readings.shape[1]
    parts = [np.zeros((1, width))]
    for rows, present, values in motions.in_chunks():
        if known[rows].any():
            factor = np.linalg.qr(np.hstack([values, readings[rows]])[known[rows]], mode="r")
            parts.append(np.zeros((len(factor), width)))
            parts[-1][:, np.r_[present, motions.count : width]] = factor
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def _damped_solution(matrix: Array, target: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    left, singular, right = np.linalg.svd(matrix / sizes, full_matrices=False)
    return right.T @ (singular / (singular**2 + _DAMPING**2) * (left.T @ target)) / sizes
