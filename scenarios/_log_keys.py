"""The section [log] of a scenario: which column is what, and which keys to fit."""

import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safecascade.core import InputError, choice, suggest
from safecascade.scenarios.reading import read_number
from safecascade.studies.fitting import Between

from ._keys import known_key

LOG_KEYS = ("time", "input", "rod", "load", "free", "between", "offsets", "decimal")
_BETWEEN: dict[str, Between | None] = {"auto": None, "held": "held", "linear": "linear"}


class Entry(NamedTuple):
    """A number in a scenario: a key and, in a list or a matrix, the place."""

    key: str
    place: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.key + "".join(f"[{i}]" for i in self.place)


@dataclass(frozen=True)
class LogKeys:
    time: str
    input: str
    #: Column and position on the rod.
    rod: Mapping[str, float]
    #: Column and the index of the load's state.
    load: Mapping[str, int]
    free: tuple[Entry, ...]
    between: Between | None
    offsets: bool
    decimal: str | None

    @property
    def sensors(self) -> list[str]:
        return [*self.rod, *self.load]


def read_log_keys(section: Any) -> LogKeys:
    if not isinstance(section, Mapping) or not section:
        raise InputError("the scenario needs a section [log] with time, input, free, and [log.rod] or [log.load]")
    given = {str(name).strip().lower(): value for name, value in section.items()}
    for name in given.keys() - set(LOG_KEYS):
        raise InputError(f"unknown key log.{name}: {suggest(f'log.{name}', [f'log.{key}' for key in LOG_KEYS])}")
    if len(given) < len(section):
        raise InputError("a key of [log] is given twice, in different letter case: keep one")
    for name in ("time", "input", "free"):
        if name not in given:
            raise InputError(f"log.{name} is missing: add {name} = ... under [log]")
    if not isinstance(offsets := given.get("offsets", True), bool):
        raise InputError(f"log.offsets must be true or false, got {reprlib.repr(offsets)}")
    between = choice("log.between", given.get("between", "auto"), _BETWEEN)
    keys = LogKeys(
        time=_column("log.time", given["time"]),
        input=_column("log.input", given["input"]),
        rod={column: read_number(f"log.rod: {column}", x) for column, x in _table("rod", given).items()},
        load={column: _state(column, state) for column, state in _table("load", given).items()},
        free=_free(given["free"]),
        between=_BETWEEN[between],
        offsets=offsets,
        decimal=choice("log.decimal", given["decimal"], (".", ",")) if "decimal" in given else None,
    )
    if not keys.sensors:
        raise InputError('the log has no sensor: add "column" = position under [log.rod], or = "y1" under [log.load]')
    columns = [keys.time, keys.input, *keys.sensors]
    for column in (column for column in columns if columns.count(column) > 1):
        raise InputError(f"[log] uses the column {column} twice: a column is the time, the input or one sensor")
    return keys


def _column(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be the name of a column in quotes, got {reprlib.repr(value)}")
    return value


def _table(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    table = given.get(name, {})
    if not isinstance(table, Mapping) or any(isinstance(value, Mapping) for value in table.values()):
        raise InputError(f'log.{name} must be a table of lines "column" = value: put each column\'s name in quotes')
    return {_column(f"a column of log.{name}", str(column)): value for column, value in table.items()}


def _state(column: str, state: Any) -> int:
    found = isinstance(state, str) and re.fullmatch(r"\s*y_?([1-9]\d{0,3})\s*", state, re.IGNORECASE)
    if not found:
        raise InputError(f'log.load: {column} must name a state, as in "y1" or "y2", got {reprlib.repr(state)}')
    return int(found[1]) - 1


def _free(names: Any) -> tuple[Entry, ...]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'log.free must list keys, as in ["plant.epsilon", "plant.lambda"], got {reprlib.repr(names)}')
    entries = []
    for name in names:
        stem, bracket, rest = name.partition("[")
        if bracket and not re.fullmatch(r"\d{1,6}((\]\[|, ?)\d{1,6})?\]\s*", rest):
            raise InputError(f"log.free: {name} is no element: write it as plant.source[0] or plant.A[1][0]")
        entries.append(Entry(known_key(stem), tuple(map(int, re.findall(r"\d+", rest)))))
    return tuple(entries)


def single_numbers(entries: tuple[Entry, ...], values: Mapping[str, Any]) -> list[Entry]:
    """Each number once. A key that is a list or a matrix stands for all its elements."""
    singles: list[Entry] = []
    for entry in entries:
        every = np.ndindex(np.shape(values[entry.key]))
        found = [Entry(entry.key, index) for index in every if index[: len(entry.place)] == entry.place]
        if not found:
            raise InputError(f"log.free: there is no {entry}: {entry.key} is {values[entry.key]}; count from 0")
        singles += found
    return list(dict.fromkeys(singles))
