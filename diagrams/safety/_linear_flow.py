"""A linear block's exact motion within a step, while its inputs are held."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from safecascade.core import Array, LinearDynamics

from ._segments import FRACTIONS, PIECES, Segments, along, ends

#: A motion that does not oscillate shows its bend at these pieces. They crowd the start, where fast modes die out.
_TELLING = [1, 4, 12, 30, 49, 60]
_MOST_FOR_EIGENVALUES = 100


class LinearFlow:
    """z′ = Fz, where z has the state, the held inputs and a 1. The judged signal is `row`·z plus a constant."""

    def __init__(self, dynamics: LinearDynamics, row: Array, step: float) -> None:
        states, inputs = dynamics.B.shape
        F = np.zeros((states + inputs + 1,) * 2)
        F[:states] = np.column_stack([dynamics.A, dynamics.B, dynamics.drift])
        self._key = F.tobytes(), np.concatenate([row, np.zeros(inputs + 1)]).tobytes()
        self.step = step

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


@lru_cache(maxsize=8)
def _advance(F: bytes, length: float) -> Array:
    """The matrix that carries z over one piece of a segment of this length."""
    from scipy.linalg import expm

    return np.asarray(expm(_square(F) * (length / PIECES)))


@lru_cache(maxsize=8)
def _fastest_turn(F: bytes) -> float:
    matrix = _square(F)
    return float(np.abs(np.linalg.eigvals(matrix).imag).max()) if len(matrix) <= _MOST_FOR_EIGENVALUES else np.inf


@lru_cache(maxsize=256)
def _rows(F: bytes, row: bytes, length: float) -> tuple[Array, Array]:
    """Rows on z: the signal's rise up to each piece, and values of which the largest in size bounds the swing."""
    rows, power = np.frombuffer(row)[None], _advance(F, length)
    while len(rows) <= PIECES:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    rises = rows[: PIECES + 1] - rows[0]
    inside = _TELLING if _fastest_turn(F) * length < 1 else slice(1, PIECES)
    theta = FRACTIONS[inside, None]
    # Twice the deviation from the chord, for what it may add between the pieces that are looked at.
    return rises, 2 * (rises[inside] - theta * rises[-1]) / (4 * theta * (1 - theta))
