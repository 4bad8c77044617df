"""What all estimators of λ and b share: their ports, and the set Θ."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.maths import Rod
from safecascade.core import (
    Block,
    Grid,
    Names,
    Output,
    Parameter,
    Signal,
    Surroundings,
    Value,
    require,
    require_positive,
    vector,
)

from ._plant import Plant
from ._signals import diffusivity, estimate_ports


class Prior(NamedTuple):
    """What is known of λ and b beforehand: the set Θ of eq. (82), and the first estimates."""

    lambda_bounds: ArrayLike
    b_bounds: ArrayLike
    lambda0: float
    b0: float


class Estimator(Block):
    """A block that estimates λ and b within Θ. `outputs` are those that it has besides the two estimates."""

    def __init__(
        self,
        rod: Rod,
        epsilon: float,
        grid: Grid,
        prior: Prior,
        *,
        inputs: Mapping[str, Signal],
        outputs: Mapping[str, Output] | None = None,
        **parameters: Parameter,
    ) -> None:
        self.rod, self.A, self.grid = rod, rod.A, rod.fitted(grid)
        units, ports = rod.units, estimate_ports(rod.units)
        estimates = {name: Output(port, partial(self._estimate, i)) for i, (name, port) in enumerate(ports.items())}
        lambda_bounds = vector("lambda_bounds", prior.lambda_bounds, 2, "lower, upper")
        b_bounds, b_unit = vector("b_bounds", prior.b_bounds, 2, "lower, upper"), ports["b_hat"].unit
        super().__init__(
            inputs=inputs,
            outputs={**estimates, **(outputs or {})},
            parameters={
                "epsilon": diffusivity(epsilon, units),
                "lambda_bounds": Parameter(lambda_bounds, "bounds on λ", units.rate),
                "b_bounds": Parameter(b_bounds, "bounds on b", b_unit),
                "lambda0": Parameter(prior.lambda0, "initial estimate of λ", units.rate),
                "b0": Parameter(prior.b0, "initial estimate of b", b_unit),
                **parameters,
            },
        )

    def check(self, p: Names) -> None:
        require_positive(p, "epsilon")
        for name in ("lambda", "b"):
            (low, high), first = getattr(p, f"{name}_bounds"), getattr(p, f"{name}0")
            require(low <= high, f"{name}_bounds are in the wrong order: put the lower bound, {{}}, first", high)
            require(
                np.logical_and(low <= first, first <= high),
                f"{name}0 = {{}} lies outside {name}_bounds: move it inside, or widen them",
                first,
            )
        require(p.b_bounds[0] > 0, "b_bounds must be positive, got {}: the law divides by b", p.b_bounds[0])

    def prepare(self, p: Names) -> dict[str, Value]:
        """The lower and the upper corner of Θ."""
        return {
            "low": np.stack([p.lambda_bounds[0], p.b_bounds[0]]),
            "high": np.stack([p.lambda_bounds[1], p.b_bounds[1]]),
        }

    def _estimates(self, x: Value, p: Names) -> Value:
        """λ̂ and b̂."""
        raise NotImplementedError

    def _estimate(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._estimates(x, p)[index]

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        if plant := around.only(Plant):
            for name, true in (("lambda", plant.parameters["lam"]), ("b", plant.parameters["b"])):
                low, high = self.parameters[f"{name}_bounds"]
                if not low <= true <= high:
                    yield (
                        f"the plant's {name} = {true:g} lies outside {name}_bounds = [{low:g}, {high:g}], so the "
                        "safety guarantee is void: widen the bounds"
                    )
