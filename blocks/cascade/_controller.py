"""Backstepping controllers: the exact safe law, and the same feedback without a barrier."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from safecascade.blocks.maths import DEFAULT_TERMS, characteristic, kernels, output_rows
from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Grid,
    Names,
    Output,
    Scalar,
    Signal,
    Value,
    array,
    cached,
    number,
    paper_matrix,
    positive,
    quadrature,
    require,
    require_positive,
    vector,
)

from ._barrier import design_ports
from ._delta import decay_rate
from ._plant import RodFeedback, diffusivity, plant_ports

ESTIMATES = {
    "lambda_hat": Scalar(unit="1/s", description="estimate of λ"),
    "b_hat": Scalar(description="estimate of b"),
}
DELTA = Scalar(description="safety term δ")


class Backstepping(RodFeedback):
    """What the controllers share: U = ∫k(1, y)u(y)dy + r(1)Y + terms of their own."""

    def __init__(
        self, A: Array, epsilon: float, c: float, grid: Grid, inputs: Mapping[str, Signal], **parameters: Any
    ) -> None:
        self.A, self.grid = A, grid
        self._rows = output_rows(A)
        self._radius = float(np.abs(np.linalg.eigvals(A)).max())
        ports = plant_ports(len(A), grid)
        inputs = {"u": ports["u"], "Y": ports["Y"], **ESTIMATES, **inputs}
        super().__init__(
            inputs=inputs,
            outputs={"U": Output(ports["U"], self._law, list(inputs))},
            parameters={"epsilon": diffusivity(epsilon), "c": decay_rate(c), **parameters},
        )

    def check(self, p: Names) -> None:
        require_positive(p, "epsilon", "c")
        kernels.require_in_range((self._radius + p.c) * self.grid.length**2 / p.epsilon, "(|A| + c)")

    def prepare(self, p: Names) -> dict[str, Value]:
        diffusion = p.epsilon / self.grid.length**2
        terms = kernels.r_terms(self.A, diffusion, p.c)
        table = kernels.k_table(1.0, quadrature(self.grid)[0], terms, diffusion)
        return {"diffusion": diffusion, "table": table, "r_transfer": sum(terms)}

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        raise NotImplementedError

    def _placing(self, chi: Sequence[Value]) -> Value:
        """b·r(0) = −e₁ᵀχ(A), which gives the ODE the roots of χ as poles."""
        return -np.stack(chi) @ self._rows

    def _feedback(self, p: Names, br0: Value, lam: Value, b: Value) -> tuple[Value, Value, Value]:
        """The gains on u and on Y, and the factor on their sum that accounts for the end node, where u is U."""
        mu = (lam + p.c) / p.diffusion
        kernels.require_in_range(mu, "(lambda_hat + c)")
        require(b > 0, "b_hat must be positive, got {}: bound the estimate away from zero", b)
        nodes, weights = quadrature(self.grid)
        k = weights * kernels.k_values(1.0, nodes, p.table, br0, mu)
        require(k[-1] < 0.5, "the grid is too coarse for lambda_hat = {}: give it more intervals", lam)
        return k[:-1], br0 @ p.r_transfer / b, 1 / (1 - k[-1])


def require_slower(kappa: Value, c: Value) -> None:
    require(kappa[-1] <= c, "c must be at least the last barrier gain kappa, {}: raise c or lower it", kappa[-1])


class Controller(Backstepping):
    """The safe law U = ∫k(1, y)u(y)dy + r(1)Y + p(1, t) + δ in closed form, for the estimates at its ports.

    `terms` must equal the barrier's. The run stops if they are too few for p(1, t).
    """

    start_reads = ("kappa", "g")

    def __init__(
        self, *, A: Any, epsilon: float, c: float, grid: Grid = DEFAULT_GRID, terms: int = DEFAULT_TERMS
    ) -> None:
        A = paper_matrix(A)
        design = design_ports(len(A), terms)
        self.terms = design["g"].size
        self._doubt = np.r_[np.full(self.terms - 2, kernels.ROUNDING), 1, 1]
        super().__init__(A, epsilon, c, grid, {"kappa": design["kappa"], "g": design["g"], "delta": DELTA})

    def prepare(self, p: Names) -> dict[str, Value]:
        derived = super().prepare(p)
        return derived | {"cosh": kernels.cosh_weights(1.0, derived["diffusion"], p.c, self.terms)}

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        require_slower(u.kappa, p.c)
        low = len(self.A) + 1
        return {"scale": np.abs(kernels.p_weights(p.cosh[:low], characteristic(u.kappa))) @ np.abs(u.g[:low])}

    def _gains(self, p: Names, kappa: Value, lam: Value, b: Value) -> tuple[Value, ...]:
        chi = characteristic(kappa)
        weights = kernels.p_weights(p.cosh, chi) / b
        return *self._feedback(p, self._placing(chi), lam, b), weights, np.abs(weights) * self._doubt

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        k, r, end, weights, doubt = cached(p, self._gains, u.kappa, u.lambda_hat, u.b_hat)
        ode, forcing = r.dot(u.Y), weights.dot(u.g)
        require(
            doubt.dot(abs(u.g)) <= 1e-6 * (p.scale / u.b_hat + abs(forcing) + abs(ode)) + 1e-280,
            "the series for p(1, t) has not converged at t = {}: give Barrier and Controller the `terms` that "
            "series_terms() finds (a scenario does so itself; an FMU must be exported again with these values)",
            t,
        )
        return end * (k.dot(u.u) + ode + forcing + u.delta)

    def k(self, x: float, y: Any, *, kappa: Any, lam: float) -> Array:
        """The kernel k(x, y) for 0 ≤ y ≤ x."""
        p, chi, L = *self._design(kappa), self.grid.length
        at, y = number("x", x) / L, vector("y", y) / L
        mu = (number("lam", lam) + p.c) / p.diffusion
        kernels.require_in_range(mu, "(lam + c)")
        table = kernels.k_table(at, y, kernels.r_terms(self.A, p.diffusion, p.c), p.diffusion)
        return kernels.k_values(at, y, table, self._placing(chi), mu) / L

    def r(self, x: float, *, kappa: Any, b: float) -> Array:
        """The row r(x)."""
        p, chi = self._design(kappa)
        terms = kernels.r_terms(self.A, p.diffusion, p.c)
        transfer = sum((x / self.grid.length) ** (2 * m) * term for m, term in enumerate(terms))
        return self._placing(chi) @ transfer / positive("b", b)

    def p(self, x: float, g: Any, *, kappa: Any, b: float) -> Array:
        """p(x, t) at the times of the rows of `g`, the barrier's port of that name."""
        p, chi = self._design(kappa)
        cosh = kernels.cosh_weights(x / self.grid.length, p.diffusion, p.c, self.terms)
        return array("g", g) @ kernels.p_weights(cosh, chi) / positive("b", b)

    def _design(self, kappa: Any) -> tuple[Names, list[Value]]:
        p = SimpleNamespace(**self.parameters)
        p.diffusion = p.epsilon / self.grid.length**2
        return p, characteristic(list(vector("kappa", kappa, len(self.A))))
