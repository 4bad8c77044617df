"""Diagrams, their requirements, their results and their figures. This is the users' surface of the layer."""

from typing import TYPE_CHECKING

from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.model import Requirement
from safecascade.diagrams.results import Diverged, Result, plot, plot_field

from ._linearize import LinearModel, linearize

if TYPE_CHECKING:
    from safecascade.scenarios import Scenario
else:

    def __getattr__(name: str) -> type:
        # Scenarios stand in a higher layer. Their released import path is served on demand.
        if name == "Scenario":
            from safecascade.scenarios import Scenario

            return Scenario
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Diagram", "Diverged", "LinearModel", "Requirement", "Result", "Scenario", "linearize", "plot", "plot_field",
]  # fmt: skip
