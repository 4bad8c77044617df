"""Backstepping without a barrier."""

from numpy.typing import ArrayLike

from safecascade.blocks.cascade import Backstepping, Feedback
from safecascade.blocks.maths import Rod, characteristic, kernels, rod_from
from safecascade.core import DEFAULT_GRID, Grid, Names, Parameter, Value, cached, vector


class StabilizingController(Backstepping):
    """Plain backstepping to y1 = 0, with the load's poles at −kappa and at its zeros. It knows no barrier."""

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        epsilon: float,
        c: float,
        kappa: ArrayLike,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        rod = rod_from(A, rod)
        rates = vector("kappa", kappa, rod.degree, "one for each integration between u(0) and y1")
        super().__init__(rod, epsilon, c, grid, {}, kappa=Parameter(rates, "decay rates of the ODE", rod.units.rate))

    def _gains(self, p: Names, lam: Value, b: Value) -> Feedback:
        return self._feedback(p, kernels.placing_row(self.rod, characteristic(p.kappa)), lam, b)

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        gains = cached(p, self._gains, u.lambda_hat, u.b_hat)
        return gains.end_share * (gains.on_field @ u.u + gains.on_load @ u.Y + gains.offset)
