"""The paper's loop: the plant, the barrier, δ, the identifier and the controller."""

from ._barrier import Barrier, design_ports
from ._controller import DELTA, ESTIMATES, Backstepping, Controller, require_slower
from ._delta import Delta
from ._estimator import Estimator
from ._identifier import Identifier
from ._plant import Plant

__all__ = [
    "DELTA", "ESTIMATES", "Backstepping", "Barrier", "Controller", "Delta", "Estimator", "Identifier", "Plant",
    "design_ports", "require_slower",
]  # fmt: skip
