"""FMU and SSP export, and an FMU as a block. `__all__` is the users' surface of the layer."""

from safecascade.fmus.export import export_fmu
from safecascade.fmus.importing import FMUBlock
from safecascade.fmus.systems import export_system

from ._engine import as_fmus as as_fmus

__all__ = ["FMUBlock", "export_fmu", "export_system"]
