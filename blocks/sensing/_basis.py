"""The few shapes in which an observer describes its error along the rod."""

import numpy as np

from safecascade.blocks.maths import Rod, dynamics, modes
from safecascade.core import Array, Grid

#: So many modes are kept besides those that do not decay briskly for every λ.
_STABLE_MODES = 5
#: A mode decays briskly if diffusion damps it this many times faster than λ feeds it.
BRISK = 2


class Basis:
    """The rod's slow modes, and the shapes in which all the others follow its ends. `reaction` is λ·length²/ε.

    A fast mode stays near its static response to what drives it. The sum of those responses converges too slowly to
    be left out, so it joins the basis as one shape for each drive: the residual vectors of structural dynamics.
    """

    def __init__(self, rod: Rod, grid: Grid, reaction: float) -> None:
        rates, shapes, inverse = modes(rod, grid)
        slow = min(_STABLE_MODES + max(1, int(np.sum(rates <= BRISK * reaction))), grid.size - 1)
        fast_rates = rates[slow:]
        to_input = inverse[slow:] @ dynamics(rod, grid, 1.0, 0.0, 0.0).input[rod.order :] / fast_rates
        responses = [to_input, to_input / fast_rates]  # the second is what an error in λ makes of the first
        if rod.near_load.any():
            responses.append(inverse[slow:, 0] / fast_rates)
        if len(fast_rates) > len(responses):
            mix = np.linalg.qr(np.column_stack(responses))[0]
            shapes = np.column_stack([shapes[:, :slow], shapes[:, slow:] @ mix])
            inverse = np.vstack([inverse[:slow], mix.T @ inverse[slow:]])
        #: The matrices that take the plant's state [Y, u] to the shorter [Y, z], and back.
        self.project, self.lift = (side_by_side(np.eye(rod.order), matrix) for matrix in (inverse, shapes))
        #: The first mode that is left out decays at this multiple of ε / length², less λ.
        self.next_rate = float(rates[slow])


def side_by_side(first: Array, second: Array) -> Array:
    """The block-diagonal matrix of the two."""
    above, below = np.zeros((len(first), second.shape[1])), np.zeros((len(second), first.shape[1]))
    return np.block([[first, above], [below, second]])
