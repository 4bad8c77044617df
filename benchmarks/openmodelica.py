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


def measured(folder: Path, script: str, step: float, y1: np.ndarray, *options: str) -> str:
    """Run the program that the script has built."""
    program, column = SCRIPTS[script]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([f"./{program}", *options], cwd=folder, check=True, capture_output=True, timeout=120)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    table = pandas.read_csv(folder / f"{program}_res.csv", usecols=["time", column])
    steps = table["time"].to_numpy() / step
    on_grid = np.abs(steps - np.round(steps)) < 1e-8
    assert round(steps[-1]) == len(y1) - 1, "the run ended early"
    error = np.abs(table[column].to_numpy() - y1[np.round(steps).astype(int)])[on_grid].max() / np.abs(y1).max()
    return f"{error:.0e} | {after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f} s"


def rows(source: str, folder: Path) -> None:
    """Every script for case1-unsafe, as it is and with other parameters, and system.mos for any other scenario."""
    scenario = Scenario(source, {"simulation.record_every": 1})
    export_system(scenario, folder)
    y1 = scenario.run(engine="continuous")["plant.y1"]
    changed = scenario.with_values(CHANGES).run(engine="continuous")["plant.y1"] if source == "case1-unsafe" else None
    for script in ["system.mos"] if changed is None else SCRIPTS:
        said = subprocess.run(["omc", script], cwd=folder, check=True, capture_output=True, text=True)
        assert "The simulation finished successfully" in said.stdout, said.stdout
        print(f"| {scenario.name} | `{script}` | {measured(folder, script, scenario.step, y1)} |", flush=True)
        if changed is not None:
            figures = measured(folder, script, scenario.step, changed, f"-override={OVERRIDES[script]}")
            print(f"| {scenario.name}, six parameters overridden | `{script}` | {figures} |", flush=True)


print("| scenario | script | error | time |\n| --- | --- | --- | --- |")
for name in sys.argv[1:] or ["case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe"]:
    with tempfile.TemporaryDirectory() as scratch:
        rows(name, Path(scratch))
