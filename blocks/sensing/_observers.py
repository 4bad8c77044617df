"""The two observers: one that also estimates λ and b, and one that is told them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import Estimator, Prior, diffusivity, estimate_ports
from safecascade.core import (
    InputError,
    Names,
    Output,
    Parameter,
    Surroundings,
    Value,
    number,
    require_positive,
    vector,
)

from ._kalman import KalmanObserver, Tuning
from ._prediction import PARAMETERS
from ._sensors import Sensors

#: The readings put a parameter outside Θ once the filter has it there by so many standard deviations, plus this
#: share of the half-width for the error of the fixed step.
_OUTSIDE_DEVIATIONS, _OUTSIDE_SHARE = 6, 0.02


class Observer(KalmanObserver, Estimator):
    """Estimates Y, u, λ and b from a few sensors and U. It takes the place of the `Identifier`.

    Its inputs are the outputs of `sensors`, and `U`. Its outputs `Y` and `u` feed the barrier and the controller.
    `lambda_hat` and `b_hat` are `lambda0` and `b0` at first, and then the filter's values, projected on Θ, once in each
    `period`. `Y_std`, `u_std`, `lambda_std` and `b_std` are the standard deviations that the filter ascribes to its
    errors. `misfit` is about 1 while the readings agree with the model, and `contradicted` is 1 once they have not.

    The filter converges without proof, so safety rests on `check`. docs/sensors.md says what is guaranteed.

    Args:
        sensors: What is read. The observer works on this block's rod and grid.
        noise: The standard deviation of a reading's noise: one number, or one for each reading, the load's first.
        sample_time: The time between independent readings; mostly the step of the run.
        u0_size: The most by which the initial profile may be off `u0_guess`, at any point.
        Y0_size: The same for the states that no sensor reads: one number, or one for each row of A.
        u0_guess: A number, an expression in x, or the values at the grid's points. By default the ambient value.
        Y0_guess: By default the state in which the load rests while the rod is at the ambient value.
        disturbance: The size of an unknown signal that is added to U on its way to the plant.
        model_error: The share by which the model's rates may be wrong, such as 0.05 for a real rig.

    Raises:
        InputError: If the sensors cannot see a mode that does not decay. The message names sensors that can.
    """

    def __init__(
        self,
        sensors: Sensors,
        *,
        epsilon: float,
        lambda_bounds: ArrayLike,
        b_bounds: ArrayLike,
        lambda0: float,
        b0: float,
        period: float,
        noise: ArrayLike,
        sample_time: float,
        u0_size: float,
        Y0_size: ArrayLike | None = None,
        u0_guess: str | ArrayLike | None = None,
        Y0_guess: ArrayLike | None = None,
        disturbance: float = 0.0,
        model_error: float = 0.0,
    ) -> None:
        highest_lambda = vector("lambda_bounds", lambda_bounds, 2, "lower, upper").max()
        middle_b = vector("b_bounds", b_bounds, 2, "lower, upper").mean()
        tuning = Tuning(noise, sample_time, u0_size, Y0_size, u0_guess, Y0_guess, disturbance, model_error)
        inputs, outputs, parameters = self._declare(_checked(sensors), epsilon, highest_lambda, middle_b, tuning)
        rod = sensors.rod
        for index, (name, port) in enumerate(zip(("lambda", "b"), estimate_ports(rod.units).values(), strict=True)):
            deviation = replace(port, description=f"standard deviation of the error in {name}_hat")
            outputs[f"{name}_std"] = Output(deviation, partial(self._held_deviation, index))
        parameters["period"] = Parameter(period, "time T between updates", rod.units.duration)
        prior = Prior(lambda_bounds, b_bounds, lambda0, b0)
        super().__init__(rod, epsilon, sensors.grid, prior, inputs=inputs, outputs=outputs, **parameters)
        self._require_visible()

    def _bounds(self, p: Names) -> tuple[Value, Value]:
        low, high = np.column_stack([p.lambda_bounds, p.b_bounds])
        return low, high

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "period")

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        first = {"estimate": np.stack([p.lambda0, p.b0]), "deviation": p.half_width, "outside": 0.0}
        return super().start(t, x, u, p) | first

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return p.period, p.period

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        """Hand on the filter's λ and b. As with the identifier, the controller's gains change only now."""
        off_centre, deviation = self._filter.belief(x, p)[PARAMETERS], self._filter.deviations(x, PARAMETERS)
        allowed = (1 + _OUTSIDE_SHARE) * p.half_width + _OUTSIDE_DEVIATIONS * deviation
        outside = np.any((np.abs(off_centre) > allowed) & (p.half_width > 0))
        return x, {
            "estimate": np.clip(p.centre + off_centre, p.low, p.high),
            "deviation": deviation,
            "outside": np.where(outside, 1.0, p.outside)[()],
        }

    def _estimates(self, x: Value, p: Names) -> Value:
        return p.estimate

    def _held_deviation(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.deviation[index]

    def _contradicted(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.where(p.outside > 0, 1.0, super()._contradicted(t, x, u, p))[()]

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        yield from super().broken_premises(around)
        period = self.parameters["period"]
        if around.owed_from and around.owed_from <= period:
            yield (
                f"t_a = {around.owed_from:g} does not exceed the observer's period, {period:g}, so the deadline comes "
                "before the first estimate: raise t_a"
            )


class StateObserver(KalmanObserver):
    """Estimates Y and u from a few sensors and U, for a plant whose `lam` and `b` are known.

    It is then a linear Kalman filter. `lambda_hat` and `b_hat` are the given values. `Observer` explains the other
    ports and arguments.
    """

    def __init__(
        self,
        sensors: Sensors,
        *,
        epsilon: float,
        lam: float,
        b: float,
        noise: ArrayLike,
        sample_time: float,
        u0_size: float,
        Y0_size: ArrayLike | None = None,
        u0_guess: str | ArrayLike | None = None,
        Y0_guess: ArrayLike | None = None,
        disturbance: float = 0.0,
        model_error: float = 0.0,
    ) -> None:
        tuning = Tuning(noise, sample_time, u0_size, Y0_size, u0_guess, Y0_guess, disturbance, model_error)
        declared = self._declare(_checked(sensors), epsilon, number("lam", lam), number("b", b), tuning)
        units = sensors.rod.units
        lambda_hat, b_hat = estimate_ports(units).values()
        known = {"lambda_hat": Output(lambda_hat, self._lambda), "b_hat": Output(b_hat, self._b)}
        model = {
            "epsilon": diffusivity(epsilon, units),
            "lam": Parameter(lam, "value taken for λ", lambda_hat.unit),
            "b": Parameter(b, "value taken for b", b_hat.unit),
        }
        super().__init__(
            inputs=declared.inputs, outputs=known | declared.outputs, parameters=model | declared.parameters
        )
        self._require_visible()

    def _bounds(self, p: Names) -> tuple[Value, Value]:
        known = np.stack([p.lam, p.b])
        return known, known

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, "b")

    def _lambda(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.lam

    def _b(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.b


def _checked(sensors: object) -> Sensors:
    if not isinstance(sensors, Sensors):
        raise InputError(f'sensors must be a Sensors block such as Sensors(A=A, load=["y1"]), got {sensors!r}')
    return sensors
