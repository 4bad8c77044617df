"""Every block, and all that is needed to write one. This is the users' surface of the layer."""

from safecascade.blocks.alternatives import (
    FixedEstimate,
    GradientIdentifier,
    LQRController,
    StabilizingController,
    TaylorController,
)
from safecascade.blocks.cascade import Barrier, Controller, Delta, Identifier, PlannedDelta, Plant
from safecascade.blocks.general import (
    PID,
    Constant,
    Delay,
    Demux,
    Disturbance,
    FunctionBlock,
    Gain,
    Integrator,
    Mux,
    Noise,
    PointSensors,
    Product,
    RateLimiter,
    Resample,
    SampleHold,
    Saturation,
    StateSpace,
    Step,
    Sum,
    Switch,
    Table,
    TimeFunction,
    TransferFunction,
)
from safecascade.blocks.maths import Rod, Units, series_terms
from safecascade.blocks.sensing import Observer, Sensors, StateObserver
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
    "PID", "Barrier", "Block", "Constant", "Controller", "Delay", "Delta", "Demux", "Disturbance", "Field",
    "FixedEstimate", "FunctionBlock", "Gain", "GradientIdentifier", "Grid", "GuaranteeWarning", "Identifier",
    "InputError", "Integrator", "LQRController", "Mux", "Noise", "Observer", "Output", "Parameter", "PlannedDelta",
    "Plant", "PointSensors", "Product", "RateLimiter", "Resample", "Rod", "SampleHold", "Saturation", "Scalar",
    "Sensors", "StabilizingController", "StateLayout", "StateObserver", "StateSpace", "Step", "Sum", "Switch",
    "Table", "TaylorController", "TimeFunction", "TraceError", "TransferFunction", "Units", "Vector", "WiringError",
    "require", "series_terms", "smooth", "when",
]  # fmt: skip
