"""Fitting a scenario's keys to logs, and the scenario that comes of it."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import InputError, PathLike, together, write_json, write_text
from safecascade.core.logs import Log, read_log
from safecascade.studies.fitting import Estimates, Problem, Record, estimate, records_of

from . import _keys
from ._log_keys import LogKeys, read_log_keys
from ._logged_plant import logged_plant
from ._scenario import Scenario, Source, read_sections

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Fit(Estimates):
    """What `fit` found. `fit["plant.epsilon"]` has `value`, `low` and `high`, and `fit.logs` the residuals."""

    #: The scenario's sections, with the fitted values and with the identifier's bounds from the intervals.
    sections: Mapping[str, Mapping[str, Any]] = field(repr=False)

    def scenario(self, changes: Mapping[str, Any] | None = None) -> Scenario:
        """The fitted scenario. `changes` can add what a bare rod lacks for a loop."""
        return Scenario(self.sections, changes)

    def save(self, folder: PathLike) -> None:
        """Write fit.json, fitted.toml and fit.png."""
        with together(folder) as scratch:
            write_json(scratch / "fit.json", self.summary)
            write_text(scratch / "fitted.toml", "\n".join(self._toml_lines()) + "\n")
            self.figure().savefig(scratch / "fit.png", dpi=110)

    def _toml_lines(self) -> Iterator[str]:
        yield "# A scenario with fitted values. The intervals hold the truth 95% of the time, if the model is right."
        for section, table in self.sections.items():
            yield f"\n[{section}]"
            inner = {name: value for name, value in table.items() if isinstance(value, Mapping)}
            for name, value in table.items():
                key = f"{section}.{name}"
                yield from (f"# {own} = {e}" for own, e in self.estimates.items() if own.partition("[")[0] == key)
                if name not in inner:
                    yield f"{name} = {_toml(key, value)}"
            for name, columns in inner.items():
                yield f"\n[{section}.{name}]"
                yield from (f"{_toml(name, str(column))} = {_toml(name, value)}" for column, value in columns.items())


def _toml(key: str, value: Any) -> str:
    """TOML writes numbers, text and lists as JSON does."""
    if callable(value):
        raise InputError(f"{key} is a Python function, which fitted.toml cannot hold: give it as an expression")
    return json.dumps(value, ensure_ascii=False, default=lambda v: np.asarray(v).tolist()).replace("\x7f", "\\u007f")


def fit(
    scenario: Scenario | Source,
    *logs: "PathLike | pandas.DataFrame | Sequence[PathLike | pandas.DataFrame]",
    changes: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit the keys in `log.free` to one or more logs. Each log's initial state and sensor offsets are unknown.

    Args:
        scenario: A TOML file, a dict of sections, a `HeatedRod` or a `Scenario`. It needs only the plant and [log].
        *logs: CSV files or DataFrames, which are fitted together.
        changes: Other values for some keys, as in `{"log.free": ["plant.b"]}`.
    """
    given, log_section = _given(scenario, changes or {})
    keys = read_log_keys(log_section)
    plant = logged_plant(given, keys)
    sources = [own for log in logs for own in (log if isinstance(log, list | tuple) else [log])]
    records, notes = _records(sources, keys, given.get("units.time") or "s")
    on_the_rod, of_the_load = range(len(keys.rod)), range(len(keys.rod), len(keys.sensors))
    problem = Problem(
        model=plant.observed,
        unknowns=plant.unknowns(records),
        records=records,
        sensors=keys.sensors,
        quantities=[list(on_the_rod)] * bool(on_the_rod) + [[sensor] for sensor in of_the_load],
        offsets=keys.offsets,
        between=keys.between,
    )
    found = estimate(problem, notes)
    impossible = [key for key, own in found.estimates.items() if plant.allowed(key, own).high != own.high]
    found = replace(
        found,
        estimates={key: plant.allowed(key, own) for key, own in found.estimates.items()},
        warnings=[*found.warnings, *(f"{key} comes out below 0, so a fixed key is wrong" for key in impossible)],
    )

    fitted = given | plant.with_values(found.values) | plant.identifier_keys(found.estimates)
    sections: dict[str, dict[str, Any]] = {}
    for key in (key for key in _keys.KEYS if fitted.get(key) is not None):
        section, _, name = key.partition(".")
        sections.setdefault(section, {})[name] = fitted[key]
    result = Fit(**vars(found), sections=sections | {"log": log_section})
    if "barrier.h" in given:
        try:
            result.scenario()
        except InputError as error:
            result = replace(result, warnings=[*result.warnings, f"the fitted scenario cannot run yet: {error}"])
    for message in result.warnings:
        warnings.warn(message, stacklevel=2)
    return result


def _given(source: Scenario | Source, changes: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """The keys that the user gave, and apart from them the section [log]."""
    if isinstance(source, Scenario):
        given, log = source.given, source.log_section
    else:
        sections = read_sections(source)
        log = next((table for name, table in sections.items() if str(name).strip().lower() == "log"), {})
        given = _keys.flatten({name: table for name, table in sections.items() if table is not log})
    if not isinstance(log, Mapping):
        raise InputError("log must be one table: head it with [log]")
    of_log = {key: value for key, value in changes.items() if key.strip().lower().startswith("log.")}
    replaced = {key.strip()[4:].lower(): value for key, value in of_log.items()}
    log = {name: value for name, value in log.items() if str(name).lower() not in replaced} | replaced
    return _keys.changed(given, {key: value for key, value in changes.items() if key not in of_log}), log


def _records(sources: Sequence[Any], keys: LogKeys, time_unit: str) -> tuple[list[Record], list[str]]:
    if not sources:
        raise InputError("there is no log to fit: give a CSV file or a DataFrame")
    columns = [keys.input, *keys.sensors]
    logs = [read_log(source, keys.time, columns, decimal=keys.decimal, time_unit=time_unit) for source in sources]
    records, notes = [], []
    for number, log in enumerate(logs, 1):
        if any(_is_same(log, other) for other in logs[: number - 1]):
            raise InputError(f"{log.name} is given twice, which would make the intervals too narrow: give it once")
        if [other.name for other in logs].count(log.name) > 1:
            log = replace(log, name=f"{log.name} ({number})")
        pieces, cuts = records_of(log, keys.input, keys.sensors)
        records += pieces
        notes += [*log.notes, *cuts]
        # The offsets take up the difference between kelvin and Celsius, but no other.
        units = {log.units[column].replace("°", "").replace("deg", "").strip() for column in keys.rod} - {""}
        if len({"K" if unit == "C" else unit for unit in units}) > 1:
            notes.append(f"{log.name}: the rod's sensors are in {' and '.join(sorted(units))}, and are not converted")
    return records, notes


def _is_same(one: Log, other: Log) -> bool:
    return all(np.array_equal(column, other.columns[name], equal_nan=True) for name, column in one.columns.items())
