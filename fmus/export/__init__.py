"""Blocks and diagrams as FMUs, with the files that wire them in other tools."""

from ._export import export_fmu
from ._system import export_system, first_values

__all__ = ["export_fmu", "export_system", "first_values"]
