"""Opening an FMU that someone else wrote."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

from safecascade.core import InputError, limits

_DESCRIPTION_BYTES, _ENTRIES = 200_000_000, 100_000


@contextmanager
def opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """The archive, once its entries are known to be few and small enough and to stay inside it."""
    try:
        archive = zipfile.ZipFile(path)
    except OSError as error:
        raise InputError(f"cannot read the FMU {path}: {error.strerror}; check the path") from None
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise _damaged(path, error) from None
    with archive:
        entries = archive.infolist()
        remedy = "export it without its large resources"
        limits.at_most(len(entries), _ENTRIES, f"the count of files in {path}", remedy)
        limits.at_most(sum(e.file_size for e in entries), limits.FMU_BYTES, f"the unpacked size of {path}", remedy)
        for entry in entries:
            inner = PureWindowsPath(entry.filename)  # which knows both kinds of separator, and drives
            if inner.anchor or ".." in inner.parts:
                raise InputError(
                    f"{path} has the entry {entry.filename!r}, which leaves the archive: do not trust this FMU"
                )
        try:
            yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            raise _damaged(path, error) from None


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged or is no FMU ({cause}): export or copy it again")


def describe(path: Path, interface: str | None) -> tuple[Any, str, dict[str, Any]]:
    """FMPy's model description, the interface to use, and the ports of our own annotation."""
    import fmpy

    with opened(path) as archive:
        names = archive.namelist()
        if "modelDescription.xml" not in names:
            raise _damaged(path, "it has no modelDescription.xml")
        size = archive.getinfo("modelDescription.xml").file_size
        limits.at_most(
            size, _DESCRIPTION_BYTES, f"the size of the model description in {path}", "export fewer variables"
        )
        text = archive.read("modelDescription.xml")
    try:
        description = fmpy.read_model_description(str(path), validate=False)
        own = ElementTree.fromstring(text)
        note = own.findtext(".//Tool[@name='safecascade']/Ports") or own.findtext(
            ".//Annotation[@type='safecascade']/Ports"
        )
        ports = json.loads(note or "{}")
    except Exception as error:
        raise _damaged(path, f"its model description cannot be read: {error}") from None
    if description.fmiVersion.startswith("1"):
        raise InputError(f"{path} is FMI 1.0: export it as FMI 2.0 or 3.0")
    offered = {"CoSimulation": description.coSimulation, "ModelExchange": description.modelExchange}
    offered = {kind: details for kind, details in offered.items() if details}
    kind = interface or next(iter(offered), "CoSimulation")
    if kind not in offered:
        raise InputError(
            f"{path} does not offer {kind}: it has {' and '.join(offered) or 'no interface that we can run'}"
        )
    identifier = offered[kind].modelIdentifier or ""
    if not re.fullmatch(r"\w[\w.-]*", identifier):
        raise InputError(
            f"{path} has the model identifier {identifier!r}, which is no plain name: do not trust this FMU"
        )
    folder = fmpy.platform if description.fmiVersion == "2.0" else fmpy.platform_tuple
    if (binary := f"binaries/{folder}/{identifier}{fmpy.sharedLibraryExtension}") not in names:
        others = sorted({name.split("/")[1] for name in names if re.match("binaries/.+/.", name)})
        raise InputError(
            f"{path} has no binary for this platform ({binary}; it has {', '.join(others) or 'none'}): export it "
            "for this platform, or build its sources with `fmpy compile`"
        )
    return description, kind, ports
