"""A whole loop as FMUs, with the files that wire them in other tools."""

import copy
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from safecascade.core import (
    Block,
    InputError,
    Names,
    Output,
    PathLike,
    Scalar,
    Value,
    Vector,
    plain,
    together,
    write_text,
)
from safecascade.diagrams.engines import PythonEngine
from safecascade.diagrams.graph import Diagram, Recipe, flatten, timing
from safecascade.diagrams.model import Model, NotFinite, split
from safecascade.diagrams.safety import warn_of

from ._export import build_fmu, write_archive
from ._wiring import Wiring


def export_system(
    system: Recipe | Diagram,
    folder: PathLike,
    *,
    backend: str = "native",
    fmi: int = 2,
    platforms: str | Iterable[str] | None = None,
    step: float | None = None,
    stop: float | None = None,
) -> list[Path]:
    """Write an FMU for each block of a closed diagram, closed_loop.fmu, and system.ssp, which wires the former.

    A scenario also gets control_system.fmu, and brings its own `step` and `stop`. Native FMUs without sampled
    blocks also get system_me.ssp and, in FMI 2, SafeCascade.mo with system.mos.
    """
    stop, step = timing(system, stop, step)
    loop = system.diagram() if isinstance(system, Recipe) else system
    model = flatten(loop)
    first = first_values(model, step)
    warn_of(model)
    build = partial(
        build_fmu,
        backend=backend,
        platforms=platforms if isinstance(platforms, str | None) else list(platforms),
        step=step,
        stop=stop,
    )
    graph = loop.graph
    if len({plain(name).lower() for name in graph} | {"closed_loop"}) <= len(graph):
        raise InputError("two FMUs would share a file name: give the blocks distinct names other than closed_loop")
    inputs = {
        name: {port: first[model.resolve(loop.netlist.wires[f"{name}.{port}"])] for port in ports}
        for name, ports in graph.nodes(data="inputs")
    }
    wholes: dict[str, tuple[Diagram, dict[str, Value]]] = {"closed_loop": (loop, {})}
    if isinstance(system, Recipe):
        wholes["closed_loop"] = _closed_loop(loop, system["identifier.enabled"]), {}
        wholes["control_system"] = _control_system(loop), {port: first[f"plant.{port}"] for port in "Yu"}
    with together(folder) as scratch:
        faces, packed = {}, {}
        for name in graph:
            # SSP 1.0 knows only FMI 2, so the package has those whatever the version of the loose files.
            for version in sorted({2, fmi}):
                face, files = build(loop[name], name, fmi=version, inputs=inputs[name])
                write_archive(path := scratch / f"{face.name}.fmu", files)
                if version == 2:
                    faces[name], packed[f"resources/{path.name}"] = face, path.read_bytes()
        for name, (diagram, starts) in wholes.items():
            write_archive(scratch / f"{name}.fmu", build(diagram, name, fmi=fmi, inputs=starts)[1])
        wiring = Wiring(graph, faces, step, stop)
        write_archive(scratch / "system.ssp", wiring.package(exchange=False) | packed)
        if backend == "native" and not any(face.sampled for face in faces.values()):
            write_archive(scratch / "system_me.ssp", wiring.package(exchange=True) | packed)
            for name in ("SafeCascade.mo", "system.mos") if fmi == 2 else ():
                write_text(scratch / name, wiring.modelica(name))
        return [Path(folder, file.name) for file in sorted(scratch.iterdir())]


def first_values(model: Model, step: float) -> dict[str, Value]:
    """Every output at t = 0, after the checks that precede any run."""
    model.require_closed()
    with closing(PythonEngine(model, list(model.signals), step, 0)) as engine, np.errstate(all="ignore"):
        try:
            engine.open()
            engine.runner.require_finite(0.0)
        except NotFinite as error:
            raise InputError(f"cannot export, because {error}: mend the block or its parameters") from None
        return dict(engine.runner.values)


class _Elements(Block):
    """Y as the scalars y1..yn."""

    def __init__(self, n: int) -> None:
        ports = {
            f"y{i + 1}": Output(Scalar(description="state of the ODE"), partial(self._one, i), ["Y"]) for i in range(n)
        }
        super().__init__(inputs={"Y": Vector(n)}, outputs=ports)

    def _one(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.Y[index]


def _reported(adaptive: bool) -> dict[str, Any]:
    ports = {"U": "controller.U", "h": "barrier.h", "sigma": "barrier.sigma", "delta": "delta.delta"}
    return ports | {name: f"identifier.{name}" for name in (("lambda_hat", "b_hat") if adaptive else ())}


def _closed_loop(loop: Diagram, adaptive: bool) -> Diagram:
    elements = _Elements(len(loop["plant"].A))
    closed = copy.copy(loop).add(elements=elements).connect("plant.Y", "elements.Y")
    return closed.expose(**{name: f"elements.{name}" for name in elements.outputs}, **_reported(adaptive))


def _control_system(loop: Diagram) -> Diagram:
    """All but the plant. The identifier takes the controller's U for the plant's input."""
    control = Diagram(**{name: loop[name] for name in loop.graph if name != "plant"})
    measured: dict[str, list[str]] = {"Y": [], "u": []}
    for target, source in loop.netlist.wires.items():
        if split(source)[0] == "plant":
            measured[split(source)[1]].append(target)
        elif split(target)[0] != "plant":
            control.connect(source, target)
    for follower, leader in loop.netlist.ties.items():
        leader = {"plant.epsilon": "controller.epsilon"}.get(leader, leader)
        if follower != leader and split(leader)[0] != "plant":
            control.tie(leader, follower)
    return control.expose(**measured, **_reported(adaptive=True))
