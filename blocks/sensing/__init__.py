"""Control from a few sensors: the point readings, and the observers that rebuild the whole state from them."""

from ._kalman import KalmanObserver
from ._observers import Observer, StateObserver
from ._sensors import MOST_POSITIONS, Sensors
from ._start import reach

__all__ = ["MOST_POSITIONS", "KalmanObserver", "Observer", "Sensors", "StateObserver", "reach"]
