"""Blocks for any diagram: sources, arithmetic, linear systems, PID, imperfections, sensors."""

from ._arithmetic import Demux, Gain, Mux, Product, Sum, Switch
from ._delays import Delay, SampleHold
from ._function import FunctionBlock
from ._imperfections import Disturbance, Noise, RateLimiter, Saturation
from ._linear import Integrator, StateSpace, TransferFunction
from ._pid import PID
from ._sensors import PointSensors, Resample
from ._sources import Constant, Step, TimeFunction
from ._table import Table

__all__ = [
    "PID", "Constant", "Delay", "Demux", "Disturbance", "FunctionBlock", "Gain", "Integrator", "Mux", "Noise",
    "PointSensors", "Product", "RateLimiter", "Resample", "SampleHold", "Saturation", "StateSpace", "Step", "Sum",
    "Switch", "Table", "TimeFunction", "TransferFunction",
]  # fmt: skip
