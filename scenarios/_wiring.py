"""The paper's five blocks, built from a scenario's values and wired."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from safecascade.blocks.alternatives import FixedEstimate, TaylorController
from safecascade.blocks.cascade import Barrier, Controller, Delta, Identifier, Plant
from safecascade.blocks.maths import DEFAULT_TERMS, series_terms
from safecascade.core import Block, Grid, InputError, blaming, positive
from safecascade.core.formulas import formula
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.model import Requirement

from ._keys import SECTIONS

#: The keys that set one parameter, and on which nothing else in `build` depends.
PLAIN = {"plant.lambda": "plant.lam"} | {key: key for key in ("plant.b", "barrier.beta", "barrier.kappa", "delta.M")}


def _section(name: str) -> AbstractContextManager[None]:
    return blaming(name, SECTIONS[name])


def build(values: Mapping[str, Any], M: float) -> Diagram:
    def given(section: str, *keys: str) -> dict[str, Any]:
        return {key: values[f"{section}.{key}"] for key in keys}

    length, c = (positive(key, values[key]) for key in ("plant.length", "controller.c"))
    with _section("grid"):
        grid = Grid(length=length, **given("grid", "scheme", "intervals"))
    with _section("plant"):
        plant = Plant(
            lam=values["plant.lambda"], grid=grid, **given("plant", "A", "b", "epsilon", "Y0", "u0", "stepper")
        )
    model = {"A": plant.A, "epsilon": values["plant.epsilon"], "grid": grid}
    adaptive, law = values["identifier.enabled"], values["controller.law"]
    identifier: Block = FixedEstimate(lam=values["plant.lambda"], b=values["plant.b"])
    if adaptive:
        with _section("identifier"):
            identifier = Identifier(**model, **given("identifier", *SECTIONS["identifier"][1:]))
    with _section("barrier"):
        terms = _terms(values, plant) if law == "exact" else DEFAULT_TERMS
        barrier = Barrier(
            A=plant.A,
            c=c,
            t_1=values["identifier.period"] if adaptive else 0.0,
            terms=terms,
            law=law,
            horizon=values["simulation.stop"],
            **given("barrier", *SECTIONS["barrier"]),
        )
    with _section("delta"):
        delta = Delta(M=M, c=c, **given("delta", "M_early", "t_M"))
    with _section("controller"):
        controller = (
            Controller(c=c, terms=terms, **model)
            if law == "exact"
            else TaylorController(barrier.h, c=c, order=values["controller.order"], **model)
        )
    loop = Diagram(plant=plant, barrier=barrier, delta=delta, identifier=identifier, controller=controller)
    _wire(loop)
    loop.require(Requirement("barrier", barrier.h, "plant.Y", t_a="barrier.t_a", true_state=True))
    loop.tie("controller.c", "delta.c", *(["barrier.c"] if "c" in barrier.parameters else []))
    loop.tie("plant.epsilon", "controller.epsilon", *(["identifier.epsilon"] if adaptive else []))
    if adaptive:
        return loop.tie("identifier.period", "barrier.t_1")
    return loop.tie("plant.lam", "identifier.lam").tie("plant.b", "identifier.b")


def _wire(loop: Diagram) -> None:
    """In this loop every input has the name of the one output that feeds it."""
    blocks = {name: loop[name] for name in loop.netlist.parts}
    owners = {port: name for name, block in blocks.items() for port in block.outputs}
    for name, block in blocks.items():
        for port in block.inputs:
            loop.connect(f"{owners[port]}.{port}", f"{name}.{port}")


def _terms(values: Mapping[str, Any], plant: Plant) -> int:
    h = formula("h", values["barrier.h"], "y1", "t")
    design = {
        "n": len(plant.A),
        "epsilon": values["plant.epsilon"] / plant.grid.length**2,
        "c": values["controller.c"],
        "horizon": values["simulation.stop"],
    }
    if starts_safe(h, plant):
        # Make room for σ if possible: a sweep or an FMU's host may move the start.
        with suppress(InputError):
            return series_terms(h, t_a=values["barrier.t_a"], **design)
        return series_terms(h, t_a=None, **design)
    return series_terms(h, t_a=values["barrier.t_a"], **design)


def starts_safe(h: Any, plant: Plant) -> bool:
    with np.errstate(all="ignore"):
        return bool(h(plant.parameters["Y0"][0], 0.0) > 0)
