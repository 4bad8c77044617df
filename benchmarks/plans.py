"""The table of docs/plan.md: how long each plan takes, and how it does on 1,000 plants that it was not made on."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from safecascade import Scenario
from safecascade.studies import plan_delta

HEATER = Path(__file__).parents[1] / "tests" / "reference" / "rods" / "heater-in-si.toml"
REQUESTS = {
    "case1-nominal": ("case1-unsafe", False, [-20, 20]),
    "case2-nominal": ("case2-unsafe", False, [-35, 35]),
    "heater": (HEATER, False, [0, 300]),
    "case1-adaptive": ("case1-unsafe", True, [-200, 200]),
    "case2-adaptive": ("case2-unsafe", True, [-350, 350]),
}


def cpu_seconds() -> float:
    """Of this process and of the compiler."""
    return sum(os.times()[:4])


def measure(name: str, source: str | Path, adaptive: bool, limits: list[int]) -> None:
    scenario = Scenario(source, {"identifier.enabled": adaptive, "delta.law": "planned", "limits.input": limits})
    began = cpu_seconds()
    plan = plan_delta(scenario)
    seconds = cpu_seconds() - began
    loop, plants = plan.applied_to(scenario.draft()), [{}]
    if adaptive:
        drawn = np.random.default_rng(2024).uniform([8, 3], [12, 7], (1_000, 2))
        plants = [{"plant.lam": lam, "plant.b": b} for lam, b in drawn]
    safe, lowest, highest = 0, np.inf, -np.inf
    for plant in plants:
        run = loop.with_parameters(plant).simulate(3 * scenario.stop, scenario.step, engine="compiled")
        safe += run.safe
        lowest, highest = min(lowest, run["controller.U"].min()), max(highest, run["controller.U"].max())
    print(f"{name}: planned in {seconds:.1f} s; {safe} of {len(plants)} safe; commands {lowest:.2f} to {highest:.2f}")
    if source == HEATER:
        y1 = run["plant.y1"]
        print(f"  within 1 K from t = {run.time[y1 < 39][-1] + scenario.step:g}; y1 at most {y1.max():.6f}")


if __name__ == "__main__":
    for name in sys.argv[1:] or REQUESTS:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            os.environ["SAFECASCADE_CACHE"] = folder  # so that the time includes compiling
            measure(name, *REQUESTS[name])
