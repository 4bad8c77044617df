"""The starts that a study must cover, because the loop's observer does not know which one is the true one."""

from safecascade.blocks.cascade import Plant
from safecascade.blocks.sensing import KalmanObserver
from safecascade.core import Array, Value, interpolation
from safecascade.diagrams.model import Model

#: Changes to the plant's parameters Y0 and u0, by "block.parameter".
Start = dict[str, Value]


def unknown_starts(model: Model) -> list[Start]:
    """The corners of the range that the observer was told, in opposite pairs. There are none without an observer."""
    found, plant = model.only(KalmanObserver), model.only(Plant)
    if not (found and plant):
        return []
    return [_as_changes(*plant, found[1], *start) for start in found[1].extreme_starts(plant[1].parameters["Y0"])]


def guessed_start(model: Model) -> Start:
    """The centre of that range. It changes nothing without an observer."""
    found, plant = model.only(KalmanObserver), model.only(Plant)
    if not (found and plant):
        return {}
    return _as_changes(*plant, found[1], *found[1].guessed_start(plant[1].parameters["Y0"]))


def _as_changes(name: str, plant: Plant, observer: KalmanObserver, Y0: Array, u0: Array) -> Start:
    if plant.grid != observer.grid:
        u0 = interpolation(observer.grid, plant.grid.points) @ u0
    return {f"{name}.Y0": Y0, f"{name}.u0": u0}
