"""Blocks and wires as a graph: building, changing, flattening and drawing it."""

from ._diagram import Diagram, alone, flatten
from ._drawing import row_order, svg
from ._recipe import Recipe, timing
from ._variations import Variations

__all__ = ["Diagram", "Recipe", "Variations", "alone", "flatten", "row_order", "svg", "timing"]
