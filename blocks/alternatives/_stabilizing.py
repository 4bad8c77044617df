"""Backstepping without a barrier."""

from typing import Any

from safecascade.blocks.cascade import Backstepping
from safecascade.blocks.maths import characteristic
from safecascade.core import DEFAULT_GRID, Grid, Names, Parameter, Value, cached, paper_matrix, vector


class StabilizingController(Backstepping):
    """Plain backstepping to the origin, with the ODE's poles at −kappa. It knows no barrier."""

    def __init__(self, *, A: Any, epsilon: float, c: float, kappa: Any, grid: Grid = DEFAULT_GRID) -> None:
        A = paper_matrix(A)
        rates = Parameter(vector("kappa", kappa, len(A), "one for each row of A"), "decay rates of the ODE", "1/s")
        super().__init__(A, epsilon, c, grid, {}, kappa=rates)

    def _gains(self, p: Names, lam: Value, b: Value) -> tuple[Value, ...]:
        return self._feedback(p, self._placing(characteristic(p.kappa)), lam, b)

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        k, r, end = cached(p, self._gains, u.lambda_hat, u.b_hat)
        return end * (k @ u.u + r @ u.Y)
