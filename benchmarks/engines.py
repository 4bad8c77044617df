"""The engines against hand-written loops and other diagram tools: python benchmarks/engines.py"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

from timing import Run, best, report, seconds  # isort: skip

import contenders
import numpy as np
from simple_loop import STEPS

from safecascade.diagrams import Scenario

CASE = Scenario("case1-unsafe")
#: Over so many steps, the set-up of a compiled run no longer counts.
LONG = 50_000


def case(engine: str, changes: dict | None = None, **options: int) -> Run:
    scenario = CASE.with_values(changes or {})
    loop = scenario.diagram()
    return lambda: loop.simulate(scenario.stop, scenario.step, engine=engine, progress=False, **options)


def simple_loops(*peers: str) -> dict[str, Run]:
    runs = {name: getattr(contenders, f"by_{name}")() for name in ("numpy", *peers)}
    runs |= {engine: contenders.by_safecascade(engine) for engine in ("python", "compiled")}
    for name, run in runs.items():
        np.testing.assert_allclose(run(), runs["numpy"](), rtol=1e-8, err_msg=name)
    return runs


def per_step() -> None:
    """Against loops that are written by hand, in CPU time."""
    curved = {"barrier.h": "tanh(y1) + 0.5*exp(-t)"}
    moving = {"case2": Scenario("case2-unsafe"), "curved": Scenario("case1-safe", curved)}
    runs = simple_loops("c") | {"case_python": case("python"), "case_compiled": case("compiled")}
    steps = dict.fromkeys(runs, STEPS) | {"case_python": 4000, "case_compiled": 4000}
    for name, scenario in moving.items():
        runs[name], steps[name] = partial(scenario.diagram().simulate, 4, 1e-3, progress=False), 4000
    longer = {"c_long": contenders.by_c(LONG), "compiled_long": contenders.by_safecascade("compiled", LONG)}
    steps |= dict.fromkeys(longer, LONG)
    t = {name: value / steps[name] for name, value in best(9, time.process_time, **runs, **longer).items()}
    print("µs per step:", ", ".join(f"{name} {1e6 * value:.3g}" for name, value in t.items()))
    report("simple loop: `python` / NumPy", t["python"] / t["numpy"], most=2)
    report("simple loop: `compiled` / hand-written C", t["compiled"] / t["c"], most=2)
    report(f"the same over {LONG:,} steps", t["compiled_long"] / t["c_long"], most=2)
    report("case1-unsafe, per step: `python` / NumPy", t["case_python"] / t["numpy"], most=5)
    report("case2-unsafe, per step: `python` / NumPy", t["case2"] / t["numpy"], most=6)
    report("h = `tanh(y1) + 0.5*exp(-t)`, per step: `python` / NumPy", t["curved"] / t["numpy"], most=12)
    report("case1-unsafe, per step: NumPy / `compiled`", t["numpy"] / t["case_compiled"], least=12)


def peers() -> None:
    t = best(15, **simple_loops("jaxonomy", "pathsim"))
    print("µs per step:", ", ".join(f"{name} {1e6 * value / STEPS:.3g}" for name, value in t.items()))
    report("simple loop: warm jaxonomy / `compiled`", t["jaxonomy"] / t["compiled"], least=20)


def cold(code: str) -> float:
    """A new process with an empty cache, imports included."""
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"SAFECASCADE_CACHE": cache}, "cwd": Path(__file__).parent, "check": True}
        return seconds(lambda: subprocess.run([sys.executable, "-c", code], **options))


def first_compile() -> None:
    ours = "from safecascade.diagrams import Scenario; Scenario('case1-unsafe', %r).run(engine='compiled')"
    codes = ["import contenders; contenders.by_jaxonomy()()", *(ours % {"grid.intervals": n} for n in (20, 200))]
    peer, small, large = np.min([[cold(code) for code in codes] for _ in range(3)], axis=0)
    print(f"seconds to the first result: jaxonomy {peer:.2f}, 20 intervals {small:.2f}, 200 intervals {large:.2f}")
    report("first compile / jaxonomy's import and first call", small / peer, most=1)
    report("the same with 200 intervals", large / peer, most=3)


def long_runs() -> None:
    for engine in ("python", "compiled"):
        # The state is below the smallest normal number from about t = 240.
        short, long = (case(engine, {"simulation.stop": stop}, record_every=1000) for stop in (40, 400))
        # Ten short runs in a row take as long as the long one, and so meet as much of the machine's noise.
        t = best(5, short=lambda short=short: [short() for _ in range(10)], long=long)
        report(f"400 s / 40 s, `{engine}`", 10 * t["long"] / t["short"], most=11)
    peaks = []
    for stop in (40, 400):
        run = case("compiled", {"simulation.stop": stop}, record_every=25 * stop)
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    report("peak memory, 400 s / 40 s, as many rows recorded", peaks[1] / peaks[0], most=1.1)


def fine_grids() -> None:
    euler = {"grid.scheme": "finite-difference", "plant.stepper": "euler", "simulation.step": 1e-5}
    schemes = {
        "finite differences, Euler": (euler, 15),
        "finite differences, exact": ({"grid.scheme": "finite-difference"}, 100),
        "spectral, exact": ({}, 100),
    }
    for engine, steps in (("python", 4000), ("compiled", 40000)):
        for name, (changes, most) in schemes.items():
            changes = changes | {"simulation.stop": steps * changes.get("simulation.step", 1e-3)}
            t = best(3, **{f"n{n}": case(engine, changes | {"grid.intervals": n}, record_every=100) for n in (20, 200)})
            report(f"200 / 20 intervals, {name}, `{engine}`", t["n200"] / t["n20"], most=most)


if __name__ == "__main__":
    for part in (per_step, peers, first_compile, long_runs, fine_grids):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
