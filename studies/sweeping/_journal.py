"""A sweep's finished rows on disk, so that it can resume."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from safecascade.core import InputError
from safecascade.studies.runs import Row

from ._ledger import Rows

FORMAT = 1
_ENCODER = json.JSONEncoder(default=np.ndarray.tolist)


class Journal:
    """Each line is a JSON list: a run's number, then its measures. Without a path, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def earlier(self) -> Iterator[tuple[int, Row]]:
        """The rows that it has. A last line that is not whole is removed."""
        if self.path:
            with self.path.open("rb+") as file:
                whole = 0
                for line in file:
                    try:
                        index, *measures = json.loads(line if line.endswith(b"\n") else b"")
                    except (ValueError, TypeError):
                        break  # cut short by a kill or a full disk
                    whole += len(line)
                    yield index, measures
                file.truncate(whole)

    def extend(self, rows: Rows) -> None:
        if self.path:
            with self.path.open("a", encoding="utf-8", newline="\n") as file:
                file.writelines(_ENCODER.encode([index, *measures]) + "\n" for index, measures in rows.items())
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
