"""What a study works on: a diagram with its timing, and the paper's parts in it."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

from safecascade.blocks.cascade import Estimator, Plant
from safecascade.core import Block, GuaranteeWarning, InputError, TraceError, Value, choice, vector, whole_steps
from safecascade.diagrams.engines import ENGINES, simulate, simulate_batch
from safecascade.diagrams.graph import Diagram, Recipe, Variations, flatten, timing
from safecascade.diagrams.model import B, Model, split
from safecascade.diagrams.results import Diverged, Result

from ._starts import unknown_starts

#: A plant in Θ: its λ and its b.
Point: TypeAlias = tuple[float, float]
#: Θ: the lower and upper bound of λ, then those of b.
Bounds: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
System = TypeVar("System", bound=Recipe | Diagram)


class Case(NamedTuple):
    """A plant in Θ, or None for the loop's own, and the number of a start in `Subject.starts`."""

    plant: Point | None = None
    start: int = 0

    def __str__(self) -> str:
        """The words that place a finding. The loop as it was given needs none."""
        plant = f" for the plant with lambda = {self.plant[0]:g}, b = {self.plant[1]:g}" if self.plant else ""
        return plant + (f" from start {self.start} of those that it may have" if self.start else "")


def retimed(system: System, stop: float | None, step: float | None) -> tuple[System, float, float]:
    """The system with the stop and step to use, which a scenario takes on."""
    stop, step = timing(system, stop, step)
    whole_steps("stop", stop, step)
    if isinstance(system, Recipe):
        return system.with_values({"simulation.stop": stop, "simulation.step": step}), stop, step
    return system, stop, step


def drafted(system: Recipe | Diagram) -> Diagram:
    """The system's diagram before any automatic design."""
    return system.draft() if isinstance(system, Recipe) else system


def judged_by(loop: Diagram, varied: Iterable[str] = ()) -> str:
    """A sentence that names each signal and h by which the loop's runs are judged; empty if there is none."""
    model, named = flatten(loop), []
    for each in model.requirements:
        indexed = each.element is not None and model.signals[each.signal].width > 1
        named.append(f"h = {each.formula.text} on {each.signal}" + (f"[{each.element}]" if indexed else ""))
    moved = [key for key in varied if key == "barrier.h" or key.startswith("limits.")]
    exception = f", except as {' and '.join(moved)} changes that from run to run" if moved else ""
    return f"Judged by {' and '.join(named)}{exception}; safe means h >= 0." if named else ""


def attempt(
    model: Model, stop: float, step: float, engine: str, record: str | Iterable[str] | None = (), every: int = 1
) -> Result:
    """A run's result, also if it diverges. Broken premises go into the study's table, not into warnings."""
    try:
        with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
            return simulate(model, stop, step, engine, record, every, False)
    except Diverged as error:
        return _marked_diverged(error.result, str(error))


def attempt_all(
    models: Iterable[Model], stop: float, step: float, engine: str, record: Sequence[str], every: int = 1
) -> Iterator[Result | BaseException]:
    """For each model in turn, what `attempt` gives or raises. Compiled runs are made side by side."""
    if engine == "compiled":
        for outcome in simulate_batch(models, stop, step, record, every):
            if isinstance(outcome, Result) and not (len(outcome.time) and outcome.time[-1] >= stop - step / 2):
                _marked_diverged(outcome, "a value overflowed or became NaN")
            yield outcome
        return
    for model in models:
        try:
            yield attempt(model, stop, step, engine, record, every)
        except (Exception, SystemExit) as error:
            yield error


def results_of(outcomes: Iterable[Result | BaseException]) -> Iterator[Result]:
    """For a study to which every run matters: the first error ends it."""
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
        yield outcome


def _marked_diverged(result: Result, reason: str) -> Result:
    """A run with no requirement has no verdict, but a table must still tell that it ended early."""
    result.summary.setdefault("verdict", "diverged")
    result.summary.setdefault("reason", reason)
    return result


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Once the block has ended, the list has the text of each warning that was given inside it."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=GuaranteeWarning) as caught:
        yield messages
    messages += (str(each.message) for each in caught)


