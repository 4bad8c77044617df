"""The keys `sensors.load` and `sensors.rod`: the loop runs on a few readings, through an observer."""

import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from safecascade.blocks.cascade import Plant
from safecascade.blocks.general import Noise
from safecascade.blocks.sensing import MOST_POSITIONS, KalmanObserver, Observer, Sensors, StateObserver, reach
from safecascade.core import Array, InputError, blaming, integer, vector
from safecascade.diagrams.graph import Diagram
from safecascade.scenarios.reading import Key, Values, read_formula, read_number, read_numbers, read_value, section

#: A start is taken to be unknown to at least this many times the noise.
_LEAST_SIZE = 10
#: Sensors without noise are taken to resolve this share of the start's size.
_RESOLUTION = 1e-3
#: Each of the two noises takes a seed of its own from this one.
_MOST_SEED = 10**9


def _read_states(key: str, value: Any) -> list[str]:
    if isinstance(value, str):  # from the command line, where the quotes around each name are often lost
        parsed = read_value(value)
        value = parsed if isinstance(parsed, list) else value.strip(" []").replace(",", " ").split()
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise InputError(f'{key} must be a list of states, such as ["y1"], got {reprlib.repr(value)}')
    return list(value)


KEYS = {
    "sensors.load": Key(_read_states),
    "sensors.rod": Key(read_numbers),
    "sensors.u0_guess": Key(read_formula),
    "sensors.u0_size": Key(read_number),
    "sensors.Y0_guess": Key(read_numbers),
    "sensors.Y0_size": Key(read_numbers),
    "sensors.model_error": Key(read_number),
}


def wire(loop: Diagram, values: Values) -> Diagram:
    """The loop with "sensors" and "observer" in the place of "identifier"."""
    if values["sensors.load"] is None and values["sensors.rod"] is None:
        for key in KEYS:
            if values[key] is not None:
                raise InputError(f"{key} is for an observer: say what is measured, with sensors.load or sensors.rod")
        return loop
    if values["delta.M"] == "theorem":
        raise InputError('delta.M = "theorem" needs the exact state, and an observer has only an estimate: use "auto"')
    noise, seed = values["sensors.noise"] or 0.0, values["sensors.seed"] or 0
    with blaming("sensors", [*(key.partition(".")[2] for key in KEYS), "noise", "seed"]):
        if noise < 0:
            raise InputError(f"noise must not be negative, got {noise:g}")
        seed = integer("seed", seed, 0, _MOST_SEED)
        sensors = _sensors(loop["plant"], values)
        observed = _swapped_in(loop, sensors, _observer(sensors, loop["plant"].parameters, values, noise))
    for stream, port in enumerate(sensors.outputs if noise else ()):
        name = f"noise_{port.removesuffix('_measured')}"
        observed = observed.insert(f"sensors.{port}", to=None, **{name: Noise(noise, seed=2 * seed + stream)})
    return observed


def _sensors(plant: Plant, values: Values) -> Sensors:
    """A key that is left out means everything: all states, or the whole rod."""
    load, positions = values["sensors.load"], values["sensors.rod"]
    if load is None:
        load = [f"y{i + 1}" for i in range(plant.rod.order)]
    if positions is None:
        count = min(plant.grid.size, MOST_POSITIONS)
        positions = plant.grid.points[np.linspace(0, plant.grid.size - 1, count).round().astype(int)]
    return Sensors(rod=plant.rod, grid=plant.grid, load=load, positions=vector("rod", positions))


def _observer(sensors: Sensors, plant: Values, values: Values, noise: float) -> KalmanObserver:
    """Of the true start, the observer learns only how large it is, and only if the scenario states no size."""
    given = section(values, "sensors", "u0_guess", "Y0_guess") | {
        "epsilon": plant["epsilon"],
        "sample_time": values["simulation.step"],
        "disturbance": values["disturbance.bound"] or 0.0,
        "model_error": values["sensors.model_error"] or 0.0,
    }
    if values["sensors.rod"] is None and given["u0_guess"] is None:  # the whole rod is read, so its start is known
        given["u0_guess"] = plant["u0"]
    build: Callable[..., KalmanObserver]
    if values["identifier.enabled"]:
        given |= section(values, "identifier", "lambda_bounds", "b_bounds", "lambda0", "b0", "period")
        build, b = partial(Observer, sensors, **given), max(values["identifier.b_bounds"])
    else:
        build, b = partial(StateObserver, sensors, lam=plant["lam"], b=plant["b"], **given), plant["b"]

    # The default sizes are distances from the guesses, and it is the observer that fills those in.
    unsized = build(noise=1.0, u0_size=0.0, Y0_size=values["sensors.Y0_size"] or 0.0)
    guess, profile = unsized.guessed_start(plant["Y0"])
    u0_size, per_u = values["sensors.u0_size"], reach(sensors.rod, b, 1 / values["controller.c"])
    if u0_size is None:
        u0_size = max(np.abs(plant["u0"] - profile).max(), _LEAST_SIZE * noise)
    observer = unsized.with_parameters(u0_size=u0_size)
    if values["sensors.Y0_size"] is None:
        observer = observer.with_parameters(Y0_size=np.maximum(np.abs(plant["Y0"] - guess), u0_size * per_u))
    return observer.with_parameters(noise=_assumed_noise(observer, plant, noise, per_u))


def _assumed_noise(observer: KalmanObserver, plant: Values, noise: float, per_u: Array) -> Array:
    """The noise that the filter reckons with on each reading. It cannot be none."""
    sensors = observer.sensors
    if noise:
        return np.full(len(sensors.labels), noise)
    of_rod = max(observer.parameters["u0_size"], np.abs(plant["u0"] - sensors.rod.ambient).max())
    if not of_rod:
        raise InputError(
            "the observer has no size to go by, as the rod starts at rest and the readings are exact: give "
            "sensors.noise or sensors.u0_size"
        )
    of_load = of_rod * np.where(per_u > 0, per_u, per_u.max())[list(sensors.states)]
    return _RESOLUTION * np.concatenate([of_load, np.full(len(sensors.positions), of_rod)])


def _swapped_in(loop: Diagram, sensors: Sensors, observer: KalmanObserver) -> Diagram:
    """Every block that read the plant or the identifier now reads the observer."""

    def renamed(key: str) -> str:
        return key.replace("identifier.", "observer.")

    others = {name: loop[name] for name in loop.netlist.parts if name not in ("plant", "identifier")}
    observed = Diagram(plant=loop["plant"], sensors=sensors, observer=observer, **others)
    for target, source in loop.netlist.wires.items():
        if not target.startswith("identifier."):
            observed.connect(renamed(source).replace("plant.", "observer."), target)
    for port in sensors.inputs:
        observed.connect(f"plant.{port}", f"sensors.{port}")
    for port in sensors.outputs:
        observed.connect(f"sensors.{port}", f"observer.{port}")
    observed.connect(loop.netlist.wires["plant.U"], "observer.U")
    for follower, leader in loop.netlist.ties.items():
        observed.tie(renamed(leader), renamed(follower))
    return observed.require(*loop.requirements)
