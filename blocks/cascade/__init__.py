"""The paper's loop: the plant, the barrier, δ, the identifier and the controller."""

from ._barrier import Barrier
from ._controller import Backstepping, Controller, Feedback, require_slower
from ._delta import Delta
from ._estimator import Estimator, Prior
from ._identifier import Identifier
from ._planned import KNOTS, PlannedDelta
from ._plant import Plant, RodFeedback, intervals_needed
from ._regression import WEIGHTS, Regression
from ._signals import delta_port, design_ports, diffusivity, estimate_ports, plant_ports

__all__ = [
    "KNOTS", "WEIGHTS", "Backstepping", "Barrier", "Controller", "Delta", "Estimator", "Feedback", "Identifier",
    "PlannedDelta", "Plant", "Prior", "Regression", "RodFeedback", "delta_port", "design_ports", "diffusivity",
    "estimate_ports", "intervals_needed", "plant_ports", "require_slower",
]  # fmt: skip
