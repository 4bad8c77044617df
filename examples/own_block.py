"""A block of your own: how slow may the actuator be?"""

from safecascade.blocks import FunctionBlock
from safecascade.diagrams import Scenario

lag = FunctionBlock(
    inputs=["command"],
    parameters={"tau": 0.002},
    x0=[0.0],
    derivative=lambda t, x, u, p: (u.command - x) / p.tau,
    outputs={"applied": lambda t, x, u, p: x[0]},
)
loop = Scenario("case1-unsafe").diagram().insert("controller.U", actuator=lag)

for tau in (0.002, 0.02, 0.05):
    result = loop.with_parameters({"actuator.tau": tau}).simulate(4, 1e-3)
    print(f"tau = {tau}: {result.summary['verdict']}, {result.summary['reason']}")
