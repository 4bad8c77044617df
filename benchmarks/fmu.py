"""A step of closed_loop.fmu, driven from C, against one of the compiled engine: python benchmarks/fmu.py"""

import subprocess
import tempfile
from pathlib import Path

from timing import best, report  # isort: skip

import fmpy

from safecascade.diagrams import Scenario
from safecascade.fmus import export_system

with tempfile.TemporaryDirectory() as scratch:
    folder, scenario = Path(scratch), Scenario("case1-unsafe")
    export_system(scenario, folder)
    unpacked = Path(fmpy.extract(folder / "closed_loop.fmu", folder / "unpacked"))
    source = Path(__file__).parents[1] / "examples" / "host.c"
    subprocess.run(["cc", "-O2", source, "-I", unpacked / "sources", "-o", folder / "host", "-ldl"], check=True)
    host = [folder / "host", *unpacked.glob("binaries/*/*"), fmpy.read_model_description(unpacked).guid, "4000", "50"]
    loop, fmu, engine = scenario.diagram(), [], []
    for _ in range(5):
        fmu.append(float(subprocess.run(host, check=True, capture_output=True).stdout.split()[1]))
        engine.append(best(3, run=lambda: loop.simulate(4, 1e-3, engine="compiled"))["run"] / 4000)
print(f"µs per step: FMU {1e6 * min(fmu):.3g}, compiled {1e6 * min(engine):.3g}")
report("closed_loop.fmu from C, a step and a read / a step of `compiled`", min(fmu) / min(engine), most=2)
