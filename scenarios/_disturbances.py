"""The keys `disturbance.*`, `sensors.noise` and `sensors.seed`: what spoils the input and the readings."""

from dataclasses import replace

from safecascade.blocks.general import Disturbance, Noise
from safecascade.core import InputError, blaming, integer
from safecascade.core.formulas import formula
from safecascade.diagrams.graph import Diagram
from safecascade.scenarios.reading import Key, Values, read_formula, read_number

NOISE_KEYS = {"sensors.noise": Key(read_number, 0.0), "sensors.seed": Key(read_number, 0)}
DISTURBANCE_KEYS = {"disturbance.bound": Key(read_number), "disturbance.signal": Key(read_formula)}
#: Each of the two noises takes a seed of its own from this one.
_MOST_SEED = 10**9


def is_disturbed(values: Values) -> bool:
    """Whether something is added to U that the controller's side cannot see."""
    return any(values.get(key) is not None for key in DISTURBANCE_KEYS)


def wire_noise(loop: Diagram, values: Values) -> Diagram:
    """Noise on every element of Y and u, for all blocks that read them. The verdict still sees the true ones."""
    noise, seed = values["sensors.noise"], integer("sensors.seed", values["sensors.seed"], 0, _MOST_SEED)
    if noise < 0:
        raise InputError(f"sensors.noise must not be negative, got {noise:g}")
    if not noise or "observer" in loop:  # an observer's few readings have their own noise
        return loop
    loop = loop.insert("plant.Y", noise_Y=Noise(noise, seed=2 * seed))
    return loop.insert("plant.u", noise_u=Noise(noise, seed=2 * seed + 1))


def wire_disturbance(loop: Diagram, values: Values) -> Diagram:
    """d(t), added after the actuator and for the plant alone."""
    if not is_disturbed(values):
        return loop
    signal = values["disturbance.signal"]
    with blaming("disturbance", ["bound", "signal"]):
        function = signal if callable(signal) else formula("signal", 0.0 if signal is None else signal, "t")
        disturbance = Disturbance(function, bound=values["disturbance.bound"])
    # The results' U stays what the actuator applies.
    applied = loop.netlist.wires["plant.U"]
    requirements = [replace(requirement, U=applied) for requirement in loop.requirements]
    return loop.insert(applied, to="plant.U", disturbance=disturbance).with_requirements(requirements)
