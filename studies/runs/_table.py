"""One row for each run of a study."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from safecascade.core import InputError, PathLike, write_csv

if TYPE_CHECKING:
    import pandas as pd

#: The keys of a run's summary that every table has.
MEASURES = (
    *("safe", "min_h", "recovery_time", "peak_U", "M", "lambda_hat", "b_hat", "settling_time", "energy_U"),
    *("lambda_error", "b_error", "verdict", "reason", "warnings"),
)
NUMBERS = tuple(key for key in MEASURES if key not in ("safe", "verdict", "reason", "warnings"))
#: The verdicts which show that a requirement is broken. "undecided" and "failed" show neither that nor safety.
UNSAFE = ("unsafe", "diverged")
#: Cells are numbers, text, lists of numbers, or None where a run has no such value.
Row: TypeAlias = list[Any]


def measures(summary: Mapping[str, Any]) -> Row:
    """The cells under MEASURES."""
    return [summary.get(key) for key in MEASURES[:-1]] + ["; ".join(summary.get("warnings", ()))]


def failed(error: BaseException) -> dict[str, Any]:
    """The summary of a run that could not be built or could not go on."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"safe": False, "verdict": "failed", "reason": " ".join([text, *getattr(error, "__notes__", ())])}


def tally(verdicts: Iterable[str | None], noun: str) -> str:
    """A sentence such as "3 of 6 runs are safe (2 unsafe, 1 undecided)"."""
    counts = Counter(verdicts)
    others = ", ".join(f"{counts[key]} {key}" for key in (*UNSAFE, "undecided", "failed") if counts[key])
    if counts[None]:
        opening = f"{counts.total()} {noun}, with no requirement to judge them by"
    else:
        opening = f"{counts['safe']} of {counts.total()} {noun} are safe"
    return f"{opening} ({others})" if others else opening


class Table:
    """The columns are `keys`, which tell the runs apart, then MEASURES, then `extras`, which are numbers."""

    def __init__(self, keys: Sequence[str], extras: Sequence[str] = ()) -> None:
        self.keys, self.extras, self.columns = list(keys), list(extras), [*keys, *MEASURES, *extras]
        for name in (name for name, count in Counter(self.columns).items() if count > 1):
            raise InputError(f"two columns of the table would be named {name}: choose another name")
        self._rows: list[Row] = []

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def add(self, keys: Sequence[Any], summary: Mapping[str, Any], extras: Sequence[float | None] = ()) -> None:
        self._rows.append([*keys, *measures(summary), *(extras or [None] * len(self.extras))])

    def column(self, name: str) -> list[Any]:
        index = self.columns.index(name)
        return [row[index] for row in self]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows, columns=self.columns).astype(dict.fromkeys([*NUMBERS, *self.extras], float))

    def to_csv(self, path: PathLike) -> Path:
        return write_csv(path, self.columns, self)
