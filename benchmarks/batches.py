"""A batch of compiled runs against the same runs one by one: python benchmarks/batches.py"""

import time

from timing import best, report  # isort: skip

import contenders
import numpy as np

from safecascade.diagrams import Scenario
from safecascade.diagrams.engines import _builds, simulate_batch
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import Native

RUNS, STOP, STEP, STEPS = 64, 4, 1e-3, 4000
_builds.WORTH_LANES = 1

loop = Scenario("case1-unsafe").diagram()
loops = [loop.with_parameters({"plant.lam": lam, "plant.b": 5}) for lam in np.linspace(8, 12, RUNS)]


def singly() -> list:
    return [each.simulate(STOP, STEP, engine="compiled", record=[]).summary for each in loops]


def batched() -> list:
    return [result.summary for result in simulate_batch(map(flatten, loops), STOP, STEP)]


assert singly() == batched()
built = _builds._built[-1][1]
lanes = built.lanes_for(0)
machines = [Native(built.program, flatten(each), built.library) for each in loops[: lanes.count]]
width = len(machines[0]["y"])
rows, no_gauges = np.empty((lanes.count, STEPS, width)), np.zeros((lanes.count, 0, width + 1))
for machine in machines:
    machine.begin(STEP)
starts = [machine.memory.copy() for machine in machines]


def steps(together: bool) -> None:
    for machine, start in zip(machines, starts, strict=True):
        machine.memory[:] = start
    if together:
        lanes.advance(machines, 0, 1 / STEP, rows, width, no_gauges)
    else:
        for machine, own in zip(machines, rows, strict=True):
            machine.advance(0, 1 / STEP, own)


runs = {"singly": singly, "batched": batched, "steps": lambda: steps(False), "lanes": lambda: steps(True)}
t = best(7, time.process_time, numpy=contenders.by_numpy(), **runs)
each_step = {name: 1e9 * t[name] / (STEPS * lanes.count) for name in ("steps", "lanes")}
print(f"ns for a step of each run: alone {each_step['steps']:.0f}, in {lanes.count} lanes {each_step['lanes']:.0f}")
print(f"ms for a run with its verdict: alone {1e3 * t['singly'] / RUNS:.2f}, batched {1e3 * t['batched'] / RUNS:.2f}")
report("case1-unsafe, the steps alone: one by one / in lanes", t["steps"] / t["lanes"], least=2)
report(
    "10,000 batched runs with their verdicts, on one core / the NumPy loop",
    1e4 * t["batched"] / RUNS / t["numpy"],
    most=300,
)
