"""Safe adaptive boundary control of a reaction-diffusion PDE that drives an ODE, as block diagrams.

`Diagram` and `Scenario` are here. `safecascade.blocks` has the blocks, `.diagrams` the results and figures, `.fmus`
exports and imports FMUs, and `.studies` makes designs and runs checks, ablations and sweeps.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.1"
__all__ = ["Diagram", "HeatedRod", "Requirement", "Scenario"]

if TYPE_CHECKING:
    from safecascade.diagrams import Diagram, Requirement
    from safecascade.scenarios import HeatedRod, Scenario
else:

    def __getattr__(name: str) -> type:
        # On demand, so that `safecascade --help` need not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(
            import_module(".diagrams" if name in ("Diagram", "Requirement") else ".scenarios", __name__), name
        )
