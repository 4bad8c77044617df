"""Discretisations of the rod: nodes, quadrature weights and the second derivative."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from . import limits
from ._values import Array, Value, choice, integer, positive


@dataclass(frozen=True)
class Grid:
    """Nodes on [0, length].

    "spectral" is lumped Galerkin on Legendre-Gauss-Lobatto nodes; "finite-difference" is the paper's
    second-order scheme. Blocks work in ξ = x / length, in which the diffusivity is ε / length².

    A field holds a value at every node but the last, where the input sets it. With `far_node` it holds the last
    one too, as it must when the input is a flux. The blocks of the cascade set that flag from their rod.
    """

    scheme: str = "spectral"
    intervals: int = 20
    length: float = 1.0
    _: KW_ONLY
    far_node: bool = False

    def __post_init__(self) -> None:
        most = limits.INTERVALS[choice("scheme", self.scheme, limits.INTERVALS)]
        object.__setattr__(self, "intervals", integer("intervals", self.intervals, 2, most))
        object.__setattr__(self, "length", positive("length", self.length))
        object.__setattr__(self, "far_node", bool(self.far_node))

    def __str__(self) -> str:
        length = f" over length {self.length:g}" if self.length != 1 else ""
        return f"{self.intervals} {self.scheme} intervals{length}{' with far_node' if self.far_node else ''}"

    @property
    def nodes(self) -> Array:
        """All intervals + 1 positions x, the actuated end included."""
        return self.length * quadrature(self)[0]

    @property
    def size(self) -> int:
        """How many values a field has."""
        return self.intervals + self.far_node

    @property
    def points(self) -> Array:
        """The positions x of a field's values."""
        return self.nodes[: self.size]


@lru_cache(maxsize=16)
def quadrature(grid: Grid) -> tuple[Array, Array]:
    """All nodes ξ on [0, 1], and their weights."""
    N = grid.intervals
    if grid.scheme == "finite-difference":
        return np.linspace(0, 1, N + 1), np.r_[0.5, np.ones(N - 1), 0.5] / N
    # The inner nodes are the eigenvalues of the Jacobi matrix of the (1, 1) Jacobi polynomials.
    k = np.arange(1.0, N - 1)
    inner = np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1))
    nodes = np.r_[-1, inner, 1]
    return (nodes + 1) / 2, 1 / (N * (N + 1) * legendre.Legendre.basis(N)(nodes) ** 2)


def laplacian(grid: Grid, values: Value) -> Value:
    """u_ξξ from u, both at all nodes, for a rod that is insulated at both ends.

    A slope u_ξ at an end adds ± slope / weight at that end's node. For finite differences the cost is linear
    in the intervals.
    """
    if grid.scheme == "spectral":
        return _spectral_laplacian(grid) @ values
    mirrored = np.concatenate([values[1:2], values, values[-2:-1]])
    return (mirrored[:-2] - 2 * values + mirrored[2:]) * grid.intervals**2


@lru_cache(maxsize=4)
def _spectral_laplacian(grid: Grid) -> Array:
    nodes, weights = quadrature(grid)
    at_nodes = legendre.Legendre.basis(grid.intervals)(2 * nodes - 1)
    derivative = np.outer(at_nodes, 1 / at_nodes) / (nodes[:, None] - nodes + np.eye(len(nodes)))
    derivative -= np.diag(derivative.sum(axis=1))  # a constant has no slope
    stiffness = (derivative.T * weights) @ derivative
    return -stiffness / weights[:, None]


def interpolation(grid: Grid, x: Array) -> Array:
    """The matrix that takes a field to its values at the positions x."""
    known, wanted = grid.points / grid.length, x / grid.length
    if grid.scheme == "spectral":
        degree = grid.size - 1
        return legendre.legvander(2 * wanted - 1, degree) @ np.linalg.inv(legendre.legvander(2 * known - 1, degree))
    return spline(known, wanted, flat=False)


def spline(known: Array, at: Array, flat: bool = True) -> Array:
    """The matrix of cubic interpolation from the known positions. `flat` gives it zero slope at 0."""
    from scipy.interpolate import CubicSpline

    unit = np.eye(len(known))
    if flat:
        mirrored = slice(None, 0 if known[0] == 0 else None, -1)
        known, unit = np.r_[-known[mirrored], known], np.r_[unit[mirrored], unit]
    return np.asarray(CubicSpline(known, unit)(at))


DEFAULT_GRID = Grid()
