"""How often the 95% intervals of `fit` hold the truth, and how its time grows with the rows.

    python benchmarks/fitting.py [COUNT]

The logs come from the plant block's own exact steps, on twice the intervals that the fit starts with. Plants, guesses,
inputs, offsets and noise are random. The noise takes turns among five kinds.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas
from scipy.signal import lfilter

from safecascade import Diagram, Scenario
from safecascade.blocks import Grid, Plant, Rod, TimeFunction
from safecascade.core import interpolation
from safecascade.scenarios import fit

NOISES = ("white", "correlated", "slow", "shared", "white and drift")
PLANTS = ("bare rod", "heater", "unstable loop", "oscillating load")


def noise(kind, random, shape):
    def lagged(correlation, columns):
        white = random.normal(size=(shape[0] + 1000, columns))
        return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)[1000:]

    if kind == "shared":
        return lagged(0.9, 1) + 0.3 * lagged(0, shape[1])
    if kind == "white and drift":
        return lagged(0, shape[1]) + 0.5 * lagged(0.98, shape[1])
    return lagged({"white": 0, "correlated": 0.8, "slow": 0.97}[kind], shape[1])


def open_loop(plant, random, duration):
    """The response to 25 random levels, from a random profile."""
    levels = random.normal(size=26) + 2
    structure = {key: plant[key] for key in ("near_loss", "near_load", "input") if key in plant}
    block = Plant(
        rod=Rod(plant["A"], **structure),
        b=plant["b"],
        epsilon=plant["epsilon"],
        lam=plant["lambda"],
        Y0=random.normal(size=len(plant["A"])) / 10,
        u0=f"{random.normal() / 5:.3f} * cos(4 * x / {plant['length']})",
        grid=Grid("spectral", 40, plant["length"]),
    )
    source = TimeFunction(lambda t: levels[int(25 * t / duration + 1e-9)])
    run = Diagram(source=source, plant=block).connect("source.y", "plant.U").simulate(duration, duration / 800)
    return run, run["source.y"], block.grid


def experiment(kind, random):
    """The true plant, the keys to fit, and the run with its input and grid."""
    spread = random.uniform(0.7, 1.4, size=3)
    if kind == "unstable loop":
        plant = {"A": [[0, 1], [2, -1]], "b": 5 * spread[0], "epsilon": 1, "lambda": 10 * spread[1], "length": 1}
        changes = {f"plant.{key}": value for key, value in plant.items()} | {"identifier.enabled": False}
        loop = Scenario("case1-unsafe", changes | {"simulation.stop": 2, "simulation.step": 2e-3, "grid.intervals": 40})
        run = loop.run()
        return plant, ["epsilon", "lambda", "b"], run, run["controller.U"], Grid("spectral", 40)
    if kind == "oscillating load":
        plant = {"A": [[0, 1], [-9, -0.5]], "b": 5 * spread[0], "epsilon": spread[1], "lambda": spread[2], "length": 1}
        return plant, ["epsilon", "lambda", "b"], *open_loop(plant, random, 16)
    plant = {"A": [[-0.01]], "b": 0.01 * spread[0], "epsilon": 1e-4 * spread[1], "lambda": -2e-3 * spread[2]}
    if kind == "heater":
        plant |= {"length": 0.2, "near_loss": 10, "near_load": [-10], "input": "flux"}
        return plant, ["epsilon", "lambda", "b", "near_loss"], *open_loop(plant, random, 4000)
    return plant | {"length": 0.2}, ["epsilon", "lambda"], *open_loop(plant | {"length": 0.2}, random, 2400)


def one_log(seed):
    random = np.random.default_rng(seed)
    kind, colour = PLANTS[seed % len(PLANTS)], NOISES[seed % len(NOISES)]
    plant, free, run, U, grid = experiment(kind, random)
    places = {"a": random.uniform(0, 0.3) * plant["length"], "c": random.uniform(0.5, 0.8) * plant["length"]}
    load = {} if kind == "bare rod" else {"y": "y1"}
    clean = run["plant.u"] @ interpolation(grid, np.array([*places.values()])).T
    clean = np.column_stack([clean, run["plant.y1"]])[:, : 2 + len(load)]
    readings = clean + clean.std(axis=0) * (
        0.02 * noise(colour, random, clean.shape) + random.normal(size=len(clean.T))
    )
    log = pandas.DataFrame({"t": run.time, "U": U} | dict(zip([*places, *load], readings.T, strict=True)))
    guesses = {key: plant[key] * np.exp(random.uniform(-1.2, 1.2)) for key in free} | {"lambda": 0}
    keys = {"time": "t", "input": "U", "rod": places, "load": load, "free": [f"plant.{key}" for key in free]}
    found = fit({"plant": plant | guesses, "log": keys}, log)
    for key in free:
        own = found[f"plant.{key}"]
        holds = own.determined and own.low <= plant[key] <= own.high
        error = (own.value - plant[key]) / ((own.high - own.low) / 2) if own.determined else np.nan
        yield {"seed": seed, "plant": kind, "noise": colour, "key": key, "holds": holds, "error": error}


def coverage(count):
    table = pandas.DataFrame(row for seed in range(count) for row in one_log(seed))
    print(f"{table.holds.sum()} of {len(table)} intervals hold the truth; {table.error.isna().sum()} keys got none")
    print(
        f"the worst error is {table.error.abs().max():.2f} half-widths, in log {table.seed[table.error.abs().idxmax()]}"
    )
    for column in ("key", "plant", "noise"):
        groups = table.groupby(column)
        print(pandas.DataFrame({"holds": groups.holds.mean(), "error/half-width": groups.error.std()}).round(2))


def growth():
    """A rod of unit length, diffusivity and no reaction answers U = e^(it) with cosh(kx)/cosh(k), where k² = i."""
    keys = {"time": "t", "input": "U", "rod": {"a": 0.2, "c": 0.7}, "free": ["plant.epsilon", "plant.lambda"]}
    for rows in (10_000, 100_000, 1_000_000):
        t, random, k = np.linspace(0, 100, rows), np.random.default_rng(0), np.sqrt(1j)
        waves = {name: (np.cosh(k * x) / np.cosh(k) * np.exp(1j * t)).real for name, x in keys["rod"].items()}
        log = pandas.DataFrame(
            {"t": t, "U": np.cos(t)} | {n: w + random.normal(0, 0.01, rows) for n, w in waves.items()}
        )
        tracemalloc.start()
        began = time.process_time()
        fit({"plant": {"epsilon": 3, "lambda": 1}, "log": keys}, log)
        print(f"{rows:,} rows: {time.process_time() - began:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    growth()
