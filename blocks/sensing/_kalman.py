"""What the two observers share as blocks: their ports, their parameters and their warnings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import Plant, plant_ports
from safecascade.core import (
    Array,
    Block,
    Names,
    Output,
    Parameter,
    Scalar,
    Signal,
    Surroundings,
    Value,
    interpolation,
    named_values,
    positive,
    require,
    require_positive,
)

from ._basis import BRISK, Basis
from ._filter import Filter
from ._misfit import CONTRADICTION
from ._prediction import DISTURBANCE
from ._sensors import Sensors
from ._start import load_at_rest, one_or_each, sign_patterns, start_parameters
from ._visibility import require_visible


class Tuning(NamedTuple):
    """The arguments that both observers take; `Observer` explains them."""

    noise: ArrayLike
    sample_time: float
    u0_size: float
    Y0_size: ArrayLike | None
    u0_guess: str | ArrayLike | None
    Y0_guess: ArrayLike | None
    disturbance: float
    model_error: float


class Declared(NamedTuple):
    inputs: dict[str, Signal]
    outputs: dict[str, Output]
    parameters: dict[str, Parameter]


class KalmanObserver(Block):
    """The base of `Observer` and `StateObserver`: an extended Kalman filter on Y, u, a disturbance, λ and b.

    A fixed step takes in the readings and then predicts, so no output reads a present input.
    """

    reported_outputs = ("contradicted",)

    def _declare(self, sensors: Sensors, epsilon: float, lam: float, b: float, tuning: Tuning) -> Declared:
        """Lay out the filter for λ up to `lam`, and for a typical `b`."""
        self.sensors, self.rod, self.A, self.grid = sensors, sensors.rod, sensors.rod.A, sensors.grid
        self._basis = Basis(self.rod, self.grid, lam * self.grid.length**2 / positive("epsilon", epsilon))
        self._filter = Filter(sensors, self._basis)
        self._is_read = np.isin(np.arange(self.rod.order), sensors.states)
        self.start_reads = ("Y_measured",) if sensors.states else ()

        ports, units, labels = plant_ports(self.rod, self.grid), self.rod.units, ", ".join(sensors.labels)

        def like(port: str, description: str) -> Signal:
            return replace(ports[port], description=description)

        outputs = {
            "Y": Output(like("Y", "estimate of the state of the ODE"), self._load),
            "u": Output(like("u", "estimate of the state of the PDE"), self._field),
            "Y_std": Output(like("Y", "standard deviation of the error in Y"), self._load_std),
            "u_std": Output(like("u", "standard deviation of the error in u"), self._field_std, recorded=False),
            "misfit": Output(Scalar(description="about 1 while the readings agree with the model"), self._misfit),
            "contradicted": Output(Scalar(description="1 once the readings contradict the model"), self._contradicted),
        }
        noise = one_or_each("noise", tuning.noise, len(sensors.labels), f"of {labels}")
        parameters = {
            "noise": Parameter(noise, f"standard deviation of the noise on {labels}"),
            "sample_time": Parameter(tuning.sample_time, "time between independent readings", units.duration),
            **start_parameters(sensors, b, tuning.u0_size, tuning.Y0_size, tuning.u0_guess, tuning.Y0_guess),
            "disturbance": Parameter(tuning.disturbance, "size of a disturbance at the input", units.input),
            "model_error": Parameter(tuning.model_error, "share by which the model's rates may be wrong"),
        }
        readings = {name: output.signal for name, output in sensors.outputs.items()}
        return Declared({**readings, "U": ports["U"]}, outputs, parameters)

    def _bounds(self, p: Names) -> tuple[Value, Value]:
        """The lower and the upper corner of Θ."""
        raise NotImplementedError

    def _require_visible(self) -> None:
        p = named_values(self.parameters)
        require_visible(self.sensors, self._basis, p.epsilon / self.grid.length**2, *self._bounds(p))

    def with_parameters(self, **values: Any) -> Self:
        block = super().with_parameters(**values)
        if values.keys() & {"epsilon", "lambda_bounds", "b_bounds", "lam", "b"}:
            block._require_visible()
        return block

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "epsilon", "sample_time")
        require(p.noise > 0, "noise must be positive, got {}: for an exact sensor, give its resolution", p.noise)
        for name in ("u0_size", "Y0_size", "disturbance", "model_error"):
            require(getattr(p, name) >= 0, name + " must not be negative, got {}", getattr(p, name))
        most = self._basis.next_rate * p.epsilon / self.grid.length**2 / BRISK
        message = "the observer has too few modes for a lambda above {}: build it anew, on a grid that is fine enough"
        require(self._bounds(p)[1][0] <= most, message, most)

    def prepare(self, p: Names) -> dict[str, Value]:
        derived = super().prepare(p) | self._filter.prepare(p.epsilon, *self._bounds(p))
        return derived | {"rest": load_at_rest(self.rod, derived["centre"][1])}

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        return self._filter.discretize(p, dt)

    def initial_state(self, p: Names) -> Value:
        return self._filter.initial_state(p)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"first": self._filter.first_belief(u.Y_measured if self.sensors.states else None, p)}

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return self._filter.step(x, self._readings(u), u.U, p, dt)

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.derivative(x, self._readings(u), u.U, p)

    def _readings(self, u: Names) -> Value:
        return np.concatenate([getattr(u, port) for port in self.sensors.outputs])

    def _load(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.belief(x, p)[: self.rod.order]

    def _field(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.belief(x, p)[self.rod.order : DISTURBANCE]

    def _load_std(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.deviations(x, slice(self.rod.order))

    def _field_std(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.field_deviations(x, p)

    def _misfit(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._filter.misfit(x)

    def _contradicted(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.where(self._filter.is_contradicted(x), 1.0, 0.0)[()]

    def guessed_start(self, Y0: Array) -> tuple[Array, Array]:
        """The pair (Y0, u0) at the centre of the stated range, where the measured states are those of `Y0`."""
        return np.where(self._is_read, Y0, self.parameters["Y0_guess"]), self.parameters["u0_guess"]

    def extreme_starts(self, Y0: Array) -> list[tuple[Array, Array]]:
        """The pairs (Y0, u0) at the corners of the stated range, where the measured states are those of `Y0`.

        The profile is off by its whole size along the whole rod, which moves the slowest mode most.
        """
        own, (guess, profile) = self.parameters, self.guessed_start(Y0)
        sizes = np.append(np.where(self._is_read, 0.0, own["Y0_size"]), own["u0_size"])
        unknown = np.flatnonzero(sizes)
        offsets = sign_patterns(len(unknown)) @ np.diag(sizes)[unknown]
        return [(guess + offset[:-1], profile + offset[-1]) for offset in offsets]

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        yield from super().broken_premises(around)
        if not self.sensors.states and not self.rod.near_load.any():
            yield "no sensor reads the load, and it does not act on the rod, so the observer only predicts y1: read y1"
        if (plant := around.only(Plant)) and plant.rod.order == self.rod.order:
            yield from self._outside_the_range(plant)
        if around.last_of(self).get("contradicted"):
            yield (
                f"the readings contradict the observer's model (its misfit passed {CONTRADICTION}, or they put lambda "
                "or b outside the bounds), so its estimates and their deviations cannot be trusted: check the sensors, "
                "the noise and the model, and declare any disturbance or model_error"
            )

    def _outside_the_range(self, plant: Plant) -> Iterator[str]:
        true, own = plant.parameters, self.parameters
        guess, profile = self.guessed_start(true["Y0"])
        if plant.grid != self.grid:
            profile = interpolation(self.grid, plant.grid.points) @ profile
        for name, off in (("Y0", np.abs(true["Y0"] - guess)), ("u0", np.abs(true["u0"] - profile))):
            rounding = 1e-9 * (own[f"{name}_size"] + np.abs(true[name]))
            if np.any(off > own[f"{name}_size"] + rounding):
                yield (
                    f"the plant's {name} is off the observer's guess by up to {off.max():.4g}, which is more than "
                    f"{name}_size, so no design covers this start: raise {name}_size"
                )
