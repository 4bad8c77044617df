"""The PDE-ODE cascade."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.maths import Rod, curvature, dynamics, fastest_rate, rod_from, transition
from safecascade.core import (
    DEFAULT_GRID,
    NEVER,
    Array,
    Block,
    Grid,
    InputError,
    LinearDynamics,
    Names,
    Output,
    Parameter,
    Scalar,
    StateLayout,
    Surroundings,
    Value,
    choice,
    limits,
    quadrature,
    require,
    require_positive,
    vector,
)
from safecascade.core.formulas import formula

from ._signals import diffusivity, estimate_ports, plant_ports

Profile = str | float | Callable[[float], float]
#: With `near_load` the exact step squares one dense matrix about 40 times, which is slow beyond so many intervals.
_COUPLED_INTERVALS = 400


class RodFeedback(Block):
    """A controller that makes the rod decay at the rate of its parameter c."""


class Plant(Block):
    """The rod and its load: Y′ = AY + [0, …, b]ᵀu(0) and u_t = ε u_xx + λu, with u_x(0) = 0 and u(L) = U.

    These are the paper's eqs. (1) to (4). Pass a `Rod` in place of `A` for other ends, an ambient value or a source.
    `u0` is an expression in x, a function, a number, or the values at the grid's points. The stepper is "exact" for a
    held input, or the paper's "euler".
    """

    true_outputs = ("Y", "y1")

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        b: float,
        epsilon: float,
        lam: float,
        Y0: ArrayLike,
        u0: Profile | ArrayLike = 0.0,
        grid: Grid = DEFAULT_GRID,
        stepper: str = "exact",
    ) -> None:
        self.rod = rod = rod_from(A, rod)
        self.A, self.grid = rod.A, rod.fitted(grid)
        self.stepper = choice("stepper", stepper, ("exact", "euler"))
        own_motion = type(self).step is Plant.step and type(self).update is Plant.update  # and not a subclass's
        self.straight_between_steps = stepper == "euler" and own_motion
        if stepper == "exact":
            most = _COUPLED_INTERVALS if rod.near_load.any() else limits.EXACT_INTERVALS
            limits.at_most(grid.intervals, most, "stepper = 'exact' has a count of intervals that", "lower it")
        places = StateLayout(Y=rod.order, u=self.grid.size).places
        self._Y, self._u = places["Y"], places["u"]
        self._has_offset = bool(rod.ambient or rod.source.any())
        self._misreads_u0 = False
        if not isinstance(u0, list | tuple | np.ndarray):
            profile, u0 = u0, _sample(u0, self.grid.points)
            self._misreads_u0 = _is_aliased(profile, u0, self.grid)

        ports, units = plant_ports(rod, self.grid), rod.units
        Y0 = vector("Y0", Y0, rod.order, "one for each row of A")
        u0 = vector("u0", u0, self.grid.size, "all nodes" if rod.flux else "all nodes but the last")
        super().__init__(
            inputs={"U": ports["U"]},
            outputs={
                "Y": Output(ports["Y"], self._load),
                "u": Output(ports["u"], self._field),
                "y1": Output(Scalar(unit=units.y1, description="the output to keep safe"), self._y1),
            },
            parameters={
                "lam": Parameter(lam, "reaction coefficient λ", units.rate),
                "b": Parameter(b, "gain b from u(0) to the ODE", estimate_ports(units)["b_hat"].unit),
                "epsilon": diffusivity(epsilon, units),
                "Y0": Parameter(Y0, "initial state of the ODE", ports["Y"].unit),
                "u0": Parameter(u0, "initial profile", units.rod, self.grid),
            },
        )

    def check(self, p: Names) -> None:
        require_positive(p, "b", "epsilon")

    def prepare(self, p: Names) -> dict[str, Value]:
        return {"diffusion": p.epsilon / self.grid.length**2}

    def initial_state(self, p: Names) -> Value:
        return np.concatenate([p.Y0, p.u0])

    def _load(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[self._Y]

    def _field(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[self._u]

    def _y1(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return x[0]

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        rod, Y, field = self.rod, x[self._Y], x[self._u]
        load_rate = rod.A @ Y + rod.direction * (p.b * field[0])  # eq. (1)
        field_rate = p.diffusion * curvature(rod, self.grid, Y, field, u.U) + p.lam * field  # eqs. (2) to (4)
        if self._has_offset:
            load_rate, field_rate = load_rate + rod.source, field_rate - p.lam * rod.ambient
        return np.concatenate([load_rate, field_rate])

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        if self.stepper == "euler":
            self._require_stable_euler(p, dt)
            return {}
        free, forced, offset = transition(self.rod, self.grid, p.diffusion, p.lam, p.b, dt)
        return {"free": free, "forced": forced} | ({"offset": offset} if self._has_offset else {})

    def _require_stable_euler(self, p: Names, dt: Value) -> None:
        stable_poles = [pole for pole in np.linalg.eigvals(self.A) if pole.real < -1e-6 * abs(pole)]
        for_load = min((-2 * pole.real / abs(pole) ** 2 for pole in stable_poles), default=NEVER)
        rod_rate = p.diffusion * fastest_rate(self.rod, self.grid) - p.lam
        # A load that acts back raises the fastest rate, by about this much at most.
        coupling = abs(self.rod.near_load @ self.rod.direction) * self.grid.length / quadrature(self.grid)[1][0]
        if coupling:
            rod_rate = np.maximum(rod_rate, 2 / for_load) + np.sqrt(p.diffusion * p.b * coupling)
        largest = np.minimum(for_load, 2 / np.maximum(rod_rate, 1 / NEVER))
        require(
            dt <= largest,
            'stepper = "euler" is unstable at this step: the largest step that works is {}; or use "exact"',
            largest * (1 - 1e-8),  # so that the printed digits still work
        )

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        if self.stepper == "euler":
            return x + dt * self.derivative(t, x, u, p)
        moved = p.free.dot(x) + p.forced * u.U
        return moved + p.offset if self._has_offset else moved

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        if self.stepper != "exact":
            return None
        rates = dynamics(self.rod, self.grid, p.diffusion, p.lam, p.b)
        unit = np.eye(len(rates.state))
        outputs = {"Y": unit[self._Y], "u": unit[self._u], "y1": unit[:1]}
        return LinearDynamics(rates.state, rates.input[:, None], rates.constant, outputs)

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
        needed = intervals_needed(self.rod, grid, (abs(own["lam"]) + c) / own["epsilon"])
        if grid.intervals < needed:
            yield f"{grid} are too few for this plant, so the numbers may be wrong: use at least {needed}"
        if self._misreads_u0:
            yield f"{grid} do not resolve u0, so the numbers may be wrong: add intervals"


def intervals_needed(rod: Rod, grid: Grid, mu: float) -> int:
    """The fewest intervals of this scheme that resolve the gains, for μ = (|λ| + c)/ε."""
    # The gains and the fastest wanted motion vary over lengths of 1/√μ.
    waves = grid.length * math.sqrt(mu)
    # An exchanging near end gives k(L, y) a layer of width 1/q at y = L, where spectral nodes crowd.
    layer = grid.length * abs(rod.near_loss)
    return math.ceil(max(waves, 3 * math.sqrt(layer)) if grid.scheme == "spectral" else max(2 * waves, 4 * layer))


def _sample(u0: Profile | ArrayLike, x: Array) -> Array:
    """An initial profile (an expression in x, a function or a number) at the positions x."""
    with np.errstate(all="ignore"):
        if callable(u0):
            values = np.array([u0(float(position)) for position in x], dtype=float)
        else:
            values = np.broadcast_to(formula("u0", u0, "x")(x), x.shape)
    for position in x[~np.isfinite(values)][:1]:
        raise InputError(f"u0 is not finite at x = {position:g}: give a profile that is defined on the whole rod")
    return values


def _is_aliased(u0: Profile | ArrayLike, values: Array, grid: Grid) -> bool:
    """Whether the nodes give the slowest modes of u0 wrongly by more than 1% of its peak."""
    nodes, weights = (part[: grid.size] for part in quadrature(grid))
    middles, wavenumbers = (np.arange(512) + 0.5) / 512, np.pi * np.array([[0.5], [1.5]])
    fine = _sample(u0, grid.length * middles)
    error = np.cos(wavenumbers * nodes) @ (weights * values) - np.cos(wavenumbers * middles) @ fine / len(fine)
    return bool(np.abs(error).max() > 0.01 * np.abs(fine).max())
