"""The paper's controller, with the series for p cut short."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import Backstepping, Feedback, delta_port, design_ports, require_slower
from safecascade.blocks.maths import DEFAULT_TERMS, Rod, characteristic, factorials, output_rows, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Grid,
    InputError,
    Names,
    Value,
    cached,
    integer,
    limits,
    quadrature,
)
from safecascade.core.formulas import Boundary, Series, divide, formula, padded


class TaylorController(Backstepping):
    """The law as printed: r(0) = −Kᵀ and p(0, t) = −f/ϑ, with p's series in x cut after x^(2·order).

    The time derivatives of the state come from the model, with the estimates. `h` is the barrier's. The cut
    voids the guarantee, and the result depends on the order: this block is for comparison, and is defined
    only for the paper's plant.
    """

    start_reads = ("kappa",)

    def __init__(
        self,
        h: str | Callable[[Value, Value], Value],
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        epsilon: float,
        c: float,
        order: int = 3,
        grid: Grid = DEFAULT_GRID,
        terms: int = DEFAULT_TERMS,
    ) -> None:
        rod = rod_from(A, rod)
        rod.require_papers('law = "taylor", the truncated series,')
        self.order = integer("order", order, 0, limits.TAYLOR_ORDER)
        self._boundary = Boundary(formula("h", h, "y1", "t"))
        design = design_ports(rod, terms)
        if terms <= rod.order + self.order:
            raise InputError(f"order {self.order} needs more than n + order terms: raise `terms`")
        self._curvatures = _even_derivatives(grid, self.order)
        inputs = {"kappa": design["kappa"], "sigma_series": design["sigma_series"], "delta": delta_port(rod.units)}
        super().__init__(rod, epsilon, c, grid, inputs)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        require_slower(u.kappa, p.c)
        return {}

    def _gains(self, p: Names, lam: Value, b: Value) -> Feedback:
        bK = output_rows(self.A, len(self.A) + 1)[-1]  # eq. (15)
        return self._feedback(p, -bK, lam, b)

    def _output_series(self, u: Names, p: Names) -> Series:
        """y1 as a series in time. Its term of order n + `order` cancels from f, so it is left at zero."""
        n = len(self.A)
        last, state, derivatives = np.eye(n)[-1], u.Y, []
        curvatures = list(self._curvatures @ u.u) if self.order else []
        for _ in range(n + self.order):
            derivatives.append(state[0])
            state = self.A @ state + last * (u.b_hat * curvatures[0] if curvatures else 0.0)
            curvatures = [p.diffusion * b + u.lambda_hat * a for a, b in pairwise(curvatures)]
        return Series([d / f for d, f in zip(derivatives, factorials(n + self.order), strict=True)], n + self.order + 1)

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        y1 = self._output_series(u, p)
        time = Series([t, 1.0], y1.size)
        sigma = u.sigma_series[: y1.size] / self.rod.time_scale ** np.arange(y1.size)
        h1 = self._boundary.h(y1, time) + Series(list(sigma), y1.size)  # eq. (16)
        theta = self._boundary.slope(y1, time)
        # Eq. (21), as b·f = χ(D)h₁ − ϑ·y1⁽ⁿ⁾ with D = d/dt.
        chi = characteristic(u.kappa)
        bf, highest = h1 * chi[0], y1
        for coefficient in chi[1:]:
            h1, highest = h1.derivative(), highest.derivative()
            bf = bf + h1 * coefficient
        term = divide(highest * theta - bf, theta) * (1 / u.b_hat)  # p(0, t), eq. (31)
        # By eq. (30), each even derivative of p in x is (D + c)/ε times the one before.
        forcing = 0.0
        for m in range(self.order + 1):
            forcing = forcing + padded(term, 1)[0] / math.factorial(2 * m)
            term = (term.derivative() + term * p.c) * (1 / p.diffusion)
        gains = cached(p, self._gains, u.lambda_hat, u.b_hat)
        return gains.end_share * (gains.on_field @ u.u + gains.on_load @ u.Y + forcing + u.delta)


def _even_derivatives(grid: Grid, count: int) -> Array:
    """Rows that take a field to its derivatives in ξ of order 0, 2, … at 0.

    Each is a divided difference in ξ² over the first nodes, which for finite differences is a power of the
    grid's own operator. Spectral nodes crowd at the end, so there they are taken about 0.05 apart.
    """
    nodes, chosen = quadrature(grid)[0][:-1], [0]
    for _ in range(count - 1):
        spaced = int(np.searchsorted(nodes, nodes[chosen[-1]] + 0.04)) if grid.scheme == "spectral" else 0
        chosen.append(max(spaced, chosen[-1] + 1))
    if chosen[-1] >= len(nodes):
        raise InputError(f"order {count} reaches beyond the rod on this grid: lower it, or add intervals")
    rows = np.zeros((len(chosen), grid.intervals))
    for m, row in enumerate(rows):
        squares = nodes[chosen[: m + 1]] ** 2
        row[chosen[: m + 1]] = math.factorial(2 * m) / np.prod(squares[:, None] - squares + np.eye(m + 1), axis=1)
    return rows
