"""The runs that tell how a loop's judged signals depend on δ."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from safecascade.blocks.cascade import Delta
from safecascade.blocks.general import RateLimiter, Saturation
from safecascade.core import NEVER, Array, Block, unwrapped
from safecascade.diagrams.model import Model, Requirement, split
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import roles
from safecascade.studies.runs import Case, Horizon, Subject, Upsets, attempt, attempt_all, corners, results_of

#: Where any positive amplitude serves, this share of the initial input is used.
SMALL = 1e-3
#: Beyond this multiple of the initial input, rounding in δ's response is larger than the verdict's tolerance.
SIMULABLE = 1e7
#: Of each run, about so many judged values are kept. The confirmation sees every step.
_KEPT = 200_000


class Push(NamedTuple):
    """δ = ±(M·e^(−ct) + floor)."""

    M: float
    floor: float


#: A case, a δ, and the stand-ins for some blocks.
Trial: TypeAlias = tuple[Case, Push, Mapping[str, Block]]


def with_amplitude(subject: Subject, M: float) -> dict[str, float]:
    """The changes that make δ's amplitude M at all times."""
    name = _delta_of(subject)
    return {f"{name}.{key}": M for key in ("M", "M_early") if key in subject.model.blocks[name].parameters}


def _delta_of(subject: Subject) -> str:
    """The name of the block that makes δ: a Delta, or one that plays a plan."""
    name = split(roles(subject.model).get("delta", ""))[0]
    return name if name and "floor" in subject.model.blocks[name].parameters else subject.part(Delta)[0]


def first_input(subject: Subject, M: float) -> float:
    """What the controller asks for at t = 0 under this amplitude, or 0 if the loop has no U."""
    model = subject.model_for(None, with_amplitude(subject, M), Upsets(subject).calm() | _lifted(subject.model))
    key = roles(model).get("U")
    rows = attempt(model, subject.step, subject.step, "python", [key])[key] if key else np.zeros(0)
    return float(rows[0]) if len(rows) else 0.0


def input_scale(subject: Subject) -> float:
    """A size for δ in the loop's own units. A loop that starts at rest has none, and then any size does."""
    return abs(first_input(subject, 0.0)) or 1.0


def judged_values(result: Result, requirement: Requirement) -> Array:
    """A column for each element that the requirement judges."""
    values = result[requirement.signal].reshape(len(result.time), -1)
    return values if requirement.element is None else values[:, [requirement.element]]


def resampled(t: Array, time: Array, values: Array) -> Array:
    return np.column_stack([np.interp(t, time, column) for column in values.T])


@dataclass(frozen=True)
class Response:
    """The signal that a requirement judges, in one case and at the times `t` at which it is owed."""

    requirement: Requirement
    t: Array
    base: Array
    per_M: Array
    per_floor: Array

    def under(self, push: Push) -> Array:
        return self.base + push.M * self.per_M + push.floor * self.per_floor


