"""The few shapes in which an observer describes its error along the rod."""

from dataclasses import dataclass

import numpy as np

from safecascade.blocks.maths import Rod, dynamics, modes
from safecascade.core import Array, Grid

#: So many modes are kept besides those that do not decay briskly for every λ.
_STABLE_MODES = 5
#: A mode decays briskly if diffusion damps it this many times faster than λ feeds it.
BRISK = 2


@dataclass
class Basis:
    """Takes the plant's state [Y, u] to the shorter [Y, z] by `project`, and back by `lift`."""

    lift: Array
    project: Array
    #: The first mode that is left out decays at this multiple of ε / length², less λ.
    next_rate: float


def basis(rod: Rod, grid: Grid, reaction: float) -> Basis:
    """The rod's slow modes, and the shapes in which all the others follow its ends. `reaction` is λ·length²/ε.

    A fast mode stays near its static response to what drives it. The sum of those responses converges too slowly to
    be left out, so it joins the basis as one shape for each drive: the residual vectors of structural dynamics.
    """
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
    load = np.eye(rod.order)
    return Basis(side_by_side(load, shapes), side_by_side(load, inverse), float(rates[slow]))


def side_by_side(first: Array, second: Array) -> Array:
    """The block-diagonal matrix of the two."""
    above, below = np.zeros((len(first), second.shape[1])), np.zeros((len(second), first.shape[1]))
    return np.block([[first, above], [below, second]])
