"""The runs that tell how a loop's judged signals depend on δ."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safecascade.blocks.cascade import Delta
from safecascade.blocks.general import RateLimiter, Saturation
from safecascade.core import NEVER, Array, Block, unwrapped
from safecascade.diagrams.model import Model, Requirement, split
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import roles
from safecascade.studies.runs import Case, Horizon, Subject, Upsets, attempt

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
        self.scale = input_scale(subject)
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

    @property
    def final(self) -> str:
        """The engine for which the design holds."""
        return "continuous" if self.subject.engine == "continuous" else self.quick

    def confirmations(self, case: Case, push: Push, draw: int) -> Iterator[Result]:
        """Runs of the real loop to its rest, with the noise of this number and each disturbance at its bounds."""
        for extreme in self.upsets.extremes():
            yield self.horizon.follow(self._model(case, push, self.upsets.noise(draw) | extreme), self.final)

    def run(self, case: Case, push: Push, engine: str, upset: Mapping[str, Block] | None = None) -> Result:
        """A run to the horizon with the limiters lifted, and calm but for the blocks in `upset`."""
        subject, stop = self.subject, self.horizon.stop
        model = self._model(case, push, {**self.upsets.calm(), **self.limiters, **(upset or {})})
        width = sum(1 if each.element is not None else model.signals[each.signal].width for each in model.requirements)
        every = math.ceil(stop / subject.step * max(width, 4) / _KEPT)
        return attempt(model, stop, subject.step, engine, subject.record, every)

    def responses(self, case: Case, engine: str) -> list[Response] | None:
        """One for each requirement, or None if the loop diverges."""
        if (key := (case, engine, self.horizon.stop, self.about)) not in self._known:
            self._known[key] = self._measured(case, engine)
        return self._known[key]

    def _model(self, case: Case, push: Push, blocks: Mapping[str, Block]) -> Model:
        changes = with_amplitude(self.subject, push.M) if self.free_M else {}
        return self.subject.model_for(case, changes | {f"{self._delta}.floor": push.floor}, blocks)

    def _measured(self, case: Case, engine: str) -> list[Response] | None:
        M, floor = self.about
        first = self.run(case, self.about, engine)
        probe = M / 2 or min(first.summary["peak_U"] or self.scale, 1e100)
        more_M = self.run(case, Push(M + probe, floor), engine) if self.free_M else first
        # A floor lasts, so a small one moves the loop as far as a large M does.
        more_floor = self.run(case, Push(M, floor + probe / 100), engine) if self.free_floor else first
        if any(run.summary["verdict"] == "diverged" for run in (first, more_M, more_floor)):
            return None
        found = []
        for requirement, finding in zip(self.subject.model.requirements, first.summary["requirements"], strict=True):
            t = _owed_times(first.time, finding["owed_from"], requirement.during[1])
            y, y_M, y_floor = (
                resampled(t, run.time, judged_values(run, requirement)) for run in (first, more_M, more_floor)
            )
            per_M, per_floor = (y_M - y) / probe, (y_floor - y) / (probe / 100)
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
