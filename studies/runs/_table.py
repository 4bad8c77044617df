"""One row for each run of a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safecascade.core import PathLike, write_csv

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    *("safe", "min_h", "recovery_time", "peak_U", "M", "lambda_hat", "b_hat", "settling_time", "energy_U"),
    *("lambda_error", "b_error", "verdict", "reason", "warnings"),
)
_TEXT = ("safe", "verdict", "reason", "warnings")


def measures(summary: Mapping[str, Any]) -> list[Any]:
    return [summary.get(key) for key in MEASURES[:-1]] + ["; ".join(summary.get("warnings", ()))]


def failed(error: Exception) -> dict[str, Any]:
    """The summary of a run that could not be built or could not go on."""
    text = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    return {"safe": False, "verdict": "failed", "reason": text}


class Table:
    """The columns are `keys`, which tell the runs apart, and then MEASURES."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys, self.columns = list(keys), [*keys, *MEASURES]
        self.rows: list[list[Any]] = []

    def add(self, values: Sequence[Any], summary: Mapping[str, Any]) -> None:
        self.rows.append([*values, *measures(summary)])

    def column(self, name: str) -> list[Any]:
        index = self.columns.index(name)
        return [row[index] for row in self.rows]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns).astype(
            {key: float for key in MEASURES if key not in _TEXT}
        )

    def to_csv(self, path: PathLike) -> Path:
        return write_csv(path, self.columns, self.rows)
