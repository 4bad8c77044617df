"""A whole loop as FMUs, with the files that wire them in other tools: SSP and Modelica."""

from ._system import export_system, first_values

__all__ = ["export_system", "first_values"]
