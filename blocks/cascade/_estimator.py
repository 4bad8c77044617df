"""What identifiers share: the regression in λ and b, and the set Θ."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from safecascade.core import (
    Block,
    Grid,
    InputError,
    Names,
    Output,
    Parameter,
    Surroundings,
    Value,
    integer,
    moment_rate,
    paper_matrix,
    quadrature,
    require,
    require_positive,
    vector,
)

from ._controller import ESTIMATES
from ._plant import Plant, diffusivity, plant_ports


class Estimator(Block):
    """Measured moments m obey m′ = drift + θ·regressor, with θ = λ for m = ∫sin(jπξ)u dξ, and θ = b for m = yₙ."""

    def __init__(
        self,
        A: Any,
        epsilon: float,
        grid: Grid,
        modes: int,
        bounds: tuple[Any, Any],
        initial: tuple[float, float],
        **parameters: Parameter,
    ) -> None:
        self.A, self.grid = paper_matrix(A), grid
        self.modes = integer("modes", modes, 1, 100)
        inputs = plant_ports(len(self.A), grid)
        if self.modes >= grid.intervals:
            raise InputError(f"modes must be fewer than the grid's {grid.intervals} intervals, got {modes}")
        n, (nodes, weights) = len(self.A), quadrature(grid)
        # Each is a matrix on [Y, u, U], with a row for every mode and a last one for b; ε is left out.
        moment, drift, regressor = np.zeros((3, self.modes + 1, n + grid.intervals + 1))
        for j in range(self.modes):
            sine = np.sin((j + 1) * np.pi * nodes[:-1])
            moment[j, n:-1] = regressor[j, n:-1] = weights[:-1] * sine
            drift[j, n:] = moment_rate(grid, sine) / grid.length**2
        moment[-1, n - 1], drift[-1, :n], regressor[-1, n] = 1, self.A[-1], 1
        self._rows = np.array([moment, drift, regressor])
        meaning = "lower, upper"
        super().__init__(
            inputs=inputs,
            outputs={
                name: Output(signal, partial(self._element, i)) for i, (name, signal) in enumerate(ESTIMATES.items())
            },
            parameters={
                "epsilon": diffusivity(epsilon),
                "lambda_bounds": Parameter(vector("lambda_bounds", bounds[0], 2, meaning), "bounds on λ", "1/s"),
                "b_bounds": Parameter(vector("b_bounds", bounds[1], 2, meaning), "bounds on b"),
                "lambda0": Parameter(initial[0], "initial estimate of λ", "1/s"),
                "b0": Parameter(initial[1], "initial estimate of b"),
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

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        if plant := around.only(Plant):
            for name, true in (("lambda", plant.parameters["lam"]), ("b", plant.parameters["b"])):
                low, high = self.parameters[f"{name}_bounds"]
                if not low <= true <= high:
                    yield (
                        f"the plant's {name} = {true:g} lies outside {name}_bounds = [{low:g}, {high:g}], so the "
                        "safety guarantee is void: widen the bounds"
                    )

    def _estimates(self, x: Value, p: Names) -> Value:
        """λ̂ and b̂."""
        raise NotImplementedError

    def _element(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._estimates(x, p)[index]

    def _scales(self, p: Names) -> Value:
        """The factors on the rows of moments, drifts and regressors: ε for a mode's drift, else 1."""
        ones = np.ones(self.modes + 1)
        return np.stack([ones, np.append(p.epsilon * ones[1:], 1.0), ones])

    def _theta(self, p: Names) -> tuple[Value, Value]:
        """The lower and the upper corner of Θ."""
        return np.stack([p.lambda_bounds[0], p.b_bounds[0]]), np.stack([p.lambda_bounds[1], p.b_bounds[1]])

    def _by_parameter(self, channels: Value) -> Value:
        """Sum the modes, which gives one entry for λ and one for b."""
        return np.stack([np.sum(channels[:-1]), channels[-1]])
