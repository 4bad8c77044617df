"""The exported scripts in omc, against the continuous engine: python benchmarks/openmodelica.py [SCENARIO ...]

It needs omc on the PATH. Each row is a Markdown row of docs/openmodelica.md.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

from safecascade import Scenario
from safecascade.fmus import export_system

#: For each script, its program and the name of y1.
SCRIPTS = {
    "system.mos": ("SafeCascade", "plant.y1"),
    "plant_and_control.mos": ("PlantAndControl", "plant.y1"),
    "example.mos": ("Example", "rod.Y[1]"),
}
CHANGES = {
    "plant.lambda": 11,
    "plant.b": 6,
    "plant.epsilon": 1.2,
    "plant.Y0[0]": -5,
    "delta.M": 5000,
    "controller.c": 9,
}
OVERRIDES = {
    "system.mos": "plant.lambda=11,plant.b=6,plant.epsilon=1.2,plant.Y0_1=-5,delta.M=5000,controller.c=9",
    "plant_and_control.mos": "plant.lambda=11,plant.b=6,plant.epsilon=1.2,plant.Y0_1=-5,"
    "control_system.delta_M=5000,control_system.controller_c=9",
    "example.mos": "rod.lambda=11,rod.b=6,rod.epsilon=1.2,rod.Y0[1]=-5,control.delta_M=5000,control.controller_c=9",
}


def measured(folder: Path, script: str, scenario: Scenario, y1: np.ndarray, *options: str) -> str:
    """Run the program that the script has built."""
    program, column = SCRIPTS[script]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([f"./{program}", *options], cwd=folder, check=True, capture_output=True, timeout=120)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    table = pandas.read_csv(folder / f"{program}_res.csv", usecols=["time", column])
    steps = table["time"].to_numpy() / scenario.step
    on_grid = np.abs(steps - np.round(steps)) < 1e-8
    assert round(steps[-1]) == len(y1) - 1, "the run ended early"
    error = np.abs(table[column].to_numpy() - y1[np.round(steps).astype(int)])[on_grid].max() / np.abs(y1).max()
    return f"{error:.0e}, {after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f} s"


def row(name: str, folder: Path, scenario: Scenario, overridden: bool) -> None:
    y1 = scenario.with_values({"simulation.record_every": 1}).run(engine="continuous")["plant.y1"]
    cells = [measured(folder, s, scenario, y1, *[f"-override={OVERRIDES[s]}"] * overridden) for s in SCRIPTS]
    print("|", " | ".join([name, *cells]), "|", flush=True)


print("| scenario |", " | ".join(f"`{script}`" for script in SCRIPTS), "|\n| --- | --- | --- | --- |")
for source in sys.argv[1:] or ["case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe"]:
    with tempfile.TemporaryDirectory() as scratch:
        scenario = Scenario(source)
        export_system(scenario, scratch)
        for script in SCRIPTS:
            said = subprocess.run(["omc", script], cwd=scratch, check=True, capture_output=True, text=True, timeout=600)
            assert "The simulation finished successfully" in said.stdout, said.stdout
        row(scenario.name, Path(scratch), scenario, overridden=False)
        if source == "case1-unsafe":
            row(
                "case1-unsafe, six parameters overridden", Path(scratch), scenario.with_values(CHANGES), overridden=True
            )
