"""The PDE-ODE cascade."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from safecascade.core import (
    DEFAULT_GRID,
    NEVER,
    Array,
    Block,
    Field,
    Grid,
    InputError,
    LinearDynamics,
    Names,
    Output,
    Parameter,
    Scalar,
    Signal,
    Surroundings,
    Value,
    Vector,
    choice,
    fastest_rate,
    laplacian,
    limits,
    modes,
    paper_matrix,
    quadrature,
    require,
    require_positive,
    second_derivative,
    vector,
)
from safecascade.core.formulas import formula

_SQUARINGS = 20


def plant_ports(n: int, grid: Grid) -> dict[str, Signal]:
    return {
        "Y": Vector(n, description="state of the ODE"),
        "u": Field(grid, description="state of the PDE"),
        "U": Scalar(description="control input at the far end"),
    }


def diffusivity(epsilon: float) -> Parameter:
    return Parameter(epsilon, "diffusivity ε")


def sample(u0: Any, x: Array) -> Array:
    """An initial profile (an expression in x, a function or a number) at the positions x."""
    with np.errstate(all="ignore"):
        if callable(u0):
            values = np.array([u0(float(position)) for position in x], dtype=float)
        else:
            values = np.broadcast_to(formula("u0", u0, "x")(x), x.shape)
    for position in x[~np.isfinite(values)][:1]:
        raise InputError(f"u0 is not finite at x = {position:g}: give a profile that is defined on the whole rod")
    return values


def _aliased(u0: Any, values: Array, grid: Grid) -> bool:
    """Whether the nodes give the slowest modes of u0 wrongly by more than 1% of its peak."""
    nodes, weights = (part[:-1] for part in quadrature(grid))
    middles, slow = (np.arange(512) + 0.5) / 512, np.pi * np.array([[0.5], [1.5]])
    fine = sample(u0, grid.length * middles)
    error = np.cos(slow * nodes) @ (weights * values) - np.cos(slow * middles) @ fine / len(fine)
    return bool(np.abs(error).max() > 0.01 * np.abs(fine).max())


class RodFeedback(Block):
    """A controller that makes the rod decay at the rate of its parameter c."""


class Plant(Block):
    """Y′ = AY + [0, …, b]ᵀ u(0) and u_t = ε u_xx + λu, with u_x(0) = 0 and u = U at the far end.

    `u0` is an expression in x, a function, a number, or the values at all nodes but the last. The stepper is
    "exact" for a held input, or the paper's "euler".
    """

    #: Whether the grid misreads the initial profile that the plant was built with.
    _rough = False
    true_outputs = ("Y", "y1")

    def __init__(
        self,
        *,
        A: Any,
        b: float,
        epsilon: float,
        lam: float,
        Y0: Any,
        u0: Any = 0.0,
        grid: Grid = DEFAULT_GRID,
        stepper: str = "exact",
    ) -> None:
        self.A, self.grid = paper_matrix(A), grid
        self.stepper = choice("stepper", stepper, ("exact", "euler"))
        n = self._n = len(self.A)
        self._last = np.eye(n)[-1]
        ports = plant_ports(n, grid)
        if stepper == "exact":
            limits.at_most(
                grid.intervals, limits.EXACT_INTERVALS, "stepper = 'exact' has a count of intervals that", "lower it"
            )
        if not isinstance(u0, list | tuple | np.ndarray):
            profile, u0 = u0, sample(u0, grid.nodes[:-1])
            self._rough = _aliased(profile, u0, grid)
        super().__init__(
            inputs={"U": ports["U"]},
            outputs={
                "Y": Output(ports["Y"], self._ode),
                "u": Output(ports["u"], self._pde),
                "y1": Output(Scalar(description="the output to keep safe"), self._first),
            },
            parameters={
                "lam": Parameter(lam, "reaction coefficient λ", "1/s"),
                "b": Parameter(b, "gain b from u(0) to the ODE"),
                "epsilon": diffusivity(epsilon),
                "Y0": Parameter(vector("Y0", Y0, n, "one for each row of A"), "initial state of the ODE"),
                "u0": Parameter(vector("u0", u0, grid.intervals, "all nodes but the last"), "initial profile"),
            },
        )

    def check(self, p: Names) -> None:
        require_positive(p, "b", "epsilon")

    def prepare(self, p: Names) -> dict[str, Value]:
        return {"diffusion": p.epsilon / self.grid.length**2}

    def initial_state(self, p: Names) -> Value:
        return np.concatenate([p.Y0, p.u0])

    def _ode(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[: self._n]

    def _pde(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[self._n :]

    def _first(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[0]

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        Y, field = x[: self._n], x[self._n :]
        return np.concatenate(
            [self.A @ Y + self._last * (p.b * field[0]), p.diffusion * laplacian(self.grid, field, u.U) + p.lam * field]
        )

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        if self.stepper != "exact":
            return None
        n, size = self._n, self._n + self.grid.intervals
        rod = p.diffusion * second_derivative(self.grid)
        A, B, unit = np.zeros((size, size)), np.zeros((size, 1)), np.eye(size)
        A[:n, :n], A[n - 1, n], A[n:, n:], B[n:] = self.A, p.b, rod[:, :-1] + p.lam * unit[n:, n:], rod[:, -1:]
        return LinearDynamics(A, B, np.zeros(size), {"Y": unit[:n], "u": unit[n:], "y1": unit[:1]})

    def summary_entries(self, around: Surroundings) -> dict[str, float | None]:
        true = {"lambda": self.parameters["lam"], "b": self.parameters["b"]}
        return {
            f"{name}_error": abs(around.estimates[f"{name}_hat"] - value)
            for name, value in true.items()
            if f"{name}_hat" in around.estimates
        }

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        grid, own, controller = self.grid, self.parameters, around.only(RodFeedback)
        c = controller.parameters["c"] if controller else 0.0
        # The gains and the fastest wanted motion vary over lengths of 1 / wavenumber.
        wavenumber = grid.length * math.sqrt((abs(own["lam"]) + c) / own["epsilon"])
        needed = math.ceil(wavenumber * (1 if grid.scheme == "spectral" else 2))
        if grid.intervals < needed:
            yield f"{grid} are too few for this plant, so the numbers may be wrong: use at least {needed}"
        if self._rough:
            yield f"{grid} do not resolve u0, so the numbers may be wrong: add intervals"

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        if self.stepper == "exact":
            return self._transition(p, dt)
        poles = [pole for pole in np.linalg.eigvals(self.A) if pole.real < -1e-6 * abs(pole)]
        ode = min((-2 * pole.real / abs(pole) ** 2 for pole in poles), default=NEVER)
        largest = np.minimum(ode, 2 / np.maximum(p.diffusion * fastest_rate(self.grid) - p.lam, 1 / NEVER))
        require(
            dt <= largest,
            'stepper = "euler" is unstable at this step: the largest step that works is {}; or use "exact"',
            largest * (1 - 1e-8),  # so that the printed digits still work
        )
        return {}

    def _transition(self, p: Names, dt: Value) -> dict[str, Value]:
        """The matrix exponential by scaling and squaring, mode by mode, so that it can be traced.

        A mode z′ = az + v drives Y′ = AY + eₙz. Over a time h, z becomes e^(ah)z + f·v and Y becomes
        Y + E·Y + P·z + Q·v. E leaves out the identity, so that no digit is lost while h is tiny.
        """
        omega, V, inverse, entry = _modal(self.grid)
        a, h = p.lam - p.diffusion * omega, dt / 2**_SQUARINGS
        zero: Value = 0.0
        E = P = Q = f = zero
        E_k, P_k, z_k = h * self.A, h * np.outer(self._last, np.ones(len(omega))), h * np.ones(len(omega))
        for k in range(2, 6):  # Taylor's series; each of E_k, P_k, z_k is its term of order k − 1
            E, P, Q, f = E + E_k, P + P_k, Q + P_k * (h / k), f + z_k
            z_k = z_k * a * (h / k)
            E_k, P_k = self.A @ E_k * (h / k), self.A @ P_k * (h / k) + np.outer(self._last, z_k)
        # A mode too fast for the series settles at once.
        settled = a * h < -0.5
        f = np.where(settled, np.expm1(a * h) / np.minimum(a, -1 / h / 2), f)
        P = np.where(settled, np.outer(self._last, f), P)
        Q = np.where(settled, np.outer(self._last, (f - h) / np.minimum(a, -1 / h / 2)), Q)
        for _ in range(_SQUARINGS):
            twice = 2 + a * f
            E, P, Q, f = 2 * E + E @ E, E @ P + P * twice, 2 * Q + E @ Q + P * f, f * twice
        drive, sensed = p.diffusion * entry, p.b * V[0]
        return {
            "free": np.block(
                [
                    [np.eye(self._n) + E, (P * sensed) @ inverse],
                    [np.zeros((len(V), self._n)), (V * np.exp(a * dt)) @ inverse],
                ]
            ),
            "forced": np.concatenate([(Q * sensed) @ drive, V @ (f * drive)]),
        }

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        if self.stepper == "euler":
            return x + dt * self.derivative(t, x, u, p)
        return p.free.dot(x) + p.forced * u.U


@lru_cache(maxsize=4)
def _modal(grid: Grid) -> tuple[Array, Array, Array, Array]:
    """The grid's modes, and how strongly U enters each."""
    omega, V, inverse = modes(grid)
    return omega, V, inverse, inverse @ second_derivative(grid)[:, -1]
