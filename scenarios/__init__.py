"""The scenario file: its keys, the presets, and the wiring of the paper's loop."""

from ._fit import Fit, fit
from ._heated_rod import HeatedRod
from ._outputs import run_into as run_into
from ._readers import read_number as read_number
from ._scenario import Scenario
from ._toml import read_value as read_value

__all__ = ["Fit", "HeatedRod", "Scenario", "fit"]
