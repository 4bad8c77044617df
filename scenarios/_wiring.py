"""The paper's five blocks, built from a scenario's values and wired."""

from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from safecascade.blocks.alternatives import FixedEstimate, TaylorController
from safecascade.blocks.cascade import Barrier, Controller, Delta, Identifier, Plant
from safecascade.blocks.maths import DEFAULT_TERMS, Rod, Units, series_terms, series_time_scale
from safecascade.core import Block, Grid, InputError, blaming, positive, vector
from safecascade.core.formulas import Formula, aiming_at, formula
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.model import Requirement
from safecascade.scenarios.reading import Values, section

from . import _planned
from ._features import FEATURES
from ._keys import SECTIONS

#: The keys that set one parameter, and on which nothing else in `build` depends.
PLAIN = {"plant.lambda": "plant.lam"} | {
    key: key for key in ("plant.b", "barrier.beta", "barrier.kappa", "delta.M", "delta.floor")
}
_ROD_KEYS = ("A", "direction", "near_loss", "near_load", "input", "far_loss", "input_gain", "ambient", "source")


def _blaming(name: str) -> AbstractContextManager[None]:
    return blaming(name, SECTIONS[name])


def build(values: Values) -> Diagram:
    """The loop, with placeholders for what an automatic design is still to choose."""
    grid, rod = _grid(values), _rod(values)
    positive("controller.c", values["controller.c"])
    with _blaming("plant"):
        rod.require_stable_zeros()
    terms = _terms(values, rod, grid) if values["controller.law"] == "exact" else DEFAULT_TERMS
    if (time_scale := series_time_scale(_diffusion(values, grid), terms)) != rod.time_scale:
        rod = replace(rod, time_scale=time_scale)

    # The order decides which of several mistakes is named: the identifier's period is also the barrier's t_1.
    true_plant, identifier = _plant(values, rod, grid), _identifier(values, rod, grid)
    barrier = _barrier(values, rod, terms)
    delta, controller = _delta(values, rod), _controller(values, rod, grid, barrier)
    loop = Diagram(plant=true_plant, barrier=barrier, delta=delta, identifier=identifier, controller=controller)
    _connect_by_name(loop)
    loop.require(Requirement("barrier", barrier.h, "plant.Y", t_a="barrier.t_a", true_state=True))
    _tie(loop, adaptive=values["identifier.enabled"])
    for feature in FEATURES:
        loop = feature.wire(loop, values)
    return loop


def plant(values: Values) -> Plant:
    """The plant alone. It reads only the sections plant, grid and units."""
    return _plant(values, _rod(values), _grid(values))


def _grid(values: Values) -> Grid:
    length = positive("plant.length", values["plant.length"])
    with _blaming("grid"):
        return Grid(length=length, **section(values, "grid", "scheme", "intervals"))


def _rod(values: Values) -> Rod:
    with _blaming("units"):
        units = Units(**{name: values.get(f"units.{name}", "") for name in SECTIONS["units"]})
    with _blaming("plant"):
        return Rod(units=units, **section(values, "plant", *_ROD_KEYS))


def _diffusion(values: Values, grid: Grid) -> float:
    with np.errstate(all="ignore"):
        rate = positive("plant.epsilon", values["plant.epsilon"]) / np.float64(grid.length) ** 2
    return positive("plant.epsilon / length²", rate)


def _plant(values: Values, rod: Rod, grid: Grid) -> Plant:
    with _blaming("plant"):
        given = section(values, "plant", "b", "epsilon", "Y0", "u0", "stepper")
        return Plant(rod=rod, grid=grid, lam=values["plant.lambda"], **given)


def _identifier(values: Values, rod: Rod, grid: Grid) -> Block:
    if not values["identifier.enabled"]:
        return FixedEstimate(lam=values["plant.lambda"], b=values["plant.b"], units=rod.units)
    with _blaming("identifier"):
        given = section(values, "identifier", *(key for key in SECTIONS["identifier"] if key != "enabled"))
        return Identifier(rod=rod, grid=grid, epsilon=values["plant.epsilon"], **given)


