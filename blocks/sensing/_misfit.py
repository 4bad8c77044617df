"""Whether the readings agree with the observer's model.

A surprise is a reading's difference from its prediction, over the standard deviation that the filter expects of it.
While the model holds, surprises are independent, with mean 0 and variance 1.
"""

import numpy as np

from safecascade.core import Names, StateLayout, Value, smooth

#: The running means forget at this count of readings.
_WINDOW = 100
#: The weight of the squared mean beside the mean square. An offset of half the noise then counts as a contradiction.
_OFFSET_WEIGHT = 12
#: Chance alone takes the misfit there only with a mean that is 6.5 of its standard deviations from 0.
CONTRADICTION = 2
_STEEPNESS = 10


class Misfit:
    """Running means of each sensor's surprises and of their squares. They are a part of the observer's state."""

    def __init__(self, sensors: int) -> None:
        self._sensors = sensors
        self._state = StateLayout(mean=sensors, mean_square=sensors, readings_above=())
        self.size = self._state.size

    def initial_state(self) -> Value:
        return self._state.pack(mean=np.zeros(self._sensors), mean_square=np.ones(self._sensors), readings_above=0.0)

    def per_reading(self, state: Value, surprises: Value) -> Value:
        """The change in the state with one reading of each sensor."""
        means = self._state.unpack(state)
        # A ramp in place of a step, so that a solver can follow it.
        above = np.minimum(np.maximum(_STEEPNESS * (_level(means) - CONTRADICTION), 0.0), 1.0)
        return self._state.pack(
            mean=(surprises - means.mean) / _WINDOW,
            mean_square=(surprises**2 - means.mean_square) / _WINDOW,
            readings_above=above,
        )

    def level(self, state: Value) -> Value:
        """The misfit of the worst sensor."""
        return _level(self._state.unpack(state))

    def has_been_high(self, state: Value) -> Value:
        """Whether the misfit has ever shown a contradiction."""
        return self._state.part(state, "readings_above") > 0.5


def _level(means: Names) -> Value:
    with smooth():
        return np.sqrt(abs((means.mean_square + _OFFSET_WEIGHT * means.mean**2).max()))
