"""A sweep's finished rows on disk, so that it can resume."""

import hashlib
import json
import os
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from safecascade import __version__
from safecascade.core import SCALAR, Block, InputError, Output
from safecascade.diagrams.graph import Diagram, flatten

FORMAT = 1


def fingerprint(loop: Diagram, *details: Any, functions: Sequence[Callable[..., Any]] = ()) -> str:
    """Equal only for the same blocks, code, values and details. What cannot be identified never resumes."""
    from safecascade.diagrams.tracing import structure

    model = flatten(loop)
    if functions:  # as a block's equations, they are identified with all that they read
        outputs = {f"f{i}": Output(SCALAR, function) for i, function in enumerate(functions)}
        model = replace(model, blocks={**model.blocks, "(functions)": Block(outputs=outputs)})
    values = {key: getattr(value, "tolist", lambda value=value: value)() for key, value in loop.parameters.items()}
    whole = (
        structure(model) or uuid.uuid4(),
        values,
        dict(model.ties),
        model.requirements,
        details,
        __version__,
        FORMAT,
    )
    return hashlib.sha256(_spelled(whole).encode()).hexdigest()[:16]


def _spelled(value: Any) -> str:
    """Like repr, but the same in every process."""
    if isinstance(value, tuple | list):
        return f"({','.join(map(_spelled, value))})"
    if isinstance(value, types.CodeType):
        return _spelled((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, types.ModuleType):
        return value.__name__
    return f"{getattr(value, '__module__', '')}.{value.__qualname__}" if hasattr(value, "__qualname__") else repr(value)


class Journal:
    """Each line is a JSON list: a run's number, then its measures."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.rows: dict[int, list[Any]] = {}
        if path and path.exists():
            with path.open("rb+") as file:
                whole = 0
                for line in file:
                    try:
                        index, *measures = json.loads(line if line.endswith(b"\n") else b"")
                    except (ValueError, TypeError):
                        break  # cut short by a kill or a full disk
                    self.rows[index], whole = measures, whole + len(line)
                file.truncate(whole)

    def extend(self, rows: dict[int, list[Any]]) -> None:
        # Most runs share their verdict, reason and warnings, so a large sweep holds each text once.
        self.rows |= {
            index: [sys.intern(cell) if type(cell) is str else cell for cell in row] for index, row in rows.items()
        }
        if self.path:
            with self.path.open("a", encoding="utf-8", newline="\n") as file:
                file.writelines(
                    json.dumps([index, *measures], default=np.ndarray.tolist) + "\n" for index, measures in rows.items()
                )
                file.flush()
                os.fsync(file.fileno())


@contextmanager
def journal(folder: Path | None, identity: str) -> Iterator[Journal]:
    """The journal is named for its sweep, so no other sweep reads it. It goes once the block has ended well."""
    from filelock import FileLock, Timeout

    from safecascade.diagrams.tracing import cache_folder

    if folder is None:
        yield Journal(None)
        return
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"sweep-{identity}.jsonl"
    lock = FileLock(cache_folder() / f"{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:32]}.lock")
    try:
        lock.acquire(timeout=2)
    except Timeout:
        raise InputError(f"this sweep is already running in {folder}: wait for it, or choose another folder") from None
    try:
        path.touch()
        yield Journal(path)
        path.unlink()
    finally:
        lock.release()
