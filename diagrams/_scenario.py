"""The paper's loop, described by a file."""

import copy
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from safecascade.blocks import _limits
from safecascade.blocks._errors import InputError, blaming, suggest
from safecascade.blocks._values import choice, integer, positive, whole_steps

from . import _loop, _schema
from ._diagram import Diagram
from ._files import PathLike
from ._plugins import plugin
from ._reader import read_toml
from ._result import Diverged, Result
from ._simulate import ENGINES

PRESETS = ("case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe")


class Scenario:
    """A preset's name, a TOML file or a dict of sections, with `changes` such as `{"delta.M": "auto"}`.

    `scenario["plant.b"]` reads a value. docs/scenario.md lists the keys.
    """

    def __init__(self, source: PathLike | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> None:
        self.name = "scenario" if isinstance(source, Mapping) else Path(source).stem
        self._accept(_schema.changed(_schema.flatten(_sections(source)), changes or {}))

    def _accept(self, given: dict[str, Any]) -> None:
        self._given, self._values = given, _schema.complete(given)
        with blaming("simulation", _schema.SECTIONS["simulation"]):
            self.stop = positive("stop", self._values["simulation.stop"])
            self.step = positive("step", self._values["simulation.step"])
            whole_steps("stop", self.stop, self.step)
            self._every = integer("record_every", self._values["simulation.record_every"], 1, _limits.STEPS)
        M = self._values["delta.M"]
        if isinstance(M, str) and self._values["delta.t_M"] is not None:
            raise InputError(f'delta.M = "{M}" chooses the whole of M: remove delta.t_M and delta.M_early')
        self._loop = _loop.build(self._values, 1.0 if isinstance(M, str) else M)

    def __getitem__(self, key: str) -> Any:
        return copy.deepcopy(self._values[_schema.known_key(key)])

    def __repr__(self) -> str:
        return f"Scenario({self.name!r})"

    def with_values(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with other values; "plant.Y0[0]" names one element."""
        new = copy.copy(self)
        given = _schema.changed(self._given, changes)
        fresh = {key: value for key, value in given.items() if value is not self._given.get(key)}
        if all(
            key in _loop.PLAIN and not isinstance(self[key], str | None) and not isinstance(fresh[key], str)
            for key in fresh
        ):
            # A sweep does this for every run, and building the blocks anew would take as long as the run.
            new._given, new._values = given, self._values | fresh
            new._loop = self._loop.with_parameters({_loop.PLAIN[key]: value for key, value in fresh.items()})
        else:
            new._accept(given)
        return new

    def diagram(self, *, engine: str = "python") -> Diagram:
        """The blocks plant, barrier, delta, identifier and controller, wired. An automatic M suits `engine`."""
        return copy.copy(self._settled(engine)[0]._loop)

    def run(self, *, engine: str = "python") -> Result:
        settled, notes = self._settled(choice("engine", engine, ENGINES))
        try:
            result = settled._loop.simulate(self.stop, self.step, engine=engine, record_every=self._every)
        except Diverged as error:
            error.result.summary.update(notes)
            raise
        result.summary.update(notes)
        return result

    def _settled(self, engine: str) -> tuple["Scenario", dict[str, str]]:
        """The scenario with a number for M, and for a summary, how that was found."""
        if not isinstance(rule := self._values["delta.M"], str):
            return self, {}
        chosen = plugin("choose_M")(self, rule=rule, engine=engine)
        values = {"delta.M": chosen.M} | (
            {"delta.M_early": chosen.M_early, "delta.t_M": chosen.t_M} if chosen.t_M else {}
        )
        return self.with_values(values), {"M_choice": str(chosen)}


def timing(system: Scenario | Diagram, stop: float | None, step: float | None) -> tuple[float, float]:
    """The stop and the step given, or else a scenario's own."""
    if isinstance(system, Scenario):
        stop, step = system.stop if stop is None else stop, system.step if step is None else step
    elif not isinstance(system, Diagram):
        raise InputError(f"expected a Scenario or a Diagram, got {system!r}: wrap a name or a path in Scenario()")
    elif stop is None or step is None:
        raise InputError("a diagram has no stop and step of its own: pass both")
    return positive("stop", stop), positive("step", step)


def _sections(source: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(source, Mapping):
        return source
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return read_toml(path)
    if (name := os.fspath(source).lower()) in PRESETS:
        with resources.as_file(resources.files(__package__) / "presets" / f"{name}.toml") as preset:
            return read_toml(preset)
    if os.path.exists(path):  # noqa: PTH110
        return read_toml(path)
    raise InputError(f"{source} is neither a file nor a preset: check the path, or {suggest(name, PRESETS)}")
