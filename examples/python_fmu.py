"""A block that cannot be traced, because it calls SciPy and branches, still exports through pythonfmu."""

from typing import Any

from scipy.special import erf

from safecascade.blocks import FunctionBlock
from safecascade.diagrams import Scenario
from safecascade.fmus import FMUBlock, export_fmu


def soft_limit(t: float, x: Any, u: Any, p: Any) -> float:
    if abs(u.command) < 1:
        return u.command
    return p.limit * erf(0.886 * u.command / p.limit)


valve = FunctionBlock(inputs=["command"], parameters={"limit": 4000}, outputs={"applied": soft_limit})
path = export_fmu(valve, "out/valve.fmu", backend="pythonfmu")

result = Scenario("case1-unsafe").diagram().insert("controller.U", valve=FMUBlock(path)).simulate(4, 1e-3)
print(f"{result.summary['verdict']}; the input peaks at {result.summary['peak_U']:.0f}")
