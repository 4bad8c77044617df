"""A diagram flattened to blocks and wires, and the runner that calls those blocks."""

from ._model import B, Layout, Model, split
from ._requirement import Condition, Requirement
from ._runner import SLACK, Live, NotFinite, Runner, fitted, load

__all__ = [
    "SLACK", "B", "Condition", "Layout", "Live", "Model", "NotFinite", "Requirement", "Runner", "fitted", "load",
    "split",
]  # fmt: skip
