"""The rod with its two ends on a grid, where u_ξξ becomes a linear function of the state and the input."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from safecascade.core import Array, Grid, Value, laplacian, quadrature

from ._rod import Rod


class Linear(NamedTuple):
    """An affine function of the signals, by its coefficients: Y·load + u·field + U·input + constant."""

    load: Array
    field: Array
    input: Array
    constant: Array


class Modes(NamedTuple):
    """With everything else at zero, u_ξξ = −shapes · diag(rates) · inverse · u."""

    rates: Array
    shapes: Array
    inverse: Array


def curvature(rod: Rod, grid: Grid, Y: Value, u: Value, U: Value) -> Value:
    """u_ξξ at the points of the field, where ξ = x / length."""
    if rod.flux:
        result = laplacian(grid, u)
        far_slope = rod.input_gain * U - rod.far_loss * (u[-1] - rod.ambient)
        result = result + _entries(grid)[1] * far_slope
    else:
        result = laplacian(grid, np.concatenate([u, [U]]))[:-1]
    if rod.exchanges:
        near_slope = rod.near_loss * u[0] + rod.near_load @ Y
        result = result + _entries(grid)[0] * near_slope
    return result


@lru_cache(maxsize=16)
def _entries(grid: Grid) -> tuple[Array, Array]:
    """What a unit of u_x at the near end, and at the far end, adds to u_ξξ: the weak form's boundary terms."""
    weights = quadrature(grid)[1]
    near, far = np.zeros((2, len(weights)))
    near[0], far[-1] = -grid.length / weights[0], grid.length / weights[-1]
    return near[: grid.size], far[: grid.size]


@lru_cache(maxsize=4)
def curvature_matrices(rod: Rod, grid: Grid) -> Linear:
    """`curvature` as matrices with a row for each point."""
    insulated = laplacian(grid, np.eye(grid.intervals + 1))[: grid.size]
    return _with_ends(rod, insulated, *_entries(grid))


def moment_rates(rod: Rod, grid: Grid, profiles: Array) -> Linear:
    """∫ profile · u_ξξ dξ for each row of `profiles`: integration by parts, as the grid does it."""
    weights = quadrature(grid)[1]
    padded = np.zeros((len(weights), len(profiles)))
    padded[: grid.size] = profiles.T
    # The insulated Laplacian is symmetric under the weights, so it may act on the profile in place of u.
    insulated = laplacian(grid, padded).T * weights
    near, far = ((profiles * weights[: grid.size]) @ entry for entry in _entries(grid))
    return _with_ends(rod, insulated, near, far)


def _with_ends(rod: Rod, insulated: Array, near: Array, far: Array) -> Linear:
    """Rows on all nodes of an insulated rod, completed by what a unit of slope at either end adds to each."""
    if rod.flux:
        field, on_input = insulated.copy(), rod.input_gain * far
        field[:, -1] -= rod.far_loss * far
    else:
        field, on_input = insulated[:, :-1].copy(), insulated[:, -1]
    field[:, 0] += rod.near_loss * near
    return Linear(np.outer(near, rod.near_load), field, on_input, rod.far_loss * rod.ambient * far)


@lru_cache(maxsize=4)
def modes(rod: Rod, grid: Grid) -> Modes:
    """The modes of the rod alone, slowest first."""
    root = np.sqrt(quadrature(grid)[1][: grid.size])
    rates, vectors = np.linalg.eigh(-curvature_matrices(rod, grid).field * np.outer(root, 1 / root))
    return Modes(rates, vectors / root[:, None], vectors.T * root)


def fastest_rate(rod: Rod, grid: Grid) -> float:
    """The largest of the modes' rates."""
    N = grid.intervals
    if grid.scheme == "finite-difference" and not (rod.near_loss or rod.flux):  # spares a large eigenproblem
        return float((2 * N * np.cos(np.pi / (4 * N))) ** 2)
    return float(modes(rod, grid).rates[-1])
