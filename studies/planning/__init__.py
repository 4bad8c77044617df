"""Planning δ by linear programming, so that a loop keeps its input and its other signals within limits."""

from ._plan import Infeasible, Plan
from ._study import plan_delta

__all__ = ["Infeasible", "Plan", "plan_delta"]
