"""FMU and SSP export, and an FMU as a block."""

from ._block import FMUBlock
from ._export import export_fmu
from ._system import export_system

__all__ = ["FMUBlock", "export_fmu", "export_system"]
