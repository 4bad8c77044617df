"""The moments of u and Y whose rates are linear in λ and b. Both identifiers fit them."""

import numpy as np

from safecascade.blocks.maths import Rod, moment_rates
from safecascade.core import Array, Grid, InputError, Names, Parameter, Value, choice, integer, quadrature

from ._estimator import Estimator, Prior
from ._signals import plant_ports

WEIGHTS = ("sine", "input-free")


class Regression(Estimator):
    """An estimator that reads moments m of the whole state, each of which obeys m′ = drift + θ·regressor.

    For θ = λ there is one moment m = ∫φ(ξ)u dξ for each weight φ, eq. (66). For θ = b the moment is the part of Y
    along `direction`, eq. (67). Together these are the block's channels, and b has the last.
    """

    def __init__(
        self, rod: Rod, epsilon: float, grid: Grid, modes: int, weights: str, prior: Prior, **parameters: Parameter
    ) -> None:
        grid = rod.fitted(grid)
        self.modes, self.weights = integer("modes", modes, 1, 100), choice("weights", weights, WEIGHTS)
        if self.modes >= grid.intervals:
            raise InputError(f"modes must be fewer than the grid's {grid.intervals} intervals, got {modes}")
        self._channels, self._reads_input = self.modes + 1, weights == "sine"
        self._sensing = _sensing_matrix(rod, grid, _profiles(rod, grid, self.modes, weights))
        inputs = {name: port for name, port in plant_ports(rod, grid).items() if self._reads_input or name != "U"}
        super().__init__(rod, epsilon, grid, prior, inputs=inputs, outputs=None, **parameters)

    def prepare(self, p: Names) -> dict[str, Value]:
        # ε is a parameter, so it cannot be part of the sensing matrix: it scales the drifts of λ's channels.
        ones = np.ones(self._channels)
        drift = np.append(p.epsilon * ones[1:], 1.0)
        return super().prepare(p) | {"scales": np.concatenate([ones, ones, drift, ones, drift, ones])}

    def _sense(self, u: Names, p: Names, with_input: bool = True) -> Value:
        """Three rows, each with two entries for every channel.

        - levels: m, and 0.
        - rates: −drift, and the regressor. So the levels plus the integrals of the rates are f = m − ∫drift and
          g = ∫regressor, which lie on a line of slope θ, eq. (69).
        - moving: the rates without the part that U gives, which at a fixed step is held while Y and u move.
        """
        U = u.U if self._reads_input and with_input else 0.0
        return (p.scales * np.dot(self._sensing, np.concatenate([u.Y, u.u, (U, 1.0)]))).reshape(3, -1)


def _profiles(rod: Rod, grid: Grid, modes: int, weights: str) -> Array:
    """The weights φ at the grid's points, one in each row."""
    xi, j = grid.points / grid.length, np.arange(modes)[:, None]
    if weights == "sine":
        return np.sin(_wavenumbers(rod, grid, j + 1) * xi)
    # These vanish at the input with three derivatives, so on the true rod U drops out of their moments' rates.
    profiles = np.cos(np.pi * xi / 2) ** 4 * np.cos(j * np.pi * xi)
    # A coarse grid leaves a trace of U, which a change in the last value takes out exactly.
    last = np.eye(1, grid.size, grid.size - 1)
    return profiles - moment_rates(rod, grid, profiles).input[:, None] / moment_rates(rod, grid, last).input * last


def _wavenumbers(rod: Rod, grid: Grid, numbers: Value) -> Array:
    """The k for which sin(kξ) meets the far end's condition with U = 0; for the paper's plant, n̄π.

    That end then enters a moment's rate through U alone. U is known exactly between samples, whereas u(L) starts
    like √t after each jump of a flux, which the trapezoid rule cannot follow.
    """
    k = numbers * np.pi
    for _ in range(40 if rod.flux else 0):  # k·cos k + γ·sin k = 0
        k = numbers * np.pi - np.arctan2(k, max(rod.far_loss, 0) * grid.length)
    return k


def _sensing_matrix(rod: Rod, grid: Grid, profiles: Array) -> Array:
    """The matrix that takes [Y, u, U, 1] to the rows of `Regression._sense`, but for the factor ε."""
    n, size = rod.order, rod.order + grid.size
    Y, field, U, constant = slice(0, n), slice(n, size), size, size + 1
    moment, drift, regressor = np.zeros((3, len(profiles) + 1, size + 2))

    # λ:  d/dt ∫φu = ε∫φu_xx + λ∫φ(u − ambient)
    weighted = profiles * quadrature(grid)[1][: grid.size]
    moment[:-1, field] = regressor[:-1, field] = weighted
    regressor[:-1, constant] = -rod.ambient * weighted.sum(axis=1)
    drift[:-1] = np.column_stack(moment_rates(rod, grid, profiles)) / grid.length**2

    # b:  d/dt (along·Y) = along·(AY + source) + b·u(0)
    along = rod.direction / (rod.direction @ rod.direction)
    moment[-1, Y], drift[-1, Y], drift[-1, constant] = along, along @ rod.A, along @ rod.source
    regressor[-1, field.start] = 1

    rates = np.concatenate([-drift, regressor])
    moving = rates.copy()
    moving[:, U] = 0
    return np.concatenate([moment, 0 * moment, rates, moving])
