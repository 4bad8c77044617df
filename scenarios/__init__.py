"""The scenario file: its keys, the presets, and the wiring of the paper's loop."""

from safecascade.scenarios.reading import read_number as read_number
from safecascade.scenarios.reading import read_value as read_value
from safecascade.scenarios.thermal import HeatedRod

from ._fit import Fit, fit
from ._outputs import run_into as run_into
from ._scenario import Scenario

__all__ = ["Fit", "HeatedRod", "Scenario", "fit"]
