"""What a worker does: it turns the varied values of some runs into their rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safecascade.core import InputError, TraceError
from safecascade.diagrams.engines import head_start
from safecascade.diagrams.graph import Diagram, Recipe, Variations, flatten
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result
from safecascade.studies.runs import Metrics, Row, attempt_all, drafted, failed, measures, noted_warnings

from ._ledger import Rows

#: A process remembers so many designs.
_DESIGNS = 256


class _Design(NamedTuple):
    """A system whose automatic designs are carried out, and the warnings of those."""

    system: Recipe | Diagram
    variations: Variations
    remarks: list[str]


@dataclass
class Runs:
    system: Recipe | Diagram
    keys: list[str]
    stop: float
    step: float
    engine: str
    metrics: Metrics
    every: int

    def __post_init__(self) -> None:
        # Runs that differ only in what a design ignores, such as the seed of the noise, share that design.
        recipe = self.system if isinstance(self.system, Recipe) else None
        self._ignored = {key for key in self.keys if recipe is None or recipe.designs_ignore([key])}
        #: The latest ones, by the values that they need.
        self._designs: dict[str, _Design] = {}
        self._head_start: object = None

    def __call__(self, points: Mapping[int, Row]) -> Rows:
        return self._rows(points, fatal=())

    def first(self, point: Row) -> Row:
        return self._rows({0: point}, fatal=(TraceError,))[0]

    def expect(self, count: int, like: Row) -> None:
        if self.engine == "compiled":
            model, stop, step, _ = self._built(like)
            self._head_start = head_start(model, stop, step, self.metrics.record(model), count)

    def lost(self, cause: str) -> Row:
        return self._failed(InputError(cause))

    def _rows(self, points: Mapping[int, Row], fatal: tuple[type[Exception], ...]) -> Rows:
        """Whatever a user's block raises costs its own row only, unless it is `fatal`."""
        rows: Rows = {}
        alike: dict[tuple[float, float, tuple[str, ...]], dict[int, Model]] = {}
        remarks: dict[int, list[str]] = {}
        for index, point in points.items():
            try:
                model, stop, step, remarks[index] = self._built(point)
                alike.setdefault((stop, step, tuple(self.metrics.record(model))), {})[index] = model
            except fatal:
                raise
            except (Exception, SystemExit) as error:
                rows[index] = self._failed(error)
        for (stop, step, record), models in alike.items():
            outcomes = attempt_all(list(models.values()), stop, step, self.engine, record, self.every)
            for index, outcome in zip(models, outcomes, strict=True):
                if isinstance(outcome, fatal):
                    raise outcome
                rows[index] = (
                    self._row(outcome, remarks[index]) if isinstance(outcome, Result) else self._failed(outcome)
                )
        return rows

    def _built(self, point: Row) -> tuple[Model, float, float, list[str]]:
        """A run's model, stop and step, and the warnings of its design."""
        (system, variations, remarks), later = self._design(dict(zip(self.keys, point, strict=True)))
        if not isinstance(system, Recipe):
            return variations.with_parameters(later), self.stop, self.step, remarks
        if (parameters := system.as_parameters(later)) is not None:
            return variations.with_parameters(parameters), system.stop, system.step, remarks
        system = system.with_values(later)
        return flatten(system.draft()), system.stop, system.step, remarks

    def _design(self, changes: dict[str, Any]) -> tuple[_Design, dict[str, Any]]:
        """The design for these values, and those of them that it has not taken on."""
        later = {key: value for key, value in changes.items() if key in self._ignored}
        first = {key: value for key, value in changes.items() if key not in later}
        if (label := repr(first)) not in self._designs:
            system, remarks = self.system, list[str]()
            if isinstance(system, Recipe):
                system = system.with_values(first)
                if not system.designs_ignore(later):
                    system, label, later = system.with_values(later), repr(changes), {}
                with noted_warnings() as remarks:
                    system = system.settled(self.engine)[0]
            if len(self._designs) >= _DESIGNS:
                self._designs.clear()
            self._designs[label] = _Design(system, Variations(drafted(system)), remarks)
        return self._designs[label], later

    def _row(self, result: Result, remarks: list[str]) -> Row:
        summary, values = self.metrics.of(result)
        kept = (
            [result.time, *(np.array(result.get(name, ())) for name in self.metrics.keep)] if self.metrics.keep else []
        )
        return [*measures(summary | {"warnings": [*summary["warnings"], *remarks]}), *values, *kept]

    def _failed(self, error: BaseException) -> Row:
        kept = len(self.metrics.keep)
        return [*measures(failed(error)), *[None] * len(self.metrics.names), *[np.zeros(0)] * (kept + bool(kept))]
