"""The paper's loop, described by a file."""

import copy
import os
from collections.abc import Collection, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

from safecascade.core import InputError, PathLike, blaming, choice, integer, limits, positive, suggest, whole_steps
from safecascade.diagrams.engines import ENGINES
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.diagrams.results import Diverged, Result
from safecascade.scenarios.reading import read_toml
from safecascade.scenarios.thermal import HeatedRod
from safecascade.studies import choose_M, choose_margin

from . import _keys, _limits, _planned, _wiring, thermal

Source: TypeAlias = PathLike | Mapping[str, Any] | HeatedRod
PRESETS = ("case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe")


class Scenario(Recipe):
    """A preset's name, a TOML file, a dict of sections or a `HeatedRod`, with `changes` such as `{"delta.M": "auto"}`.

    `scenario["plant.b"]` reads a value. docs/scenario.md lists the keys.
    """

    def __init__(self, source: Source, changes: Mapping[str, Any] | None = None) -> None:
        self.name = "scenario" if isinstance(source, Mapping | HeatedRod) else Path(source).stem
        sections = read_sections(source)
        logs = [table for name, table in sections.items() if str(name).strip().lower() == _keys.LOG]
        self._log: Mapping[str, Any] = logs[0] if logs else {}
        self._accept(_keys.changed(_keys.flatten(sections), changes or {}))

    def _accept(self, given: dict[str, Any]) -> None:
        values, self._proposed = _keys.with_implied(given)
        self._given, self._values = given, _keys.complete(values)
        with blaming("simulation", _keys.SECTIONS["simulation"]):
            self.stop = positive("stop", self._values["simulation.stop"])
            self.step = positive("step", self._values["simulation.step"])
            whole_steps("stop", self.stop, self.step)
            self._every = integer("record_every", self._values["simulation.record_every"], 1, limits.STEPS)
        self._loop = _wiring.build(self._values)

    def __getitem__(self, key: str) -> Any:
        return copy.deepcopy(self._values[_keys.known_key(key)])

    @property
    def given(self) -> dict[str, Any]:
        """The values that were given, by "section.key", without the defaults."""
        return copy.deepcopy(self._given)

    @property
    def proposed(self) -> dict[str, Any]:
        """The values that a section [thermal] proposed because they were not given."""
        return {key: copy.deepcopy(value) for key, value in self._proposed.items() if key not in self._given}

    @property
    def log_section(self) -> dict[str, Any]:
        """The section [log] as it was written. Only `fit` reads it."""
        return copy.deepcopy(dict(self._log))

    def __repr__(self) -> str:
        return f"Scenario({self.name!r})"

    def with_values(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with other values; "plant.Y0[0]" names one element."""
        new = copy.copy(self)
        given = _keys.changed(self._given, changes)
        fresh = {key: value for key, value in given.items() if value is not self._given.get(key)}
        if (parameters := self._parameters_for(fresh)) is None:
            new._accept(given)
        else:  # to build the blocks anew would take as long as a compiled run
            new._given, new._values, new._loop = given, self._values | fresh, self._loop.with_parameters(parameters)
        return new

    def as_parameters(self, changes: Mapping[str, Any]) -> dict[str, Any] | None:
        if not changes.keys() <= _wiring.PLAIN.keys():
            return None
        return self._parameters_for({key: _keys.KEYS[key].read(key, value) for key, value in changes.items()})

    def _parameters_for(self, values: Mapping[str, Any]) -> dict[str, Any] | None:
        if all(self._sets_one_parameter(key, value) for key, value in values.items()):
            return {_wiring.PLAIN[key]: value for key, value in values.items()}
        return None

    def _sets_one_parameter(self, key: str, value: Any) -> bool:
        if key not in _wiring.PLAIN or isinstance(value, str) or isinstance(self._values[key], str | None):
            return False
        if key == "barrier.kappa":  # the floor and the length of the run that [thermal] proposes follow κ
            return not self._proposed
        if key == "plant.b":  # an observer's default sizes follow b
            return "observer" not in self._loop or bool(self._values["identifier.enabled"])
        return key != "delta.M" or self._values["delta.law"] != "planned"

    def diagram(self, *, engine: str = "python") -> Diagram:
        """The blocks plant, barrier, delta, identifier and controller, wired. An automatic M suits `engine`."""
        return self.settled(engine)[0].draft()

    def run(self, *, engine: str = "python") -> Result:
        """Carry out the automatic designs, then simulate to the scenario's stop."""
        settled, notes = self.settled(choice("engine", engine, ENGINES))
        if self.proposed:
            notes = notes | {"proposed": self.proposed}
        try:
            result = settled.draft().simulate(self.stop, self.step, engine=engine, record_every=self._every)
        except Diverged as error:
            self._annotate(error.result, notes)
            raise
        return self._annotate(result, notes)

    def _annotate(self, result: Result, notes: Mapping[str, Any]) -> Result:
        result.summary.update(notes)
        if drawn := _limits.for_figures(self._values):
            result.notes["limits"] = drawn
        return result

    def draft(self) -> Diagram:
        return copy.copy(self._loop)

    def designs_ignore(self, keys: Collection[str]) -> bool:
        # A design covers any noise and any disturbance within its bound, and an adaptive one all plants in Θ.
        ignored = {"sensors.seed"} | ({"disturbance.signal"} if self["disturbance.bound"] is not None else set())
        if self["identifier.enabled"]:
            ignored |= {"plant.lambda", "plant.b", "thermal.convection"}
        if self["delta.law"] == "planned":
            ignored |= _planned.IGNORED
        return set(keys) <= ignored

    def spelling(self, key: str) -> str:
        name, index = _keys.element(key)
        return name if index is None else f"{name}[{index}]"

    def all_values(self) -> Mapping[str, Any]:
        return dict(self._values)

    def settled(self, engine: str) -> tuple["Scenario", dict[str, Any]]:
        """The scenario with numbers for M and the floor, or with its plan, and for a summary, how they were found."""
        if self._values["delta.law"] == "planned":
            return _planned.settled(self, engine)
        if self._values["delta.floor"] == "auto":
            margin = choose_margin(self, M=self._values["delta.M"], engine=engine)
            return self.with_values({"delta.M": margin.M, "delta.floor": margin.floor}), margin.notes
        if not isinstance(rule := self._values["delta.M"], str):
            return self, {}
        chosen = choose_M(self, rule=rule, engine=engine)
        values = {"delta.M": chosen.M} | (
            {"delta.M_early": chosen.M_early, "delta.t_M": chosen.t_M} if chosen.t_M else {}
        )
        return self.with_values(values), chosen.notes


def read_sections(source: Source) -> Mapping[str, Any]:
    """The raw tables of a file, a preset or a dict."""
    if isinstance(source, Mapping):
        return source
    if isinstance(source, HeatedRod):
        return {"thermal": thermal.section_of(source)}
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return _planned.beside(read_toml(path), path)
    if (name := os.fspath(source).lower()) in PRESETS:
        with resources.as_file(resources.files(__package__) / "presets" / f"{name}.toml") as preset:
            return read_toml(preset)
    if os.path.exists(path):  # noqa: PTH110
        return read_toml(path)
    raise InputError(f"{source} is neither a file nor a preset: check the path, or {suggest(name, PRESETS)}")
