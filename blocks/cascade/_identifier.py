"""The batch least-squares identifier (BaLSI)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from safecascade.core import (
    DEFAULT_GRID,
    Grid,
    Names,
    Parameter,
    Surroundings,
    Value,
    integer,
    limits,
    require,
    require_positive,
    when,
)

from ._estimator import Estimator

#: A window is too faint once its squared regressor is this far below the strongest one's.
_FAINT = 1e-12
_UNDERFLOW = 1e-200
#: A fit this sharp, relative to the width of Θ, is always taken: below it, rounding decides which is sharper.
_SHARP = 1e-5
_CLOCK = np.array([1.0, 0.0])


class Identifier(Estimator):
    """BaLSI: once in each `period`, least squares over the last `window` periods, projected on Θ.

    Within a period, f = m − ∫drift and g = ∫regressor lie on a line of slope θ. The state holds −∫drift, g and
    the integrals of f, g, f², g² and fg for each moment, then the time covered and the last step. A fit
    replaces the estimate of a parameter only if its window is excited, and the fit is either as sharp as the
    one behind the old estimate or plainly contradicts it.
    """

    integrates_samples = True

    def __init__(
        self,
        *,
        A: Any,
        epsilon: float,
        lambda_bounds: Any,
        b_bounds: Any,
        lambda0: float,
        b0: float,
        period: float,
        window: int = 12,
        modes: int = 1,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        self.window = integer("window", window, 1, limits.WINDOW)
        super().__init__(
            A,
            epsilon,
            grid,
            modes,
            (lambda_bounds, b_bounds),
            (lambda0, b0),
            period=Parameter(period, "time T between updates", "s"),
        )
        moment, drift, regressor = self._rows
        rates = np.concatenate([-drift, regressor])
        without_U = rates * np.r_[np.ones(rates.shape[1] - 1), 0]
        self._sense = np.concatenate([moment, 0 * moment, without_U, rates])

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "period")

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        yield from super().broken_premises(around)
        period = self.parameters["period"]
        if around.owed_from and around.owed_from <= period:
            yield (
                f"t_a = {around.owed_from:g} does not exceed the identifier's period, {period:g}, so the safety "
                "guarantee is void: raise t_a"
            )

    def prepare(self, p: Names) -> dict[str, Value]:
        return {"scales": self._scales(p)[[0, 0, 1, 2, 1, 2]].ravel()}

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        require(p.period >= 3.999 * dt, "period must span four steps or more: make it at least {}", 4 * dt)
        return {}

    def initial_state(self, p: Names) -> Value:
        return np.zeros(7 * (self.modes + 1) + 2)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        low, high = self._theta(p)
        return {
            "estimate": np.stack([p.lambda0, p.b0]),
            "blur": high - low,
            "strongest": np.zeros(2),
            "periods": np.zeros((self.window, 6)),
        }

    def _estimates(self, x: Value, p: Names) -> Value:
        return p.estimate

    def _rates(self, x: Value, u: Names, p: Names, owed: Value) -> tuple[Value, Value]:
        """The state's derivative, and the part of its first two rows that moves with Y and u.

        Those two integrals still lack this sample's weight `owed` in the trapezoid rule.
        """
        count = self.modes + 1
        sensed = p.scales * np.dot(self._sense, np.concatenate([u.Y, u.u, (u.U,)]))
        moving = sensed[2 * count : 4 * count]
        line = sensed[: 2 * count] + x[: 2 * count] + owed * moving
        products = line[:count] * line[count:]
        return np.concatenate([sensed[4 * count :], line, line * line, products, _CLOCK]), moving

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._rates(x, u, p, 0.0)[0]

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        # U is held, so it is integrated as held. Y and u move, so they take the trapezoid rule.
        last = x[-1]
        rates, moving = self._rates(x, u, p, last / 2)
        x, size = x + dt * rates, len(moving)
        return when(last == dt, lambda: x, lambda: np.hstack([x[:size] + (last - dt) / 2 * moving, x[size:-1], dt]))

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return p.period, p.period

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        _, _, f, g, ff, gg, fg = x[:-2].reshape(7, -1)
        span = np.maximum(x[-2], _UNDERFLOW)
        centred = [fg - f * (g / span), gg - g * (g / span), ff - f * (f / span)]
        newest = np.concatenate([self._by_parameter(moment) for moment in centred])
        periods = np.concatenate([p.periods[1:], newest[None]])
        fg, gg, ff = np.sum(periods, axis=0).reshape(3, 2)
        excited = gg > np.maximum(_FAINT * p.strongest, _UNDERFLOW)
        gg = np.maximum(gg, _UNDERFLOW)
        slope = fg / gg
        # By Cauchy-Schwarz, errors as large as the residual move the slope by no more than this.
        blur = np.sqrt(np.abs(ff / gg - slope * slope))
        low, high = self._theta(p)
        fit = np.clip(slope, low, high)
        accept = excited & (
            (blur <= np.maximum(p.blur, _SHARP * (high - low))) | (np.abs(fit - p.estimate) > 3 * (blur + p.blur))
        )
        return np.zeros(len(x)), {
            "estimate": np.where(accept, fit, p.estimate),
            "blur": np.where(accept, blur, p.blur),
            "strongest": np.maximum(p.strongest, gg),
            "periods": periods,
        }
