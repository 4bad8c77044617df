"""Backstepping: the state feedback that all controllers share, and the exact safe law."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.maths import DEFAULT_TERMS, NO_UNITS, Rod, characteristic, forcing, kernels, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Grid,
    InputError,
    Names,
    Output,
    Parameter,
    Signal,
    Surroundings,
    Value,
    array,
    cached,
    number,
    positive,
    quadrature,
    require,
    require_positive,
    vector,
)

from ._barrier import Barrier
from ._plant import RodFeedback
from ._signals import decay_rate, delta_port, design_ports, diffusivity, estimate_ports, plant_ports

#: The run stops once the error in p may exceed this share of the terms of U.
_SERIES_TOLERANCE = 1e-6
#: Below this, the signals have decayed into the range where doubles lose their digits.
_UNDERFLOW = 1e-280


class Feedback(NamedTuple):
    """U = end_share·(on_field·u + on_load·Y + offset + a controller's own terms), each term in the unit of U."""

    on_field: Value
    on_load: Value
    offset: Value
    end_share: Value


class Backstepping(RodFeedback):
    """What the controllers share: the feedback on u and Y that turns the rod into w_t = ε w_xx − cw, eq. (33).

    It comes from w = u − ∫k(x, y)u(y)dy − r(x)Y − p(x, t), eq. (24). An input that sets u(L) makes w(L) = δ, and
    one that sets the flux makes w_x(L) = input_gain·δ.
    """

    def __init__(
        self, rod: Rod, epsilon: float, c: float, grid: Grid, inputs: Mapping[str, Signal], **parameters: Parameter
    ) -> None:
        rod.require_stable_zeros()
        self.rod, self.A, self.grid = rod, rod.A, rod.fitted(grid)
        self._fastest_pole = rod.fastest_pole
        # The gains are those of the rod of length 1, on which a slope is `length` times as large.
        self._to_input = 1 / (grid.length * rod.input_gain) if rod.flux else 1.0
        ports = plant_ports(rod, self.grid)
        inputs = {"u": ports["u"], "Y": ports["Y"], **estimate_ports(rod.units), **inputs}
        super().__init__(
            inputs=inputs,
            outputs={"U": Output(ports["U"], self._law, list(inputs))},
            parameters={"epsilon": diffusivity(epsilon, rod.units), "c": decay_rate(c, rod.units), **parameters},
        )

    def check(self, p: Names) -> None:
        require_positive(p, "epsilon", "c")
        kernels.require_in_range((self._fastest_pole + p.c) * self.grid.length**2 / p.epsilon, "(|A| + c)")

    def prepare(self, p: Names) -> dict[str, Value]:
        diffusion, load = p.epsilon / self.grid.length**2, kernels.load_of(self.rod, self.grid.length)
        return {"diffusion": diffusion, **kernels.tabulate(load, _far_end(self.grid), diffusion, p.c)}

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        raise NotImplementedError

    def _feedback(self, p: Names, br0: Value, lam: Value, b: Value) -> Feedback:
        """The feedback for the estimates λ and b, where `br0` is b·r(0)."""
        rod, length, mu = self.rod, self.grid.length, (lam + p.c) / p.diffusion
        kernels.require_in_range(mu, "(lambda_hat + c)")
        require(b > 0, "b_hat must be positive, got {}: bound the estimate away from zero", b)
        load = kernels.load_of(rod, length)
        k, r = kernels.gains(load, _far_end(self.grid), p, br0, mu, b)
        k = k * quadrature(self.grid)[1]
        if rod.flux:
            # U = (k(1, 1) + γ)u(1) + ∫k_x(1, y)u(y)dy + r′(1)Y + …
            at_end = load.q - mu / 2 + rod.far_loss * length
            k, r = self._to_input * np.append(k[:-1], k[-1] + at_end), self._to_input * r
            on_field, end_share = k, 1.0
        else:
            # U = ∫k(1, y)u(y)dy + r(1)Y + …, eq. (36). The last node of the integral has u = U, so solve for U.
            require(k[-1] < 0.5, "the grid is too coarse for lambda_hat = {}: give it more intervals", lam)
            on_field, end_share = k[:-1], 1 / (1 - k[-1])
        offset = 0.0
        if len(load.A) > rod.order:
            # The gains act on u − ambient, and r covers the load's two constant states.
            offset = r[-2] + rod.ambient * (r[-1] * b - np.sum(k) + (0 if rod.flux else 1))
        return Feedback(on_field, r[: rod.order], offset, end_share)

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        barrier = around.only(Barrier)
        if barrier and barrier.rod != self.rod and _as_the_barrier_sees(barrier.rod) != _as_the_barrier_sees(self.rod):
            yield (
                "the barrier and the controller were built for different rods, so the safety guarantee is void: "
                "give both the same rod"
            )


@lru_cache(maxsize=16)
def _far_end(grid: Grid) -> kernels.Place:
    return kernels.Place(1.0, tuple(quadrature(grid)[0]), slope=grid.far_node)


def _as_the_barrier_sees(rod: Rod) -> Rod:
    return replace(rod, near_loss=0, near_load=None, input="value", far_loss=0, input_gain=1, ambient=0, units=NO_UNITS)  # type: ignore[arg-type]


def require_slower(kappa: Value, c: Value) -> None:
    """The paper's eq. (39)."""
    require(kappa[-1] <= c, "c must be at least the last barrier gain kappa, {}: raise c or lower it", kappa[-1])


class Controller(Backstepping):
    """The safe law U = ∫k(1, y)u(y)dy + r(1)Y + p(1, t) + δ, eqs. (36) and (93), for the estimates at its ports.

    The gains are in closed form. Pass a `Rod` in place of `A` for other ends than the paper's. `terms` must equal the
    barrier's. The run stops if they are too few for p(1, t).
    """

    start_reads = ("kappa", "g")

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        epsilon: float,
        c: float,
        grid: Grid = DEFAULT_GRID,
        terms: int = DEFAULT_TERMS,
    ) -> None:
        rod = rod_from(A, rod)
        design = design_ports(rod, terms)
        self.terms = design["g"].size
        # Each term of p is off by its rounding, and the last two stand for all that was cut off.
        self._term_errors = np.r_[np.full(self.terms - 2, forcing.ROUNDING), 1, 1]
        inputs = {"kappa": design["kappa"], "g": design["g"], "delta": delta_port(rod.units)}
        super().__init__(rod, epsilon, c, grid, inputs)

    def prepare(self, p: Names) -> dict[str, Value]:
        derived, rod = super().prepare(p), self.rod
        cosh = forcing.cosh_weights(1.0, derived["diffusion"], p.c, self.terms, rod.time_scale, rod.flux)
        return derived | {"cosh": cosh * (self._to_input / rod.leading_gain)}

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        require_slower(u.kappa, p.c)
        # The first terms of b·p at the start tell how large an error in p may be once all has decayed.
        first = self.rod.degree + 1
        weights = forcing.p_weights(p.cosh[:first], characteristic(u.kappa), self.rod.time_scale)
        return {"scale": np.abs(weights) @ np.abs(u.g[:first])}

    def _gains(self, p: Names, kappa: Value, lam: Value, b: Value) -> tuple[Feedback, Value, Value]:
        """The feedback, the weights that take g to p, and those that take |g| to a bound on its error."""
        chi = characteristic(kappa)
        on_g = forcing.p_weights(p.cosh, chi, self.rod.time_scale) / b
        return self._feedback(p, kernels.placing_row(self.rod, chi), lam, b), on_g, np.abs(on_g) * self._term_errors

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        (on_field, on_load, offset, end_share), on_g, error_by_g = cached(
            p, self._gains, u.kappa, u.lambda_hat, u.b_hat
        )
        load_term, p_term = on_load.dot(u.Y), on_g.dot(u.g)
        size = p.scale / u.b_hat + abs(p_term) + abs(load_term)
        require(error_by_g.dot(abs(u.g)) <= _SERIES_TOLERANCE * size + _UNDERFLOW, _NOT_CONVERGED, t)
        return end_share * (on_field.dot(u.u) + load_term + p_term + u.delta + offset)

    def k(self, x: float, y: ArrayLike, *, kappa: ArrayLike, lam: float, b: float | None = None) -> Array:
        """The kernel k(x, y) for 0 ≤ y ≤ x. It depends on b only if the load acts back on the rod."""
        return self._kernels(x, y, kappa, lam, self._if_coupled("b", b, 1.0))[0] / self.grid.length

    def r(self, x: float, *, kappa: ArrayLike, b: float, lam: float | None = None) -> Array:
        """The row r(x). It depends on λ only if the load acts back on the rod."""
        return self._kernels(x, [0.0], kappa, self._if_coupled("lam", lam, 0.0), b)[1][: self.rod.order]

    def p(self, x: float, g: ArrayLike, *, kappa: ArrayLike, b: float) -> Array:
        """p(x, t) at the times of the rows of `g`, the barrier's port of that name."""
        own, length, scale = self.parameters, self.grid.length, self.rod.time_scale
        cosh = forcing.cosh_weights(x / length, own["epsilon"] / length**2, own["c"], self.terms, scale)
        weights = forcing.p_weights(cosh, self._chi(kappa), scale)
        return array("g", g) @ weights / (positive("b", b) * self.rod.leading_gain)

    def _kernels(self, x: float, y: ArrayLike, kappa: ArrayLike, lam: float, b: float) -> tuple[Array, Array]:
        length, c = self.grid.length, self.parameters["c"]
        diffusion, load = self.parameters["epsilon"] / length**2, kernels.load_of(self.rod, length)
        mu = (number("lam", lam) + c) / diffusion
        kernels.require_in_range(mu, "(lam + c)")
        place = kernels.Place(number("x", x) / length, tuple(vector("y", y) / length))
        tables = SimpleNamespace(**kernels.tabulate(load, place, diffusion, c))
        br0 = kernels.placing_row(self.rod, self._chi(kappa))
        return kernels.gains(load, place, tables, br0, mu, positive("b", b))

    def _chi(self, kappa: ArrayLike) -> list[Value]:
        return characteristic(list(vector("kappa", kappa, self.rod.degree)))

    def _if_coupled(self, name: str, given: float | None, otherwise: float) -> float:
        if given is None and self.rod.near_load.any():
            raise InputError(f"with near_load, k and r depend on both λ and b: pass {name} too")
        return otherwise if given is None else given


_NOT_CONVERGED = (
    "the series for p(1, t) has not converged at t = {}: give Barrier and Controller the `terms` that series_terms() "
    "finds, give the barrier t_sigma = t_a, and if length²/epsilon is far from 1, make it the rod's time_scale (a "
    "scenario finds terms and time_scale itself; an FMU must be exported again with these values)"
)
