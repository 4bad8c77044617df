"""What the continuous engine solves with: the states as one vector, the solver, its tolerances, and events."""

from ._events import Events
from ._flow import Flow, Piece, resolution, straight
from ._solver import Solver

__all__ = ["Events", "Flow", "Piece", "Solver", "resolution", "straight"]
