"""The observed loop on random plants, starts and seeds, after the automatic design. docs/sensors.md has the figures.

python benchmarks/observer.py [RUNS [NAME ...]]
"""

import sys
import time
import warnings
from importlib import resources

import numpy as np

from safecascade import Scenario
from safecascade.diagrams import Diverged

AUTOMATIC = {"delta.M": "auto", "delta.floor": "auto", "sensors.load": ["y1"]}
TWO_SENSORS = AUTOMATIC | {"sensors.rod": [0], "sensors.noise": 0.01}
Y1_ALONE = TWO_SENSORS | {"sensors.rod": []}
HEATER = resources.files("safecascade.scenarios") / "templates" / "heater.toml"
CASES = {
    "case1": ("case1-unsafe", TWO_SENSORS),
    "case2": ("case2-unsafe", TWO_SENSORS),
    "case1-y1": ("case1-unsafe", Y1_ALONE),
    "case2-y1": ("case2-unsafe", Y1_ALONE),
    "heater": (HEATER, AUTOMATIC | {"sensors.rod": [0.3], "sensors.noise": 0.05}),
}


def drawn(loop, random):
    """A plant in Θ, a seed for each noise, and a start in the stated range: five cosines scaled to the full size."""
    observer, true = loop["observer"], loop["plant"].parameters
    own, grid = observer.parameters, observer.grid
    guess, profile = observer.guessed_start(true["Y0"])
    hidden = ~np.isin(np.arange(len(guess)), observer.sensors.states)
    shape = random.normal(size=5) @ np.cos(np.pi * np.outer(np.arange(5), grid.points / grid.length))
    return {
        "plant.lam": random.uniform(*own["lambda_bounds"]),
        "plant.b": random.uniform(*own["b_bounds"]),
        "plant.Y0": guess + hidden * own["Y0_size"] * random.uniform(-1, 1, len(guess)),
        "plant.u0": profile + own["u0_size"] * shape / np.abs(shape).max(),
    } | {f"{name}.seed": random.integers(10**9) for name in ("noise_Y", "noise_u") if name in loop}


def measure(name, runs):
    began = time.process_time()
    scenario, notes = Scenario(*CASES[name]).settled("compiled")
    print(f"{name}: M = {scenario['delta.M']:.5g}, floor = {scenario['delta.floor']:.3g}", end="")
    print(f", designed in {time.process_time() - began:.0f} s of CPU", notes["M_choice"], sep="\n  ", flush=True)

    loop, random, rows = scenario.draft(), np.random.default_rng(1), []
    every = round(scenario["identifier.period"] / scenario.step)
    stop = max(scenario.stop, 10 * scenario["identifier.period"])
    record = ["observer.lambda_hat", "observer.b_hat", "observer.contradicted", "barrier.h", "plant.Y"]
    for _ in range(runs):
        changes = drawn(loop, random)
        try:
            result = loop.with_parameters(changes).simulate(
                stop, scenario.step, engine="compiled", record=record, record_every=every
            )
        except Diverged:
            rows.append([0, np.inf, np.inf, np.inf, 1])
            continue
        errors = [abs(result[f"observer.{a}_hat"][1] - changes[f"plant.{b}"]) for a, b in (("lambda", "lam"), "bb")]
        last_h = loop["barrier"].h(result["plant.Y"][-1, 0], result.time[-1])
        rows.append([result.safe, last_h, *errors, result["observer.contradicted"][-1]])
    safe, last_h, of_lambda, of_b, alarms = np.array(rows, dtype=float).T
    print(f"  {safe.sum():.0f} of {runs} safe, {alarms.sum():.0f} contradicted; h at t = {stop:g}: {last_h.max():.3g}")
    print(f"  at the first update, both within 0.05 in {np.mean(np.maximum(of_lambda, of_b) <= 0.05):.1%}")
    for label, errors in (("lambda", of_lambda), ("b", of_b)):
        print(f"  error in {label}: median {np.median(errors):.2g}, largest {errors.max():.2g}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or CASES:
        measure(name, int(sys.argv[1]) if sys.argv[1:] else 1000)
