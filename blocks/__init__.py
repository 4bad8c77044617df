"""Every block, and all that is needed to write one. This is the users' surface of the layer."""

from safecascade.blocks.alternatives import FixedEstimate, GradientIdentifier, StabilizingController, TaylorController
from safecascade.blocks.cascade import Barrier, Controller, Delta, Identifier, Plant
from safecascade.blocks.general import (
    Constant,
    Delay,
    Disturbance,
    FunctionBlock,
    Gain,
    Noise,
    PointSensors,
    Resample,
    SampleHold,
    Saturation,
    StateSpace,
    Sum,
    TimeFunction,
)
from safecascade.blocks.maths import series_terms
from safecascade.core import (
    Block,
    Field,
    Grid,
    GuaranteeWarning,
    InputError,
    Output,
    Parameter,
    Scalar,
    StateLayout,
    TraceError,
    Vector,
    WiringError,
    require,
    smooth,
    when,
)

__all__ = [
    "Barrier", "Block", "Constant", "Controller", "Delay", "Delta", "Disturbance", "Field", "FixedEstimate",
    "FunctionBlock", "Gain", "GradientIdentifier", "Grid", "GuaranteeWarning", "Identifier", "InputError",
    "Noise", "Output", "Parameter", "Plant", "PointSensors", "Resample", "SampleHold", "Saturation", "Scalar",
    "StabilizingController", "StateLayout", "StateSpace", "Sum", "TaylorController", "TimeFunction",
    "TraceError", "Vector", "WiringError", "require", "series_terms", "smooth", "when",
]  # fmt: skip
