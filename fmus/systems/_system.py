"""Which files a loop is exported to."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from safecascade.core import InputError, PathLike, Value, plain, together, write_text
from safecascade.diagrams.engines import PythonEngine
from safecascade.diagrams.graph import Diagram, Recipe, flatten, timing
from safecascade.diagrams.model import Model, NotFinite
from safecascade.diagrams.safety import warn_of
from safecascade.fmus.export import Exporter, Interface, model_of, time_unit_of, with_margins, write_archive

from ._cuts import ControlSystem, closed_loop
from ._imported import imported_files
from ._network import Network
from ._package import package_files
from ._ssp import ssp_files

#: Only some exports write these. Left from an earlier one, they would pass for part of the new one.
_OPTIONAL = (
    "system_me.ssp", "SafeCascade.mo", "system.mos", "PlantAndControl.mo", "plant_and_control.mos",
    "SafeCascadeControl.mo", "SafeCascadeControl.c", "example.mos",
)  # fmt: skip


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

    Native FMUs without sampled blocks also get system_me.ssp and, in FMI 2, SafeCascade.mo with system.mos for
    OpenModelica. A scenario also gets control_system.fmu for a plant of your own and, if native, the Modelica package
    SafeCascadeControl. Either all files are written, or none.

    Args:
        system: A `Scenario`, or a diagram with no input of its own.
        folder: It is made if need be.
        backend: As for `export_fmu`, and so are `fmi` and `platforms`.
        step: The step of the default experiment. A scenario has its own.
        stop: The stop time of the default experiment. A scenario has its own.

    Returns:
        The paths of the files.
    """
    stop, step = timing(system, stop, step)
    exporter = Exporter(backend, fmi, platforms, step, stop)
    loop = system.diagram() if isinstance(system, Recipe) else system
    model = flatten(loop)
    first = first_values(model, step)
    warn_of(model)
    exporter.time_unit = time_unit_of(model)
    file_names = [plain(name).lower() for name in loop.graph] + ["closed_loop"]
    if len(set(file_names)) < len(file_names):
        raise InputError("two FMUs would share a file name: give the blocks distinct names other than closed_loop")
    with together(folder, outdated=_OPTIONAL) as scratch:
        faces = _write_parts(
            scratch, loop, exporter, {t: first[model.resolve(s)] for t, s in loop.netlist.wires.items()}
        )
        if isinstance(system, Recipe):
            whole = closed_loop(loop, system["identifier.enabled"])
            _write_control_system(scratch, ControlSystem(loop), exporter, first, faces)
        else:
            whole = with_margins(model_of(loop, "closed_loop"), model.requirements)
        exporter.build(whole, "closed_loop", {}).write(scratch / "closed_loop.fmu")
        return [Path(folder, file.name) for file in sorted(scratch.iterdir())]


def _write_parts(folder: Path, loop: Diagram, exporter: Exporter, starts: Mapping[str, Value]) -> dict[str, Interface]:
    """An FMU for each part, and the files that wire them. `starts` has the first value of each wired input."""
    faces, packed = {}, {}
    for name, ports in loop.graph.nodes(data="inputs"):
        inputs = {port: starts[f"{name}.{port}"] for port in ports}
        # SSP 1.0 knows only FMI 2, so the package has those whatever the version of the loose files.
        built = exporter.build(loop[name], name, inputs, fmi=2)
        built.write(path := folder / f"{built.face.name}.fmu")
        faces[name], packed[built.face.name] = built.face, path.read_bytes()
        if exporter.fmi != 2:
            exporter.build(loop[name], name, inputs).write(path)
    network, step, stop = Network(loop, faces), exporter.step, exporter.stop
    write_archive(folder / "system.ssp", ssp_files(network, packed, exchange=False, step=step, stop=stop))
    if exporter.is_native and not any(face.sampled for face in faces.values()):
        write_archive(folder / "system_me.ssp", ssp_files(network, packed, exchange=True, step=step, stop=stop))
        if exporter.fmi == 2:
            _write_texts(folder, imported_files(network, "SafeCascade", "system.mos", step, stop))
    return faces


def _write_control_system(
    folder: Path, control: ControlSystem, exporter: Exporter, first: Mapping[str, Value], faces: Mapping[str, Interface]
) -> None:
    inputs = {name: first[source] for name, source in control.sources.items()}
    built = exporter.build(control.model(), "control_system", inputs)
    built.write(folder / "control_system.fmu")
    if not exporter.is_native or built.face.sampled:
        return
    _write_texts(folder, package_files(control, built))
    if exporter.fmi == 2 and not any(faces[name].sampled for name in control.physical):
        network = Network(control.around_plant(), {**faces, "control_system": built.face})
        files = imported_files(network, "PlantAndControl", "plant_and_control.mos", exporter.step, exporter.stop)
        _write_texts(folder, files)


def _write_texts(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        write_text(folder / name, text)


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
