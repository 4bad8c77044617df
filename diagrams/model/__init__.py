"""A diagram flattened to blocks and wires, and the runner that calls those blocks."""

from ._flat import load
from ._live import Inputs, Live, NotFinite, Stage
from ._model import B, Layout, Model, of_structure, split
from ._requirement import Condition, Requirement
from ._runner import SLACK, Runner, Snapshot, fitted
from ._tabulated import tabulated

__all__ = [
    "SLACK",
    "B",
    "Condition",
    "Inputs",
    "Layout",
    "Live",
    "Model",
    "NotFinite",
    "Requirement",
    "Runner",
    "Snapshot",
    "Stage",
    "fitted",
    "load",
    "of_structure",
    "split",
    "tabulated",
]
