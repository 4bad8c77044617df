"""Premises of the guarantee that no single block can see."""

import math
import warnings
from collections.abc import Iterator

from safecascade.blocks._controller import Backstepping
from safecascade.blocks._delta import Delta
from safecascade.blocks._errors import GuaranteeWarning
from safecascade.blocks._estimator import Estimator
from safecascade.blocks._identifier import Identifier
from safecascade.blocks._plant import Plant

from ._model import Model


def warn_of(model: Model) -> None:
    for message in broken_premises(model, None):
        warnings.warn(message, GuaranteeWarning, stacklevel=3)


def broken_premises(model: Model, owed_from: float | None) -> Iterator[str]:
    def values(kind: type) -> dict | None:
        found = model.only(kind)  # type: ignore[var-annotated]
        return None if found is None else model.blocks[found[0]].parameters

    plant, estimator, delta, controller = map(values, (Plant, Estimator, Delta, Backstepping))
    if plant and estimator:
        for name, true in (("lambda", plant["lam"]), ("b", plant["b"])):
            low, high = estimator[f"{name}_bounds"]
            if not low <= true <= high:
                yield (
                    f"the plant's {name} = {true:g} lies outside {name}_bounds = [{low:g}, {high:g}], so the "
                    "safety guarantee is void: widen the bounds"
                )
    if plant and (found := model.only(Plant)):
        grid = found[1].grid
        # The gains and the fastest wanted motion vary over lengths of 1 / wavenumber.
        wavenumber = grid.length * math.sqrt((abs(plant["lam"]) + (controller or {}).get("c", 0)) / plant["epsilon"])
        needed = math.ceil(wavenumber * (1 if grid.scheme == "spectral" else 2))
        if grid.intervals < needed:
            yield f"{grid} are too few for this plant, so the numbers may be wrong: use at least {needed}"
        if found[1]._rough:
            yield f"{grid} do not resolve u0, so the numbers may be wrong: add intervals"
    if delta and controller and delta["c"] != controller["c"]:
        yield (
            f"δ decays at c = {delta['c']:g} and the controller has c = {controller['c']:g}, so the safety "
            "guarantee is void: give both the same c"
        )
    if owed_from and (balsi := values(Identifier)) and owed_from <= balsi["period"]:
        yield (
            f"t_a = {owed_from:g} does not exceed the identifier's period, {balsi['period']:g}, so the safety "
            "guarantee is void: raise t_a"
        )
