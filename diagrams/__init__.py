"""Diagrams, their engines and results, and scenarios."""

from ._diagram import Diagram
from ._figures import plot, plot_field
from ._linearize import LinearModel, linearize
from ._result import Diverged, Result
from ._scenario import Scenario

__all__ = ["Diagram", "Diverged", "LinearModel", "Result", "Scenario", "linearize", "plot", "plot_field"]
