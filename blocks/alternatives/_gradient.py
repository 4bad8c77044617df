"""A continuous rival to BaLSI."""

from typing import Any

import numpy as np

from safecascade.blocks.cascade import Estimator
from safecascade.core import DEFAULT_GRID, Grid, Names, Parameter, Value, require_positive


class GradientIdentifier(Estimator):
    """The normalised gradient law θ̂′ = gain·φ(z − φθ̂)/(floor² + φ²), kept inside Θ.

    z and φ are m′ − drift and the regressor after a first-order filter of the given `bandwidth`. It converges
    at best at the rate `gain`, where BaLSI is exact at its first update; it stalls once φ is below `floor`.
    """

    start_reads = ("Y", "u")

    def __init__(
        self,
        *,
        A: Any,
        epsilon: float,
        lambda_bounds: Any,
        b_bounds: Any,
        lambda0: float,
        b0: float,
        gain: float = 5.0,
        bandwidth: float = 10.0,
        floor: float = 0.1,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        super().__init__(
            A,
            epsilon,
            grid,
            1,
            (lambda_bounds, b_bounds),
            (lambda0, b0),
            gain=Parameter(gain, "adaptation gain", "1/s"),
            bandwidth=Parameter(bandwidth, "bandwidth of the filters", "1/s"),
            floor=Parameter(floor, "size of the regressor below which adaptation slows"),
        )

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "gain", "bandwidth", "floor")

    def prepare(self, p: Names) -> dict[str, Value]:
        low, high = self._theta(p)
        return {"scales": self._scales(p), "low": low, "high": high}

    def initial_state(self, p: Names) -> Value:
        return np.hstack([p.lambda0, p.b0, np.zeros(4)])

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"first": self._rows[0, :, :-1] @ np.concatenate([u.Y, u.u])}

    def _estimates(self, x: Value, p: Names) -> Value:
        return np.clip(x[:2], p.low, p.high)

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        estimate, lagged, phi = x.reshape(3, 2)
        moment, drift, regressor = p.scales * (self._rows.reshape(6, -1) @ np.hstack([u.Y, u.u, u.U])).reshape(3, 2)
        z = p.bandwidth * (moment - p.first - lagged)
        pull = phi * (z - phi * estimate) / (p.floor**2 + phi * phi)
        # Clipping the target, not the rate, projects on Θ without a jump in the derivative.
        rate = p.gain * (np.clip(estimate + pull, p.low, p.high) - estimate)
        return np.concatenate([rate, z + drift, p.bandwidth * (regressor - phi)])
