"""Swap a plant FMU into the loop. This one is made here; yours may come from Modelica or Simulink."""

from safecascade.blocks import Field, Grid
from safecascade.diagrams import Scenario
from safecascade.fmus import FMUBlock, export_fmu

loop = Scenario("case1-unsafe").diagram()
path = export_fmu(loop["plant"], "out/rod.fmu")

# `types` says on which nodes the FMU gives the field. `ports` could gather variables with other names.
rod = FMUBlock(path, parameters={"lambda": 11.5}, types={"u": Field(Grid("spectral", 20))})
result = loop.swap(plant=rod).simulate(4, 1e-3)
print(f"{result.summary['verdict']}; identified lambda = {result.summary['lambda_hat']:.3f}")
