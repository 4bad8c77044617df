"""The batch least-squares identifier (BaLSI)."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.maths import Rod, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Grid,
    Names,
    Parameter,
    StateLayout,
    Surroundings,
    Value,
    integer,
    limits,
    require,
    require_positive,
    when,
)

from ._estimator import Prior
from ._regression import Regression

#: A window is too faint once its squared regressor is this far below the strongest one's.
_FAINT = 1e-12
_UNDERFLOW = 1e-200
#: A fit this sharp, relative to the width of Θ, is always taken: below it, rounding decides which is sharper.
_SHARP = 1e-5
#: A fit contradicts the estimate if the two lie further apart than this many times their blurs.
_CONTRADICTION = 3
#: The rates of the state's last two parts: the time covered runs, and the last step stands.
_CLOCKS = np.array([1.0, 0.0])


@cache
def _state_layout(channels: int) -> StateLayout:
    """Integrals over the present period, the time that they cover, and the length of the last step.

    In each channel the point (f, g) = (m − ∫drift, ∫regressor) moves on a line of slope θ. A pair has the entries of f
    for all channels, and then those of g.
    """
    pair = 2 * channels
    return StateLayout(of_rates=pair, of_point=pair, of_squares=pair, of_fg=channels, span=(), last_step=())


class Identifier(Regression):
    """BaLSI, eqs. (66) to (82): once in each `period`, least squares over the last `window` periods, projected on Θ.

    `modes` is the count of moments that are fitted for λ. Their `weights` are the paper's, "sine", or "input-free",
    which need no port U, so that a disturbance, a delay or a lag at the input cannot spoil the estimate.

    A fit replaces the estimate of a parameter only if its window is excited, and the fit is either as sharp as the one
    behind the old estimate or plainly contradicts it.
    """

    integrates_samples = True

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        epsilon: float,
        lambda_bounds: ArrayLike,
        b_bounds: ArrayLike,
        lambda0: float,
        b0: float,
        period: float,
        window: int = 12,
        modes: int = 1,
        weights: str = "sine",
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        rod, prior = rod_from(A, rod), Prior(lambda_bounds, b_bounds, lambda0, b0)
        self.window = integer("window", window, 1, limits.WINDOW)
        between_updates = Parameter(period, "time T between updates", rod.units.duration)
        super().__init__(rod, epsilon, grid, modes, weights, prior, period=between_updates)
        self._of_rates = self._state.places["of_rates"]
        self._f, self._g = slice(self._channels), slice(self._channels, None)

    @property
    def _state(self) -> StateLayout:
        return _state_layout(self._channels)

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "period")

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        require(p.period >= 3.999 * dt, "period must span four steps or more: make it at least {}", 4 * dt)
        return {}

    def initial_state(self, p: Names) -> Value:
        return np.zeros(self._state.size)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {
            "estimate": np.stack([p.lambda0, p.b0]),
            "blur": p.high - p.low,
            "strongest": np.zeros(2),
            "periods": np.zeros((self.window, 6)),
        }

    def _estimates(self, x: Value, p: Names) -> Value:
        return p.estimate

    def _integrands(self, rates: Value, point: Value) -> Value:
        """The state's derivative, in the order of its parts."""
        return np.concatenate([rates, point, point * point, point[self._f] * point[self._g], _CLOCKS])

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        levels, rates, _ = self._sense(u, p)
        return self._integrands(rates, levels + x[self._of_rates])

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        """U is held, so it is integrated as held. Y and u move, so they take the trapezoid rule."""
        sensed = self._sense(u, p)
        levels, rates, moving = sensed[0], sensed[1], sensed[2]
        last_step = x[-1]
        # The trapezoid over the last step still lacks its half of this sample.
        point = levels + x[self._of_rates] + last_step / 2 * moving
        stepped = x + dt * self._integrands(rates, point)

        def after_a_change_of_step() -> Value:
            # The sample's weight is half the last step plus half of this one, and it was given dt.
            parts = vars(self._state.unpack(stepped))
            corrected = parts["of_rates"] + (last_step - dt) / 2 * moving
            return self._state.pack(**parts | {"of_rates": corrected, "last_step": dt})

        return when(last_step == dt, lambda: stepped, after_a_change_of_step)

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return p.period, p.period  # eq. (65)

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        """The estimator of eq. (81), for λ and b side by side."""
        periods = np.concatenate([p.periods[1:], self._centred_sums(x)[None]])
        fg, gg, ff = np.sum(periods, axis=0).reshape(3, 2)  # H and Q of eqs. (77) to (80), and the like for f²
        excited = gg > np.maximum(_FAINT * p.strongest, _UNDERFLOW)
        gg = np.maximum(gg, _UNDERFLOW)
        slope = fg / gg
        fit = np.clip(slope, p.low, p.high)
        # By Cauchy-Schwarz, errors as large as the residual move the slope by no more than this.
        blur = np.sqrt(np.abs(ff / gg - slope * slope))
        as_sharp = blur <= np.maximum(p.blur, _SHARP * (p.high - p.low))
        contradicts = np.abs(fit - p.estimate) > _CONTRADICTION * (blur + p.blur)
        accepted = excited & (as_sharp | contradicts)
        return np.zeros(len(x)), {
            "estimate": np.where(accepted, fit, p.estimate),
            "blur": np.where(accepted, blur, p.blur),
            "strongest": np.maximum(p.strongest, gg),
            "periods": periods,
        }

    def _centred_sums(self, x: Value) -> Value:
        """∫fg, ∫g² and ∫f² over the period that ends, with f and g taken from their means; each for λ and for b."""
        state = self._state.unpack(x)
        f, g = state.of_point[self._f], state.of_point[self._g]
        span = np.maximum(state.span, _UNDERFLOW)
        fg = state.of_fg - f * (g / span)
        gg = state.of_squares[self._g] - g * (g / span)
        ff = state.of_squares[self._f] - f * (f / span)
        # All channels but the last have the slope λ, so their sums add up.
        return np.concatenate([np.stack([np.sum(sums[:-1]), sums[-1]]) for sums in (fg, gg, ff)])

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        yield from super().broken_premises(around)
        period = self.parameters["period"]
        if around.owed_from and around.owed_from <= period:
            yield (
                f"t_a = {around.owed_from:g} does not exceed the identifier's period, {period:g}, so the safety "
                "guarantee is void: raise t_a"
            )
