"""The named arrays of a run."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import Array, InputError, PathLike, atomic, suggest, write_csv

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Result(Mapping[str, Array]):
    """Arrays by port name, with one row for each entry of `time`.

    If the diagram has a safety requirement, `summary` has the verdict, "safety.h" is h on the true y1, and
    "safety.rho" is the boundary of the safe set.
    """

    def __init__(
        self,
        time: Array,
        signals: Mapping[str, Array],
        summary: dict[str, Any],
        notes: dict[str, Any],
        continuation: Mapping[str, Any] | None = None,
    ) -> None:
        self.time, self.summary = time, summary
        self._signals = dict(signals)
        #: For figures and tables: which signal plays which part, the rod's nodes, the safe side.
        self.notes = notes
        #: What `simulate(..., resume=result)` needs; empty if the run cannot go on.
        self.continuation = continuation or {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            raise KeyError(f"{name} was not recorded (see `record` of simulate): {suggest(name, self._signals)}")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        verdict = f", {self.summary['verdict']}" if "verdict" in self.summary else ""
        return f"Result({len(self.time)} samples of {', '.join(self)}{verdict})"

    @property
    def safe(self) -> bool:
        """Whether the verdict is "safe"."""
        if "safe" not in self.summary:
            raise InputError("this run has no safety requirement: state one with the diagram's watch")
        return bool(self.summary["safe"])

    @property
    def units(self) -> dict[str, str]:
        """The unit of each signal that has one; also of "time" and of the position "x", where a field tells them."""
        return dict(self.notes.get("units", {}))

    def part(self, role: str) -> Array | None:
        """The signal that the figures show as "Y", "u", "U", "h", "rho" and so on, if it was recorded."""
        return self._signals.get(self.notes["roles"].get(role, "safety.rho" if role == "rho" else None))

    def _columns(self) -> dict[str, Array]:
        table = {"time": self.time}
        for name, values in self.items():
            name = "time (output)" if name == "time" else name
            table |= {name: values} if values.ndim == 1 else {f"{name}[{i}]": v for i, v in enumerate(values.T)}
        return table

    def to_pandas(self) -> "pd.DataFrame":
        """Indexed by time, with a column such as "plant.Y[0]" for each element."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("time")

    def to_csv(self, path: PathLike) -> Path:
        """Write the time and a column for each element, with every digit."""
        return write_columns(path, self._columns())

    def save(self, path: PathLike) -> Path:
        """Write an .npz file that `Result.load` reads."""
        header = {"format": FORMAT, "names": list(self), "summary": self.summary, "notes": self.notes}
        text = json.dumps(header | {"continuation": self.continuation}, default=lambda array: array.tolist())
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, *self.values(), time=self.time, header=np.array(text))
        return Path(path)

    @staticmethod
    def load(path: PathLike) -> "Result":
        """Read a file that `save` wrote, in this release or an earlier one."""
        try:
            with Path(path).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                header = json.loads(str(file["header"]))
                if header["format"] <= FORMAT:
                    signals = {name: file[f"arr_{i}"] for i, name in enumerate(header["names"])}
                    return Result(file["time"], signals, header["summary"], header["notes"], header.get("continuation"))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged, or is no saved result ({error}): write it with Result.save") from None
        raise InputError(f"{path} has format {header['format']}, from a newer release: upgrade safecascade")


def write_columns(path: PathLike, table: Mapping[str, Array]) -> Path:
    def rows() -> Iterator[list[float]]:
        for first in range(0, len(table["time"]), 4096):
            yield from np.column_stack([column[first : first + 4096] for column in table.values()]).tolist()

    return write_csv(path, list(table), rows())


def paper_columns(result: Result, adaptive: bool) -> dict[str, Array]:
    """The columns of results.csv."""
    names = ["U", "h", "sigma", "delta", *(["lambda_hat", "b_hat"] if adaptive else [])]
    states = {f"y{i}": column for i, column in enumerate(result[result.notes["roles"]["Y"]].T, 1)}
    return {"time": result.time, **states, **{name: result[result.notes["roles"][name]] for name in names}}


class Diverged(RuntimeError):
    """NaN or overflow stopped a run. `result` has everything up to then."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return Diverged, (str(self), self.result)