class Bench:
    """Measures a loop's responses to δ.

    With exact identification the loop is affine in δ, so the difference of two runs is the response to all of it.
    These runs have no noise, no declared disturbance and no saturation; `confirmations` has them all. A part of δ
    that is not `free` keeps the loop's own value.
    """

    def __init__(self, subject: Subject, *, free_M: bool, free_floor: bool) -> None:
        self.subject, self.free_M, self.free_floor = subject, free_M, free_floor
        self.upsets = Upsets(subject)
        self.horizon = Horizon(subject, [*self.upsets.bounds, *self.upsets.noises])
        self._delta = _delta_of(subject)
        own = subject.model.blocks[self._delta].parameters
        #: The δ about which the responses are measured. That matters only where the loop is not quite affine.
        self.about = Push(0.0 if free_M else own.get("M", 0.0), 0.0 if free_floor else own["floor"])
        self.limiters = _lifted(subject.model)
        self._known: dict[tuple[Case, str, float, Push], list[Response] | None] = {}

    @cached_property
    def quick(self) -> str:
        """The engine for the search over Θ."""
        return self.subject.quickest_engine(self._model(Case(), self.about, self.upsets.calm()))

    @cached_property
    def scale(self) -> float:
        """A size for δ: the first input, unless the input soon grows far beyond that."""
        (first,) = self.runs([(Case(corners(self.subject)[0]), self.about, {})], self.quick)
        peak = first.summary["verdict"] != "diverged" and first.summary["peak_U"]
        return max(abs(first_input(self.subject, 0.0)), (peak or 0.0) / 100) or 1.0

    @property
    def final(self) -> str:
        """The engine for which the design holds."""
        return "continuous" if self.subject.engine == "continuous" else self.quick

    def confirmations(self, cases: Sequence[Case], push: Push, first_draw: int) -> Iterator[tuple[Case, Result]]:
        """Runs of the real loop to its rest, each case with a noise of its own and each disturbance at its bounds."""
        for extreme in self.upsets.extremes():
            noises = map(self.upsets.noise, count(first_draw))
            models = [self._model(case, push, noise | extreme) for case, noise in zip(cases, noises, strict=False)]
            yield from zip(cases, self.horizon.follow_all(models, self.final), strict=True)

    def runs(self, trials: Iterable[Trial], engine: str) -> Iterator[Result]:
        """Runs to the horizon with the limiters lifted, and calm but for the stand-ins of each trial."""
        subject, stop, quiet = self.subject, self.horizon.stop, self.upsets.calm() | self.limiters
        models = (self._model(case, push, {**quiet, **upset}) for case, push, upset in trials)
        signals, requirements = subject.model.signals, subject.model.requirements
        width = sum(1 if each.element is not None else signals[each.signal].width for each in requirements)
        every = math.ceil(stop / subject.step * max(width, 4) / _KEPT)
        return results_of(attempt_all(models, stop, subject.step, engine, subject.record, every))

    def responses(self, case: Case, engine: str) -> list[Response] | None:
        """One for each requirement, or None if the loop diverges."""
        self.measure([case], engine)
        return self._known[case, engine, self.horizon.stop, self.about]

    def measure(self, cases: Iterable[Case], engine: str) -> None:
        """Find the responses that are not known yet, side by side."""
        conditions = engine, self.horizon.stop, self.about
        if not (cases := [case for case in cases if (case, *conditions) not in self._known]):
            return
        M, floor = self.about
        # A floor lasts, so a small one moves the loop as far as a large M does.
        probe = Push(M / 2 or self.scale, (M / 2 or self.scale) / 100)
        pushes = [
            self.about,
            *[Push(M + probe.M, floor)] * self.free_M,
            *[Push(M, floor + probe.floor)] * self.free_floor,
        ]
        results = self.runs(((case, push, {}) for case in cases for push in pushes), engine)
        for case in cases:
            first = next(results)
            more_M = next(results) if self.free_M else first
            more_floor = next(results) if self.free_floor else first
            self._known[case, *conditions] = self._differences((first, more_M, more_floor), probe)

    def _model(self, case: Case, push: Push, blocks: Mapping[str, Block]) -> Model:
        changes = with_amplitude(self.subject, push.M) if self.free_M else {}
        return self.subject.model_for(case, changes | {f"{self._delta}.floor": push.floor}, blocks)

    def _differences(self, runs: Sequence[Result], probe: Push) -> list[Response] | None:
        """From the run under `about`, and those with `probe` added to its M and to its floor."""
        if any(run.summary["verdict"] == "diverged" for run in runs):
            return None
        found, (M, floor) = [], self.about
        for requirement, finding in zip(self.subject.model.requirements, runs[0].summary["requirements"], strict=True):
            t = _owed_times(runs[0].time, finding["owed_from"], requirement.during[1])
            y, y_M, y_floor = (resampled(t, run.time, judged_values(run, requirement)) for run in runs)
            per_M, per_floor = (y_M - y) / probe.M, (y_floor - y) / probe.floor
            found.append(Response(requirement, t, y - M * per_M - floor * per_floor, per_M, per_floor))
        return found


def _lifted(model: Model) -> dict[str, Block]:
    """A stand-in that limits nothing for each Saturation and RateLimiter."""
    sides = {"limit": NEVER, "rate": NEVER, "lower": -NEVER}
    return {
        name: block.with_parameters(
            **{key: np.full(np.shape(value), sides[key]) for key, value in block.parameters.items() if key in sides}
        )
        for name, block in model.blocks.items()
        if isinstance(unwrapped(block), Saturation | RateLimiter)
    }


def _owed_times(time: Array, first: float, last: float) -> Array:
    """The run's times from `first` to `last`, and those two themselves, which may lie between the steps."""
    ends = [end for end in (first, last) if time[0] <= end <= time[-1]]
    return np.union1d(time[(first <= time) & (time <= last)], ends)
