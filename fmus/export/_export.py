"""A block or a diagram as one FMU."""

import copy
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from safecascade.core import Block, Field, InputError, PathLike, atomic, choice, plain, positive
from safecascade.diagrams.graph import Diagram, alone, flatten
from safecascade.diagrams.model import Model

from ._interface import Interface

if TYPE_CHECKING:
    from ._native import NativeModel


def export_fmu(
    system: Block | Diagram,
    path: PathLike,
    *,
    backend: str = "native",
    fmi: int = 2,
    platforms: str | Iterable[str] | None = None,
    step: float = 1e-3,
    stop: float = 1.0,
    inputs: Mapping[str, ArrayLike] | None = None,
) -> Path:
    """Write a block, or a diagram with its exposed ports, as an FMU.

    Args:
        system: A diagram that exposes no output gets all its recorded ones, named block_port.
        path: The file to write. Its stem names the model.
        backend: "native" needs no Python at run time. "pythonfmu" takes any Python block, as FMI 2 Co-Simulation.
        fmi: The version of the standard, 2 or 3.
        platforms: Those to build a native binary for, such as "linux,windows,macos". By default, this one.
        step: The step of the default experiment. It is also the longest internal step, and that of sampled blocks.
        stop: The stop time of the default experiment.
        inputs: The start values of the inputs, by port. By default, 0.

    Returns:
        The path of the FMU.
    """
    exporter = Exporter(backend, fmi, platforms, step, stop)
    if not isinstance(system, Block | Diagram):
        raise InputError(f"export_fmu takes a Block or a Diagram, got {system!r}: a Scenario goes to export_system")
    exporter.build(system, Path(path).stem, inputs or {}).write(path)
    return Path(path)


@dataclass(frozen=True)
class Built:
    """An FMU in memory."""

    face: Interface
    #: By their paths in the archive.
    files: Mapping[str, bytes]
    #: The C behind a native FMU.
    native: "NativeModel | None" = None

    def write(self, path: PathLike) -> None:
        write_archive(path, self.files)


class Exporter:
    """Builds FMUs with one set of options, which are those of `export_fmu`."""

    def __init__(self, backend: str, fmi: int, platforms: str | Iterable[str] | None, step: float, stop: float) -> None:
        if fmi not in (2, 3):
            raise InputError(f"fmi must be 2 or 3, got {fmi!r}")
        self.is_native = choice("backend", backend, ("native", "pythonfmu")) == "native"
        if not self.is_native and (fmi == 3 or platforms):
            raise InputError(
                "the pythonfmu back end writes FMI 2 for Linux and Windows: drop fmi and platforms, or use native"
            )
        self.fmi, self.step, self.stop = int(fmi), positive("step", step), positive("stop", stop)
        self.platforms = platforms if isinstance(platforms, str | None) else list(platforms)
        #: Set it where the FMUs are parts of one system, since not each part says how it counts time.
        self.time_unit = ""

    def build(
        self, system: Block | Diagram | Model, name: str, inputs: Mapping[str, ArrayLike], fmi: int | None = None
    ) -> Built:
        single = isinstance(system, Block)
        model = system if isinstance(system, Model) else model_of(system, name)
        model.order  # noqa: B018 - refuses a loop that cannot be ordered before any work
        face = Interface(
            model,
            name,
            fmi=fmi or self.fmi,
            step=self.step,
            stop=self.stop,
            inputs=inputs,
            single=single,
            time_unit=self.time_unit or time_unit_of(model),
        )
        # Each back end imports heavy packages of its own.
        if not self.is_native:
            from ._pythonfmu import python_files

            return Built(face, python_files(face))
        from ._native import NativeModel, compilers

        commands = compilers(self.platforms)
        native = NativeModel(face)
        return Built(face, native.files(commands), native)


def model_of(system: Block | Diagram, name: str) -> Model:
    """Flattened, with the ports that its FMU has."""
    if isinstance(system, Block):
        return flatten(alone(plain(name), system))
    if system.netlist.exposed:
        return flatten(system)
    recorded = {
        f"{block}_{port}": f"{block}.{port}"
        for block, node in system.graph.nodes(data=True)
        for port in node["outputs"]
        if isinstance(node["block"], Diagram) or node["block"].outputs[port].recorded
    }
    return flatten(copy.copy(system).expose(**recorded))


def time_unit_of(model: Model) -> str:
    """As the model's fields label it. Hosts take time to be in seconds unless they are told otherwise."""
    signals = [*model.inputs.values(), *model.signals.values()]
    return next((signal.time_unit for signal in signals if isinstance(signal, Field) and signal.time_unit), "s")


def write_archive(path: PathLike, files: Mapping[str, bytes]) -> None:
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # its fixed date makes equal exports equal files
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
