"""An FMU as a block."""

from ._block import FMUBlock

__all__ = ["FMUBlock"]
