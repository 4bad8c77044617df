"""One block or diagram as one FMU: its variables and dependencies, and the native and the pythonfmu back end."""

from ._export import Built, Exporter, export_fmu, model_of, time_unit_of, write_archive
from ._interface import Interface, Variable
from ._margins import with_margins
from ._units import base_unit

__all__ = [
    "Built", "Exporter", "Interface", "Variable", "base_unit", "export_fmu", "model_of", "time_unit_of",
    "with_margins", "write_archive",
]  # fmt: skip
