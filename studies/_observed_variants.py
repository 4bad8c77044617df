"""The standard ablation of a loop that runs on an observer: what the sensors cost, and what each one buys."""

import copy
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from safecascade import blocks
from safecascade.blocks.sensing import KalmanObserver
from safecascade.diagrams.graph import Diagram

Change: TypeAlias = Callable[[Diagram], Diagram]

#: The filter ignores a sensor whose noise it takes to be this many times the true one.
_DEAF = 1e8
#: Of more sensors on the rod than this, no single one is worth a row.
_FEW = 4
#: A sensor's offset as a multiple of its noise, and the share by which ε is wrong.
_OFFSET, _EPSILON_ERROR = 3, 0.02
#: The parameters that both kinds of observer have.
_SHARED = (
    "epsilon",
    "noise",
    "sample_time",
    "u0_guess",
    "u0_size",
    "Y0_guess",
    "Y0_size",
    "disturbance",
    "model_error",
)


def observers(loop: Diagram) -> dict[str, Change | str]:
    """Variants that know more, or less, than the loop's observer."""
    observer: KalmanObserver = loop["observer"]
    own, true, sensors = observer.parameters, loop["plant"].parameters, observer.sensors

    def told(lam: float, b: float) -> Change:
        shared = {key: own[key] for key in _SHARED}
        return lambda d: d.swap(observer=blocks.StateObserver(sensors, lam=lam, b=b, **shared))

    def without(reading: int) -> Change:
        noise = np.where(np.arange(len(own["noise"])) == reading, _DEAF, 1.0) * own["noise"]
        return lambda d: d.with_parameters({"observer.noise": noise})

    found: dict[str, Change | str] = {"true state": _on_the_true_state}
    if isinstance(observer, blocks.Observer):
        found["true values"] = told(true["lam"], true["b"])
        found["frozen estimate"] = told(own["lambda0"], own["b0"])
    if len(sensors.labels) > 1 and len(sensors.positions) <= _FEW:
        on_rod = list(enumerate(sensors.labels))[len(sensors.states) :]
        found |= {f"without {label}": without(reading) for reading, label in on_rod}
    return found


def faults(loop: Diagram) -> dict[str, Change | str]:
    """Variants in which the readings or the model are not as the observer takes them to be."""
    observer: KalmanObserver = loop["observer"]
    noise, port = observer.parameters["noise"], next(iter(observer.sensors.outputs))
    noises = [name for name in loop.netlist.parts if isinstance(loop[name], blocks.Noise)]

    def noisier(d: Diagram) -> Diagram:
        return d.with_parameters({f"{name}.std": 10 * d[name].parameters["std"] for name in noises})

    def offset(d: Diagram) -> Diagram:
        first_only = np.eye(observer.inputs[port].width)[0]
        return d.insert(
            f"sensors.{port}", sensor_offset=blocks.Disturbance("1", amplitude=_OFFSET * noise[0] * first_only)
        )

    def wrong_epsilon(d: Diagram) -> Diagram:
        # Swapping the plant cuts the tie that hands its ε to the other blocks.
        return d.swap(plant=d["plant"].with_parameters(epsilon=(1 + _EPSILON_ERROR) * d["plant"].parameters["epsilon"]))

    return {
        "10 times the noise": noisier if noises else "the readings have no noise",
        f"offset on {observer.sensors.labels[0]}": offset,
        f"epsilon {_EPSILON_ERROR:.0%} higher": wrong_epsilon,
    }


def _on_the_true_state(loop: Diagram) -> Diagram:
    """The barrier and the controller read the plant itself. The estimates of λ and b stay the observer's."""
    true, direct = {"observer.Y": "plant.Y", "observer.u": "plant.u"}, copy.copy(loop)
    direct.netlist.wires = {target: true.get(source, source) for target, source in loop.netlist.wires.items()}
    return direct
