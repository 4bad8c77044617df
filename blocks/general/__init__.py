"""Blocks for any diagram: sources, arithmetic, linear systems, imperfections, sensors."""

from ._basic import Constant, Gain, StateSpace, Sum, TimeFunction
from ._function import FunctionBlock
from ._imperfections import Delay, Disturbance, Noise, SampleHold, Saturation
from ._sensors import PointSensors, Resample

__all__ = [
    "Constant", "Delay", "Disturbance", "FunctionBlock", "Gain", "Noise", "PointSensors", "Resample", "SampleHold",
    "Saturation", "StateSpace", "Sum", "TimeFunction",
]  # fmt: skip
