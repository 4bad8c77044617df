"""Writing files so that a failure leaves the earlier ones whole."""

import csv
import errno
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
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
def together(folder: PathLike, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` at the end, or none if there is an error.

    Earlier files with the `outdated` names go at the same time, so that they cannot pass for part of the new set.
    """
    target = Path(folder)
    scratch = target / f".{uuid.uuid4().hex[:12]}"
    new = scratch / "new"
    try:
        new.mkdir(parents=True)
        yield new
        files = {target / file.relative_to(new): file for file in sorted(new.rglob("*")) if file.is_file()}
        for taken in filter(Path.is_dir, files):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(taken))
        _replace_all(dict.fromkeys(filter(Path.is_file, (target / name for name in outdated))) | files, scratch)
    except OSError as error:
        if error.errno and str(error.filename or scratch).startswith(str(scratch)):
            raise OSError(error.errno, error.strerror, str(error.filename2 or target)) from None
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _replace_all(files: Mapping[Path, Path | None], scratch: Path) -> None:
    """Put each file in its place, or with None clear the place. Windows refuses that while a file is open in
    another program, and then the places already changed get their earlier files back."""
    changed: dict[Path, Path] = {}
    try:
        for index, (place, file) in enumerate(files.items()):
            backup = scratch / str(index)
            if place.exists():
                _duplicate(place, backup)
            place.parent.mkdir(parents=True, exist_ok=True)
            changed[place] = backup
            if file is None:
                place.unlink()
            else:
                _settle(file, place)
    except BaseException:
        for place, backup in changed.items():
            with suppress(OSError):  # the place that was refused is as it was
                if backup.exists():
                    backup.replace(place)
                else:
                    place.unlink()
        raise


def _duplicate(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy)
    except OSError:  # not every file system has hard links
        shutil.copy2(file, copy)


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


_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell
