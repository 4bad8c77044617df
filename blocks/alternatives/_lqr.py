"""The linear-quadratic regulator, as a baseline for the safe law."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import plant_ports
from safecascade.blocks.maths import Rod, dynamics, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Block,
    Grid,
    InputError,
    Names,
    Output,
    Parameter,
    Value,
    number,
    positive,
    quadrature,
)
from safecascade.core.formulas import formula


class LQRController(Block):
    """Optimal state feedback on Y and u for one model of the plant. It knows no barrier, and does not adapt.

    With y1, u and U counted from the steady state at which y1 = `target`, it minimises

        ∫ e^(2·decay·t) (y1² + field_weight·mean(u²) + input_weight·U²) dt

    for the given `lam` and `b`, so every pole lies left of −`decay`. `target` is a number, or an expression or a
    function of t that moves slowly. The gains are found once, here. They are the parameters `on_load`, `on_field`,
    `on_target` and `offset`, which add up to U; build a new block for another model or other weights.
    """

    affine = True

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        epsilon: float,
        lam: float,
        b: float,
        input_weight: float = 1.0,
        field_weight: float = 0.0,
        decay: float = 0.0,
        target: float | str | Callable[[Value], Value] = 0.0,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        self.rod = rod = rod_from(A, rod)
        self.A, self.grid = rod.A, rod.fitted(grid)
        self.target = formula("target", target, "t")
        for name, value in (("field_weight", field_weight), ("decay", decay)):
            if number(name, value) < 0:
                raise InputError(f"{name} must not be negative, got {value:g}")
        diffusion = positive("epsilon", epsilon) / self.grid.length**2
        model = dynamics(rod, self.grid, diffusion, number("lam", lam), positive("b", b))
        weights = np.r_[np.eye(rod.order)[0], field_weight * quadrature(self.grid)[1][: self.grid.size]]
        shifted = model.state + decay * np.eye(len(weights))
        gain = _optimal_gain(shifted, model.input, weights, positive("input_weight", input_weight))
        # U = U* + gain·(x − x*), and the steady state (x*, U*) is affine in the target.
        on_target, offset = np.r_[-gain, 1.0] @ _steady_state(model.state, model.input, model.constant)
        ports = plant_ports(rod, self.grid)
        super().__init__(
            inputs={"u": ports["u"], "Y": ports["Y"]},
            outputs={"U": Output(ports["U"], self._law, ["u", "Y"])},
            parameters={
                "on_load": Parameter(gain[: rod.order], "gains on Y"),
                "on_field": Parameter(gain[rod.order :], "gains on u", grid=self.grid),
                "on_target": Parameter(on_target, "gain on the target for y1"),
                "offset": Parameter(offset, "part of U for the ambient value and the source", rod.units.input),
            },
        )

    def _law(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.on_load @ u.Y + p.on_field @ u.u + p.on_target * self.target(t) + p.offset


def _optimal_gain(A: Array, B: Array, weights: Array, input_weight: float) -> Array:
    """The row k in U = k·x, from the algebraic Riccati equation."""
    from scipy.linalg import solve_continuous_are

    # In units of the slowest motion's time, the solver sees the same numbers whatever units the plant is stated in.
    rates = np.abs(np.linalg.eigvals(A))
    rate = rates[rates > 1e-12 * rates.max()].min()
    A, B = A / rate, B / rate
    try:
        gain = -B @ solve_continuous_are(A, B[:, None], np.diag(weights / input_weight), np.eye(1))
        stable = np.linalg.eigvals(A + np.outer(B, gain)).real.max() < 0
    except (np.linalg.LinAlgError, ValueError):
        stable = False
    if not stable:
        raise InputError(
            "no optimal gain was found: the plant has a motion that does not decay fast enough and that U hardly "
            "reaches, or y1 does not show. Lower decay, or give a field_weight"
        )
    return np.asarray(gain)


def _steady_state(A: Array, B: Array, constant: Array) -> Array:
    """Two columns of (x*, U*): its change for each unit of the target, and its value for the target 0."""
    size = len(A)
    balance = np.block([[A, B[:, None]], [np.eye(1, size + 1)]])
    try:
        return np.linalg.solve(balance, np.c_[np.eye(size + 1)[-1], np.r_[-constant, 0.0]])
    except np.linalg.LinAlgError:
        raise InputError("the load has a zero at s = 0, so no constant U holds y1 at a target") from None
