"""A linear block's exact motion within a step, while its inputs are held."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from safecascade.core import Array, LinearDynamics, exponential_change

from ._segments import FRACTIONS, PIECES, Segments, along, ends

#: A motion that does not oscillate shows its bend at these pieces. They crowd the start, where fast modes die out.
_TELLING = [1, 4, 12, 30, 49, 60]
_MOST_FOR_EIGENVALUES = 100
#: For a matrix whose norm is this small, Taylor's series of this order gives its exponential to rounding.
_SMALL, _ORDER = 2.0**-4, 8
#: More squarings than a double has exponents mean that the matrix is not finite.
_MOST_SQUARINGS = 1100


class LinearFlow:
    """z′ = Fz, where z has the state, the held inputs and a 1. The judged signal is `row`·z plus a constant."""

    def __init__(self, dynamics: LinearDynamics, row: Array, step: float) -> None:
        self.dynamics, self.row, self.step = dynamics, row, step

    @cached_property
    def _key(self) -> tuple[bytes, bytes]:
        F, rows = _stacked([[self]])
        return F.tobytes(), rows.tobytes()

    def segments(self, t: Array, t_next: Array, y: Array, state: Sequence[Array]) -> Segments:
        """One for the step after each row. `state` has z without its 1."""
        rises, bends = _rows(*self._key, self.step)
        last = y[-1] + rises[-1] @ np.concatenate([*(part[-1] for part in state), [1.0]])
        return Segments(t, t_next, y, np.append(y[1:], last), _swing(bends, state), np.zeros(len(t)), state)

    def subdivided(self, segments: Segments, depth: int) -> Segments:
        """The pieces of segments that come from a step by `depth` subdivisions."""
        length = self.step / PIECES**depth
        rises, advance = _rows(*self._key, length)[0], _advance(self._key[0], length)
        states = [np.column_stack([*segments.state, np.ones(len(segments))])]
        for _ in range(PIECES - 1):
            states.append(states[-1] @ advance.T)
        values = segments.y0[:, None] + states[0] @ rises.T
        values[:, -1] = segments.y1
        state = np.stack(states, axis=1)[..., :-1].reshape(len(segments) * PIECES, -1)
        swing = _swing(_rows(*self._key, length / PIECES)[1], [state])
        return Segments(*ends(along(segments.t0, segments.t1)), *ends(values), swing, np.zeros(len(state)), [state])


def swing_weights(flows: Sequence[Sequence[LinearFlow]]) -> Array:
    """Weights on |z| whose sum is at least the swing of a step, by run, element and entry of z.

    `flows` go by run and element, and those of one run have the same dynamics.
    """
    F, rows = _stacked(flows)
    rises = _rises(rows, _carrying(F, flows[0][0].step / PIECES))
    largest = np.abs(_bends(rises, slice(1, PIECES))).max(axis=-2)
    return np.asarray(1.01 * largest)  # so that rounding cannot put it below


def _stacked(flows: Sequence[Sequence[LinearFlow]]) -> tuple[Array, Array]:
    """The matrix F of each run, and the row on z of each of its elements."""
    states, inputs = flows[0][0].dynamics.B.shape
    size = states + inputs + 1
    F, rows = np.zeros((len(flows), size, size)), np.zeros((len(flows), len(flows[0]), size))
    F[:, :states, :states] = [own[0].dynamics.A for own in flows]
    F[:, :states, states:-1] = [own[0].dynamics.B for own in flows]
    F[:, :states, -1] = [own[0].dynamics.drift for own in flows]
    rows[:, :, :states] = [[flow.row for flow in own] for own in flows]
    return F, rows


def _swing(bends: Array, state: Sequence[Array]) -> Array:
    deviations, column = bends[:, -1:], 0
    for part in state:
        weights = bends[:, column : (column := column + part.shape[1])]
        product = weights * part.T if part.shape[1] == 1 else weights @ part.T
        deviations = np.add(deviations, product, out=product)
    return np.asarray(np.abs(deviations, out=deviations).max(axis=0))


def _square(content: bytes) -> Array:
    flat = np.frombuffer(content)
    return flat.reshape(round(len(flat) ** 0.5), -1)


def _carrying(F: Array, length: float) -> Array:
    """e^(F·length) for each F. SciPy's `expm` takes a stack one matrix at a time, and is five times as slow."""
    norm = np.abs(F).sum(axis=-1).max() * length
    squarings = math.ceil(min(_MOST_SQUARINGS, math.log2(max(norm / _SMALL, 1))))
    return np.asarray(np.eye(F.shape[-1]) + exponential_change(np.ldexp(F * length, -squarings), _ORDER, squarings))


@lru_cache(maxsize=8)
def _advance(F: bytes, length: float) -> Array:
    """The matrix that carries z over one piece of a segment of this length."""
    return _carrying(_square(F), length / PIECES)


@lru_cache(maxsize=8)
def _fastest_turn(F: bytes) -> float:
    matrix = _square(F)
    return float(np.abs(np.linalg.eigvals(matrix).imag).max()) if len(matrix) <= _MOST_FOR_EIGENVALUES else np.inf


@lru_cache(maxsize=256)
def _rows(F: bytes, row: bytes, length: float) -> tuple[Array, Array]:
    """Rows on z: the signal's rise up to each piece, and values of which the largest in size bounds the swing."""
    rises = _rises(np.frombuffer(row)[None], _advance(F, length))[0]
    return rises, _bends(rises, _TELLING if _fastest_turn(F) * length < 1 else slice(1, PIECES))


def _rises(rows: Array, advance: Array) -> Array:
    """For each row on z, the rows that give its change from the start of a segment to the end of each piece."""
    later, power, known = np.empty((*rows.shape[:-1], PIECES + 1, rows.shape[-1])), advance[..., None, :, :], 1
    later[..., 0, :] = rows
    while known <= PIECES:
        power = power if known == 1 else power @ power
        more = min(known, PIECES + 1 - known)
        np.matmul(later[..., :more, :], power, out=later[..., known : known + more, :])
        known += more
    return np.asarray(later - rows[..., None, :])


def _bends(rises: Array, inside: slice | list[int]) -> Array:
    theta = FRACTIONS[inside, None]
    # Twice the deviation from the chord, for what it may add between the pieces that are looked at.
    return np.asarray((rises[..., inside, :] - theta * rises[..., -1:, :]) * (2 / (4 * theta * (1 - theta))))
