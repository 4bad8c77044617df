"""Discretisations of the rod: nodes, quadrature weights and a stiffness matrix."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from . import limits
from ._values import Array, Value, choice, integer, positive


@dataclass(frozen=True)
class Grid:
    """Nodes on [0, length]. A field holds a value at every node but the last, where the input acts.

    "spectral" is lumped Galerkin on Legendre-Gauss-Lobatto nodes; "finite-difference" is the paper's
    second-order scheme. Blocks work in ξ = x / length, in which the diffusivity is ε / length².
    """

    scheme: str = "spectral"
    intervals: int = 20
    length: float = 1.0

    def __post_init__(self) -> None:
        most = limits.INTERVALS[choice("scheme", self.scheme, limits.INTERVALS)]
        object.__setattr__(self, "intervals", integer("intervals", self.intervals, 2, most))
        object.__setattr__(self, "length", positive("length", self.length))

    def __str__(self) -> str:
        return f"{self.intervals} {self.scheme} intervals" + f" over length {self.length:g}" * (self.length != 1)

    @property
    def nodes(self) -> Array:
        """All intervals + 1 positions x, the actuated end included."""
        return self.length * quadrature(self)[0]


@lru_cache(maxsize=16)
def quadrature(grid: Grid) -> tuple[Array, Array]:
    """Nodes ξ and weights on [0, 1]."""
    N = grid.intervals
    if grid.scheme == "finite-difference":
        return np.linspace(0, 1, N + 1), np.r_[0.5, np.ones(N - 1), 0.5] / N
    # The inner nodes are the eigenvalues of the Jacobi matrix of the (1, 1) Jacobi polynomials.
    k = np.arange(1.0, N - 1)
    inner = np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1))
    s = np.r_[-1, inner, 1]
    return (s + 1) / 2, 1 / (N * (N + 1) * legendre.Legendre.basis(N)(s) ** 2)


@lru_cache(maxsize=4)
def second_derivative(grid: Grid) -> Array:
    """The matrix that takes [u, U] to u_ξξ, with u_ξ(0) = 0."""
    N = grid.intervals
    if grid.scheme == "finite-difference":
        unit = np.eye(N + 1)
        return laplacian(grid, unit[:-1], unit[-1])
    xi, weights = quadrature(grid)
    P = legendre.Legendre.basis(N)(2 * xi - 1)
    D = np.outer(P, 1 / P) / (xi[:, None] - xi + np.eye(N + 1))
    D -= np.diag(D.sum(axis=1))
    return -((D.T * weights) @ D / weights[:, None])[:-1]


def laplacian(grid: Grid, u: Value, U: Value) -> Value:
    """u_ξξ, at a cost linear in the intervals for finite differences."""
    whole = np.concatenate([u, [U]])
    if grid.scheme == "spectral":
        return second_derivative(grid) @ whole
    mirrored = np.concatenate([whole[1:2], whole])
    return (mirrored[:-2] - 2 * u + mirrored[2:]) * grid.intervals**2


def moment_rate(grid: Grid, profile: Array) -> Array:
    """The row that takes [u, U] to ∫ profile · u_ξξ: integration by parts, as the grid does it."""
    weights = quadrature(grid)[1][:-1]
    if grid.scheme == "spectral":
        return (weights * profile) @ second_derivative(grid)
    return np.r_[weights * laplacian(grid, profile, 0.0), grid.intervals * profile[-1]]


@lru_cache(maxsize=4)
def modes(grid: Grid) -> tuple[Array, Array, Array]:
    """(ω, V, V⁻¹) such that u_ξξ = −V diag(ω) V⁻¹ u when U = 0."""
    root = np.sqrt(quadrature(grid)[1][:-1])
    omega, Q = np.linalg.eigh(-second_derivative(grid)[:, :-1] * np.outer(root, 1 / root))
    return omega, Q / root[:, None], Q.T * root


def fastest_rate(grid: Grid) -> float:
    """The largest ω."""
    N = grid.intervals
    if grid.scheme == "finite-difference":
        return float((2 * N * np.cos(np.pi / (4 * N))) ** 2)
    return float(modes(grid)[0][-1])


def interpolation(grid: Grid, x: Array) -> Array:
    """The matrix that takes a field to its values at the positions x."""
    xi, at = quadrature(grid)[0][:-1], x / grid.length
    if grid.scheme == "spectral":
        degree = grid.intervals - 1
        return legendre.legvander(2 * at - 1, degree) @ np.linalg.inv(legendre.legvander(2 * xi - 1, degree))
    return spline(xi, at)


def spline(known: Array, at: Array) -> Array:
    """The matrix of cubic interpolation from the known positions, with zero slope at 0."""
    from scipy.interpolate import CubicSpline

    unit = np.eye(len(known))
    mirrored = slice(None, 0 if known[0] == 0 else None, -1)
    return np.asarray(CubicSpline(np.r_[-known[mirrored], known], np.r_[unit[mirrored], unit])(at))


DEFAULT_GRID = Grid()
