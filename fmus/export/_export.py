"""A block or a diagram as one FMU."""

import copy
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from safecascade.core import Block, InputError, PathLike, atomic, choice, plain, positive
from safecascade.diagrams.graph import Diagram, alone, flatten

from ._interface import Interface


def export_fmu(
    system: Block | Diagram,
    path: PathLike,
    *,
    backend: str = "native",
    fmi: int = 2,
    platforms: str | Iterable[str] | None = None,
    step: float = 1e-3,
    stop: float = 1.0,
    inputs: Mapping[str, Any] | None = None,
) -> Path:
    """Write a block, or a diagram with its exposed ports, as an FMU.

    The "native" back end needs no Python at run time, and builds for `platforms` such as "linux,windows,macos".
    "pythonfmu" takes any Python block, as FMI 2 co-simulation. `step` and `stop` are the default experiment,
    and `step` is also the longest internal step. `inputs` has the inputs' start values. A diagram that exposes no
    output gets all its recorded ones, named block_port.
    """
    write_archive(path, build_fmu(system, Path(path).stem, backend, fmi, platforms, step, stop, inputs or {})[1])
    return Path(path)


def build_fmu(
    system: Block | Diagram,
    name: str,
    backend: str,
    fmi: int,
    platforms: str | Iterable[str] | None,
    step: float,
    stop: float,
    inputs: Mapping[str, Any],
) -> tuple[Interface, dict[str, bytes]]:
    from ._native import compilers, native_files
    from ._pythonfmu import python_files

    if fmi not in (2, 3):
        raise InputError(f"fmi must be 2 or 3, got {fmi!r}")
    if choice("backend", backend, ("native", "pythonfmu")) == "pythonfmu" and (fmi == 3 or platforms):
        raise InputError(
            "the pythonfmu back end writes FMI 2 for Linux and Windows: drop fmi and platforms, or use native"
        )
    if not isinstance(system, Block | Diagram):
        raise InputError(f"export_fmu takes a Block or a Diagram, got {system!r}: a Scenario goes to export_system")
    model = flatten(alone(plain(name), system) if isinstance(system, Block) else _with_outputs(system))
    model.order  # noqa: B018 - refuses an algebraic loop before any work
    timing = {"step": positive("step", step), "stop": positive("stop", stop)}
    face = Interface(model, name, fmi=fmi, inputs=inputs, single=isinstance(system, Block), **timing)
    return face, native_files(face, compilers(platforms)) if backend == "native" else python_files(face)


def _with_outputs(diagram: Diagram) -> Diagram:
    if diagram.netlist.exposed:
        return diagram
    ports = {
        f"{name}_{port}": f"{name}.{port}"
        for name, node in diagram.graph.nodes(data=True)
        for port in node["outputs"]
        if isinstance(node["block"], Diagram) or node["block"].outputs[port].recorded
    }
    return copy.copy(diagram).expose(**ports)


def write_archive(path: PathLike, files: Mapping[str, bytes]) -> None:
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # its fixed date makes equal exports equal files
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
