"""Ports, grids, the block contract, and every block with its own mathematics."""

from ._barrier import Barrier
from ._basic import Constant, FixedEstimate, Gain, StateSpace, Sum, TimeFunction
from ._block import Block, Output, Parameter
from ._controller import Controller, StabilizingController
from ._delta import Delta
from ._errors import GuaranteeWarning, InputError, TraceError, WiringError
from ._function import FunctionBlock
from ._gradient import GradientIdentifier
from ._grid import Grid
from ._identifier import Identifier
from ._imperfections import Delay, Disturbance, Noise, SampleHold, Saturation
from ._kernels import series_terms
from ._logic import require, when
from ._plant import Plant
from ._ports import Field, Scalar, Vector
from ._sensors import PointSensors, Resample
from ._taylor import TaylorController

__all__ = [
    "Barrier", "Block", "Constant", "Controller", "Delay", "Delta", "Disturbance", "Field", "FixedEstimate",
    "FunctionBlock", "Gain", "GradientIdentifier", "Grid", "GuaranteeWarning", "Identifier", "InputError",
    "Noise", "Output", "Parameter", "Plant", "PointSensors", "Resample", "SampleHold", "Saturation", "Scalar",
    "StabilizingController", "StateSpace", "Sum", "TaylorController", "TimeFunction", "TraceError", "Vector",
    "WiringError", "require", "series_terms", "when",
]  # fmt: skip
