"""Safe adaptive boundary control of a reaction-diffusion PDE that drives an ODE, as block diagrams.

`safecascade.blocks` has the blocks, `.diagrams` wires and runs them, `.fmus` exports and imports FMUs, and
`.studies` chooses M and runs checks, ablations and sweeps. This module imports none of them.
"""

__version__ = "0.1.0"