def _barrier(values: Values, rod: Rod, terms: int) -> Barrier:
    with _blaming("barrier"):
        return Barrier(
            rod=rod,
            c=values["controller.c"],
            t_1=values["identifier.period"] if values["identifier.enabled"] else 0.0,
            target=_target(values),
            recover=values["delta.law"] != "planned",
            terms=terms,
            law=values["controller.law"],
            horizon=values["simulation.stop"],
            **section(values, "barrier", *SECTIONS["barrier"]),
        )


def _target(values: Values) -> Formula | None:
    return None if values["target.y1"] is None else formula("target.y1", values["target.y1"], "t")


def _delta(values: Values, rod: Rod) -> Block:
    M, floor = values["delta.M"], values["delta.floor"]
    floor = 0.0 if isinstance(floor, str) else floor
    with _blaming("delta"):
        if values["delta.law"] == "planned":
            return _planned.block(values, floor, rod.units)
        if isinstance(M, str) and values["delta.t_M"] is not None:
            raise InputError(f'M = "{M}" chooses the whole of M: remove delta.t_M and delta.M_early')
        early = section(values, "delta", "M_early", "t_M")
        return Delta(
            M=1.0 if isinstance(M, str) else M, c=values["controller.c"], floor=floor, units=rod.units, **early
        )


def _controller(values: Values, rod: Rod, grid: Grid, barrier: Barrier) -> Block:
    shared = {"rod": rod, "grid": grid, "epsilon": values["plant.epsilon"], "c": values["controller.c"]}
    with _blaming("controller"):
        if values["controller.law"] == "exact":
            return Controller(terms=barrier.terms, **shared)
        if barrier.target is not None:
            raise InputError('law = "taylor" steers y1 to the boundary of h: remove target.y1, or use "exact"')
        return TaylorController(barrier.h, order=values["controller.order"], **shared)


def _connect_by_name(loop: Diagram) -> None:
    """In this loop every input has the name of the one output that feeds it."""
    blocks = {name: loop[name] for name in loop.netlist.parts}
    owners = {port: name for name, block in blocks.items() for port in block.outputs}
    for name, block in blocks.items():
        for port in block.inputs:
            loop.connect(f"{owners[port]}.{port}", f"{name}.{port}")


def _tie(loop: Diagram, adaptive: bool) -> None:
    """What is one key in the scenario stays one value in a sweep or an FMU."""
    loop.tie("controller.c", *(f"{name}.c" for name in ("delta", "barrier") if "c" in loop[name].parameters))
    if adaptive:
        loop.tie("plant.epsilon", "controller.epsilon", "identifier.epsilon")
        loop.tie("identifier.period", "barrier.t_1")
    else:
        loop.tie("plant.epsilon", "controller.epsilon")
        loop.tie("plant.lam", "identifier.lam").tie("plant.b", "identifier.b")


def _terms(values: Values, rod: Rod, grid: Grid) -> int:
    """How long the series for p(1, t) must be."""
    y1 = vector("plant.Y0", values["plant.Y0"], rod.order, "one for each row of A")[0]
    law = {"n": rod.degree, "epsilon": _diffusion(values, grid), "c": values["controller.c"], "flux": rod.flux}
    law |= {"horizon": values["simulation.stop"], "t_sigma": values["barrier.t_sigma"]}
    for_target = DEFAULT_TERMS
    if (target := _target(values)) is not None:
        aim = aiming_at("target.y1", target, values["simulation.stop"])
        try:
            for_target = series_terms(aim.h, t_a=None, **law)
        except InputError:
            raise InputError("target.y1 moves too fast for the rod to follow: slow it down") from None
    return max(for_target, _barrier_terms(values, y1, law))


def _barrier_terms(values: Values, y1: float, law: dict[str, Any]) -> int:
    with _blaming("barrier"):
        h = formula("h", values["barrier.h"], "y1", "t")
        if values["delta.law"] == "planned":  # a plan needs no σ
            return series_terms(h, t_a=None, **law)
        with np.errstate(all="ignore"):
            starts_safe = h(y1, 0.0) > 0
        if not starts_safe:
            return series_terms(h, t_a=values["barrier.t_a"], **law)
        # Make room for σ if possible: a sweep or an FMU's host may move the start.
        with suppress(InputError):
            return series_terms(h, t_a=values["barrier.t_a"], **law)
        return series_terms(h, t_a=None, **law)
