"""A continuous rival to BaLSI."""

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import Prior, Regression
from safecascade.blocks.maths import Rod, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Grid,
    Names,
    Parameter,
    StateLayout,
    Value,
    positive,
    require,
    require_positive,
)

#: The default gain and bandwidth, in units of the rod's own rate ε / length².
_GAIN, _BANDWIDTH = 5.0, 10.0
#: Without a floor of the user's, adaptation slows once φ is about this share of its size so far.
_RELATIVE_FLOOR = 1e-3
_UNDERFLOW = 1e-200

#: z and φ, for λ and b each, are bandwidth·(levels − first levels + filtered), which needs no derivative of m.
#: `energy` is gain·∫|φ|² dt.
_STATE = StateLayout(estimate=2, filtered=4, energy=(), last_step=())


class GradientIdentifier(Regression):
    """The normalised gradient law θ̂′ = gain·φ(z − φθ̂)/(floor² + φ²), kept inside Θ.

    z and φ are m′ − drift and the regressor after a first-order filter of the given `bandwidth`. It converges
    at best at the rate `gain`, where BaLSI is exact at its first update; it stalls once φ is below `floor`.

    `gain` and `bandwidth` default to 5 and 10 times ε / length². `floor` has the unit of u, and by default is a
    thousandth of φ's size so far. `weights` are those of `Identifier`. A fixed step of any length is stable.
    """

    start_reads = ("Y", "u")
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
        gain: float | None = None,
        bandwidth: float | None = None,
        floor: float | None = None,
        weights: str = "sine",
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        rod, prior = rod_from(A, rod), Prior(lambda_bounds, b_bounds, lambda0, b0)
        own_rate = positive("epsilon", epsilon) / rod.fitted(grid).length ** 2
        gain = _GAIN * own_rate if gain is None else gain
        bandwidth = _BANDWIDTH * own_rate if bandwidth is None else bandwidth
        parameters = {
            "gain": Parameter(gain, "adaptation gain", rod.units.rate),
            "bandwidth": Parameter(bandwidth, "bandwidth of the filters", rod.units.rate),
            "floor": Parameter(
                0.0 if floor is None else positive("floor", floor),
                "size of the regressor below which adaptation slows; 0 for a thousandth of its size so far",
            ),
        }
        super().__init__(rod, epsilon, grid, 1, weights, prior, **parameters)

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "gain", "bandwidth")
        require(p.floor >= 0, "floor must not be negative, got {}", p.floor)

    def initial_state(self, p: Names) -> Value:
        return _STATE.pack(estimate=[p.lambda0, p.b0], filtered=np.zeros(4), energy=0.0, last_step=0.0)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"first_levels": self._sense(u, p, with_input=False)[0]}

    def _estimates(self, x: Value, p: Names) -> Value:
        return np.clip(_STATE.part(x, "estimate"), p.low, p.high)

    def _target(self, state: Names, signals: Value, p: Names) -> Value:
        """Where the estimate is drawn to. Clipping this, not the rate, projects on Θ without a jump."""
        z, phi = signals[:2], signals[2:]
        floor_squared = np.where(p.floor > 0, p.floor * p.floor, _RELATIVE_FLOOR**2 * state.energy + _UNDERFLOW)
        pull = phi * (z - phi * state.estimate) / (floor_squared + phi * phi)
        return np.clip(state.estimate + pull, p.low, p.high)

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        state, (levels, rates, _) = _STATE.unpack(x), self._sense(u, p)
        signals = p.bandwidth * (levels - p.first_levels + state.filtered)
        return _STATE.pack(
            estimate=p.gain * (self._target(state, signals, p) - state.estimate),
            filtered=rates - signals,
            energy=p.gain * (signals[2:] @ signals[2:]),
            last_step=0.0,
        )

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        # What each first-order lag covers in one step. It is below 1 at any step, so nothing overshoots.
        return {"filter_share": -np.expm1(-p.bandwidth * dt), "estimate_share": -np.expm1(-p.gain * dt)}

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        """As in `Identifier`, U is integrated as held, and Y and u by the trapezoid rule."""
        state, (levels, rates, moving) = _STATE.unpack(x), self._sense(u, p)
        filtered = state.filtered + state.last_step / 2 * moving
        unforgotten = levels - p.first_levels + filtered
        signals = p.filter_share / dt * unforgotten
        return _STATE.pack(
            estimate=state.estimate + p.estimate_share * (self._target(state, signals, p) - state.estimate),
            filtered=filtered - p.filter_share * unforgotten + dt * (rates - moving / 2),
            energy=state.energy + p.estimate_share * (signals[2:] @ signals[2:]),
            last_step=dt,
        )
