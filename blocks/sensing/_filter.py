"""The equations of the extended Kalman filter: its start, and how it takes in readings."""

import numpy as np

from safecascade.core import Names, StateLayout, Value, quadrature, smooth

from ._basis import Basis
from ._misfit import Misfit
from ._prediction import DISTURBANCE, LAMBDA, PARAMETERS, Prediction
from ._sensors import Sensors
from ._start import profile_correlation

#: The grid and the fixed step are trusted with a value of the rod to this share of its distance from the ambient value.
_GRID_ERROR = 1e-3
#: The filter's own λ and b stay within so many half-widths of the centre of Θ, whatever the readings say.
_FURTHEST = 5


class Filter:
    """The state x has these parts. `Prediction` says what the belief and its error consist of.

    - change: the belief, less the first one. That is a held value, because it depends on the first readings.
    - covariance: the upper triangle of the error's, so that rounding cannot make it lopsided.
    - roughness: a bound on what is left of the part of the initial profile that the basis cannot describe.
    - misfit: the running means of `Misfit`.
    """

    def __init__(self, sensors: Sensors, basis: Basis) -> None:
        self._rod, self._grid, self._basis = sensors.rod, sensors.grid, basis
        self._prediction = prediction = Prediction(sensors.rod, sensors.grid, basis)
        self._reading = np.pad(sensors.matrix, ((0, 0), (0, 3)))
        self._error_reading = self._reading @ prediction.lift
        count, of_load = len(self._reading), len(sensors.states)
        self._on_rod = 1.0 * (np.arange(count) >= of_load)
        self._is_read = np.isin(np.arange(sensors.rod.order), sensors.states)
        reads = self._reading[:of_load, : sensors.rod.order].T
        #: The matrix that takes the readings of the load to Y. Several sensors on one state are averaged.
        self._to_load = reads / np.maximum(reads.sum(axis=1, keepdims=True), 1)
        self._field = slice(sensors.rod.order, DISTURBANCE)
        self._weights = quadrature(sensors.grid)[1][: sensors.grid.size]
        self._misfit = Misfit(count)

        rows, columns = np.triu_indices(prediction.error_size)
        self._triangle = rows * prediction.error_size + columns
        self._square = np.zeros((prediction.error_size, prediction.error_size), dtype=int)
        self._square[rows, columns] = self._square[columns, rows] = np.arange(len(rows))
        self._diagonal = np.diagonal(self._square).copy()
        self._state = StateLayout(change=prediction.size, covariance=len(rows), roughness=(), misfit=self._misfit.size)

    def prepare(self, epsilon: Value, low: Value, high: Value) -> dict[str, Value]:
        """For Θ from the corner `low` to the corner `high`."""
        diffusion, centre = epsilon / self._grid.length**2, (low + high) / 2
        return self._prediction.prepare(diffusion, centre) | {
            "diffusion": diffusion,
            "centre": centre,
            "half_width": (high - low) / 2,
            "smoothing": diffusion * self._basis.next_rate - high[0],  # the least rate at which the roughness fades
        }

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        # A reading that is held over several steps must count only once.
        repeats = np.maximum(p.sample_time / dt, 1.0)
        return self._prediction.discretize(p, dt) | {"repeats": repeats, "smoothed": np.exp(-p.smoothing * dt)}

    def initial_state(self, p: Names) -> Value:
        """Each stated size, and each half-width of Θ, is taken for a standard deviation."""
        n, to_shapes = self._rod.order, self._basis.project[:, self._rod.order :]
        of_profile = np.pad(to_shapes @ profile_correlation(self._grid) @ to_shapes.T, (0, 3))
        of_load = np.where(self._is_read, self._with_readings(p.noise), p.Y0_size)
        others = np.concatenate([of_load, np.zeros(len(to_shapes) - n), (p.disturbance,), p.half_width])
        return self._state.pack(
            change=np.zeros(self._prediction.size),
            covariance=(p.u0_size**2 * of_profile + np.diag(others**2)).ravel()[self._triangle],
            roughness=p.u0_size,
            misfit=self._misfit.initial_state(),
        )

    def first_belief(self, load_readings: Value, p: Names) -> Value:
        Y = np.where(self._is_read, self._with_readings(load_readings), p.Y0_guess)
        return np.concatenate([Y, p.u0_guess, np.zeros(3)])

    def _with_readings(self, readings: Value) -> Value:
        """Y as the readings have it, with 0 for a state that has no sensor."""
        count = self._to_load.shape[1]
        return self._to_load @ readings[:count] if count else np.zeros(self._rod.order)

    def step(self, x: Value, readings: Value, U: Value, p: Names, dt: Value) -> Value:
        """Take in the readings, and then predict."""
        state = self._state.unpack(x)
        belief, covariance = p.first + state.change, state.covariance[self._square]
        differences, variances = self._compared(belief, readings, state.roughness, p)

        # The noises are independent, so the readings can be taken in one at a time, with no matrix to invert.
        correction, surprises = np.zeros(len(covariance)), []
        for row, difference, variance in zip(self._error_reading, differences, variances, strict=True):
            shared = covariance @ row
            doubt, innovation = abs(row @ shared), difference - row @ correction
            gain = shared / (doubt + p.repeats * variance)
            correction, covariance = correction + gain * innovation, covariance - gain[:, None] * shared
            surprises.append(innovation / np.sqrt(doubt + variance))
        belief, furthest = belief + self._prediction.lift @ correction, _FURTHEST * p.half_width
        belief = np.concatenate([belief[:LAMBDA], np.minimum(np.maximum(belief[PARAMETERS], -furthest), furthest)])

        belief, covariance = self._prediction.step(belief, covariance, U, p, dt)
        return self._state.pack(
            change=belief - p.first,
            covariance=covariance.ravel()[self._triangle],
            roughness=p.smoothed * state.roughness,
            misfit=state.misfit + self._misfit.per_reading(state.misfit, np.array(surprises)) / p.repeats,
        )

    def derivative(self, x: Value, readings: Value, U: Value, p: Names) -> Value:
        """The Kalman-Bucy filter, for noise that is fresh once in each sample time."""
        state = self._state.unpack(x)
        belief, covariance = p.first + state.change, state.covariance[self._square]
        differences, variances = self._compared(belief, readings, state.roughness, p)
        shared = covariance @ self._error_reading.T
        with smooth():
            # The doubt belongs to the gain of the sampled filter. Here it keeps the equations from getting stiffer
            # than one reading in each sample time warrants.
            spreads = np.abs(np.sum(self._error_reading.T * shared, axis=0)) + variances
            belief_rate, covariance_rate = self._prediction.rate(belief, covariance, U, p)
            misfit = self._misfit.per_reading(state.misfit, differences / np.sqrt(spreads))
        gain = shared / (spreads * p.sample_time)
        return self._state.pack(
            change=belief_rate + self._prediction.lift @ (gain @ differences),
            covariance=(covariance_rate - gain @ shared.T).ravel()[self._triangle],
            roughness=-p.smoothing * state.roughness,
            misfit=misfit / p.sample_time,
        )

    def _compared(self, belief: Value, readings: Value, roughness: Value, p: Names) -> tuple[Value, Value]:
        """By how much each reading differs from the belief, and the variance that it would have even from the truth."""
        expected = self._reading @ belief
        return readings - expected, p.noise**2 + self._on_rod * self._unmodelled(expected, belief, roughness)

    def _unmodelled(self, u: Value, belief: Value, roughness: Value) -> Value:
        """The variance of what the covariance leaves out of the error in these values of the rod."""
        # The error at a point does not vanish when u passes the ambient value there, so the whole rod counts too.
        mean_square = self._weights @ (belief[self._field] - self._rod.ambient) ** 2
        return roughness**2 + _GRID_ERROR**2 * ((u - self._rod.ambient) ** 2 + mean_square)

    # What the filter knows.

    def belief(self, x: Value, p: Names) -> Value:
        return p.first + self._state.part(x, "change")

    def deviations(self, x: Value, places: slice) -> Value:
        """The standard deviations of some elements of the error."""
        return _root(self._state.part(x, "covariance")[self._diagonal[places]])

    def field_deviations(self, x: Value, p: Names) -> Value:
        state, belief, shapes = self._state.unpack(x), self.belief(x, p), self._prediction.lift[self._field]
        described = np.sum(shapes @ state.covariance[self._square] * shapes, axis=1)
        return _root(described + self._unmodelled(belief[self._field], belief, state.roughness))

    def misfit(self, x: Value) -> Value:
        return self._misfit.level(self._state.part(x, "misfit"))

    def is_contradicted(self, x: Value) -> Value:
        return self._misfit.has_been_high(self._state.part(x, "misfit"))


def _root(variance: Value) -> Value:
    with smooth():  # only rounding makes a variance negative
        return np.sqrt(np.abs(variance))
