"""Opening an FMU that someone else wrote, and finding its binary for this machine."""

import platform
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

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
        raise damaged(path, error) from None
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
            raise damaged(path, error) from None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged or is no FMU ({cause}): export or copy it again")


def description_text(path: Path) -> bytes:
    with opened(path) as archive:
        if "modelDescription.xml" not in archive.namelist():
            raise damaged(path, "it has no modelDescription.xml")
        size = archive.getinfo("modelDescription.xml").file_size
        limits.at_most(
            size, _DESCRIPTION_BYTES, f"the size of the model description in {path}", "export fewer variables"
        )
        return archive.read("modelDescription.xml")


def binary_in(path: Path, identifier: str, version: int) -> str:
    """Where in the archive the shared library for this machine is."""
    with opened(path) as archive:
        names = archive.namelist()
    extension = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
    places = [f"binaries/{folder}/{identifier}{extension}" for folder in _platform_folders(version)]
    for place in places:
        if place in names:
            return place
    others = sorted({name.split("/")[1] for name in names if re.match("binaries/.+/.", name)})
    raise InputError(
        f"{path} has no binary for this platform ({places[0]}; it has {', '.join(others) or 'none'}): export it "
        "for this platform, or build its sources with `fmpy compile`"
    )


def _platform_folders(version: int) -> list[str]:
    """The names that this machine's folder of binaries may have, the best first."""
    system, short_system = {"win32": ("windows", "win"), "darwin": ("darwin", "darwin")}.get(
        sys.platform, ("linux", "linux")
    )
    is_arm = platform.machine().lower() in ("aarch64", "arm64")
    is_64_bit = sys.maxsize > 2**32
    architecture = "aarch64" if is_arm else "x86_64" if is_64_bit else "x86"
    by_architecture, by_bits = f"{architecture}-{system}", f"{short_system}{64 if is_64_bit else 32}"
    if version == 3:
        return [by_architecture]
    # On ARM, FMI 2.0.4 (section 2.3) takes the name of FMI 3, and older tools take that of the word size.
    return [by_architecture, by_bits] if is_arm else [by_bits, by_architecture]