class Subject:
    """A loop with requirements, whose plant can be moved about in Θ.

    `bounds` are by default the identifier's, and None for a loop without one.
    """

    def __init__(
        self, loop: Diagram, stop: float, step: float, engine: str, bounds: Sequence[Sequence[float]] | None = None
    ) -> None:
        self.loop, self.stop, self.step, self.engine = loop, stop, step, choice("engine", engine, ENGINES)
        self._variations = Variations(loop)
        self.model = self._variations.model
        if self.model.doubt or not self.model.requirements:
            remedy = self.model.doubt or "give the diagram one Barrier, or call its watch"
            raise InputError(f"this study needs a safety requirement: {remedy}")
        if bounds is None and self.model.only(Estimator):
            bounds = [self.values(Estimator)[f"{name}_bounds"] for name in ("lambda", "b")]
        self.bounds = None if bounds is None else _checked(bounds)

    def part(self, kind: type[B]) -> tuple[str, B]:
        """The name and the block of this kind."""
        if (found := self.model.only(kind)) is None:
            raise InputError(f"this study needs exactly one {kind.__name__} in the diagram")
        return found

    def values(self, kind: type[Block]) -> dict[str, Value]:
        """The parameters of the block of this kind."""
        return self.model.blocks[self.part(kind)[0]].parameters

    def model_for(
        self, case: Case | Point | None, changes: Mapping[str, Value], blocks: Mapping[str, Block] | None = None
    ) -> Model:
        """The loop in another case or with another plant, with other parameters, and stand-ins for some blocks."""
        plant, start = case if isinstance(case, Case) else Case(case)
        changes = {**self.starts[start], **changes}
        if plant is not None:
            name = self.part(Plant)[0]
            changes = {**changes, f"{name}.lam": plant[0], f"{name}.b": plant[1]}
        model = self._variations.with_parameters(changes)
        return replace(model, blocks={**model.blocks, **blocks}) if blocks else model

    @cached_property
    def starts(self) -> list[dict[str, Value]]:
        """The initial states that a study must cover, as changes of parameters. The first is the loop's own."""
        return [{}, *unknown_starts(self.model)]

    @cached_property
    def influences(self) -> list[str]:
        """The blocks from which a wire leads to a judged signal, directly or through others."""
        found = self.model.upstream(*(split(requirement.signal)[0] for requirement in self.model.requirements))
        return [name for name in self.model.blocks if name in found]

    @cached_property
    def record(self) -> list[str]:
        """The outputs that a study keeps. One list serves all its runs, so that one build does too."""
        judged = {requirement.signal for requirement in self.model.requirements}
        return [key for key in self.model.signals if key in judged or key in self.model.recorded]

    @cached_property
    def opening(self) -> dict[str, Value]:
        """Every output at t = 0."""
        first_step = attempt(self.model, self.step, self.step, "python", "all")
        return {key: rows[0] for key, rows in first_step.items() if len(rows)}

    def quickest_engine(self, model: Model) -> str:
        """The fastest engine that gives the results of a fixed step."""
        try:
            attempt(model, self.step, self.step, "compiled", self.record)
        except TraceError:
            return "python"
        return "compiled"


def _checked(bounds: Sequence[Sequence[float]]) -> Bounds:
    if len(bounds) != 2:
        raise InputError("bounds must be two pairs: [(lowest λ, highest λ), (lowest b, highest b)]")
    lam, b = (vector("bounds", pair, 2, "lower, upper").tolist() for pair in bounds)
    if not (lam[0] <= lam[1] and 0 < b[0] <= b[1]):
        raise InputError(f"bounds must each have the lower end first, and b must be positive, got {lam} and {b}")
    return (lam[0], lam[1]), (b[0], b[1])
