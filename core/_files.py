"""Writing files so that a failure leaves the earlier ones whole."""

import csv
import errno
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block ends without an error."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _settle(scratch, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror, str(target)) from None
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def together(folder: PathLike) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` at the end, or none if there is an error."""
    target = Path(folder)
    scratch = target / f".{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        files = sorted(scratch.iterdir())
        for taken in filter(Path.is_dir, (target / file.name for file in files)):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(taken))
        for file in files:
            _settle(file, target / file.name)
    except OSError as error:
        if error.errno and str(error.filename or scratch).startswith(str(scratch)):
            raise OSError(error.errno, error.strerror, str(target)) from None
        raise
    finally:
        with suppress(OSError):
            for file in scratch.iterdir():
                file.unlink()
            scratch.rmdir()


def _settle(scratch: Path, target: Path) -> None:
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    scratch.replace(target)


def write_text(path: PathLike, text: str) -> Path:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return Path(path)


def write_json(path: PathLike, data: object) -> Path:
    return write_text(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    """Floats keep every digit, and a spreadsheet takes no text for a formula."""
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)
    return Path(path)


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def shipped(package: str, name: str) -> str:
    """A text file of this library, such as shipped("fmus", "c/fmi2.c")."""
    return resources.files(f"safecascade.{package}").joinpath(name).read_text(encoding="utf-8")


def render(package: str, name: str, /, **values: Any) -> str:
    """Fill one of the library's templates; HTML and XML escape every value."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=name.endswith((".html.j2", ".xml.j2")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.from_string(shipped(package, f"templates/{name}")).render(values)
