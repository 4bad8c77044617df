"""A linear block's exact motion within a step, while its inputs are held."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from safecascade.core import Array, LinearDynamics, exponential_changes

from ._segments import FRACTIONS, PIECES, Segments, along, ends

#: A smooth motion shows its bend at the ends of these pieces, counted from 0. It is fastest at the start.
_TELLING = [0, 3, 11, 29, 48, 59]
#: They stand for all if no state's bend is greater elsewhere by more than this factor.
_NEARLY = 1.25
#: A bend this small beside the largest rise is rounding.
_NOISE = 1e-12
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
        rises, advance = _rows(*self._key, length)[0], _carrying(_piece_changes(self._key[0], length))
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
    _, early, late = _course(rows, _changes(F, flows[0][0].step / PIECES))
    largest = np.maximum(np.abs(early).max(axis=-2, initial=0.0), np.abs(late).max(axis=-2))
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


def _changes(F: Array, length: float) -> list[Array]:
    """e^(F·τ) − I for each F. τ doubles up to `length`, from a time so short that all motion is straight."""
    norm = np.abs(F).sum(axis=-1).max() * length
    squarings = math.ceil(min(_MOST_SQUARINGS, math.log2(max(norm / _SMALL, 1))))
    return exponential_changes(np.ldexp(F * length, -squarings), _ORDER, squarings)


def _carrying(changes: Sequence[Array]) -> Array:
    return np.asarray(np.eye(changes[-1].shape[-1]) + changes[-1])


@lru_cache(maxsize=5)  # a step and its subdivisions, which all elements of a signal share
def _piece_changes(F: bytes, length: float) -> list[Array]:
    """The `_changes` up to one piece of a segment of this length."""
    return _changes(_square(F), length / PIECES)


@lru_cache(maxsize=8)
def _fastest_turn(F: bytes) -> float:
    matrix = _square(F)
    return float(np.abs(np.linalg.eigvals(matrix).imag).max()) if len(matrix) <= _MOST_FOR_EIGENVALUES else np.inf


@lru_cache(maxsize=256)
def _rows(F: bytes, row: bytes, length: float) -> tuple[Array, Array]:
    """Rows on z: the signal's rise up to each piece, and values of which the largest in size bounds the swing."""
    rises, early, late = (part[0] for part in _course(np.frombuffer(row)[None], _piece_changes(F, length)))
    few = np.vstack([early, late[_TELLING]])
    shown = np.abs(late) <= _NEARLY * np.abs(few).max(axis=0) + _NOISE * np.abs(rises[-1]).max()
    return rises, few if shown.all() and _fastest_turn(F) * length < 1 else np.vstack([early, late])


def _course(rows: Array, changes: Sequence[Array]) -> tuple[Array, Array, Array]:
    """For each row on z: its `_rises`, its bends inside the first piece, and those where one piece meets the next.

    The early ones show what the pieces hide: a kick that dies out within one, and whole turns in each.
    """
    rises = _rises(rows, _carrying(changes))
    halvings = len(changes) - 1
    early = np.stack([rows @ change for change in changes], axis=-2)[..., :halvings, :]
    early_fractions = np.ldexp(FRACTIONS[1], np.arange(-halvings, 0))
    whole = rises[..., -1:, :]
    return rises, _bends(early, early_fractions, whole), _bends(rises[..., 1:-1, :], FRACTIONS[1:-1], whole)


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


def _bends(rises: Array, fractions: Array, whole: Array) -> Array:
    """The swing that would explain each of these rises, if the segment has the `whole` rise."""
    theta = fractions[:, None]
    # Twice the deviation from the chord, for what it may add between the times that are looked at.
    return np.asarray((rises - theta * whole) * (2 / (4 * theta * (1 - theta))))
