"""The runs that tell how a loop's judged signals depend on δ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from safecascade.blocks.cascade import Delta
from safecascade.blocks.general import Saturation
from safecascade.core import NEVER, Array, Block, unwrapped
from safecascade.diagrams.model import Model, Requirement
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import roles
from safecascade.studies.runs import Horizon, Point, Subject, attempt

from ._amounts import Line, tolerance_for

#: Where any positive amplitude serves, this share of the initial input is used.
SMALL = 1e-3
#: Beyond this multiple of the initial input, rounding in δ's response is larger than the verdict's tolerance.
SIMULABLE = 1e7
#: Of each run, about so many judged values are kept. The confirmation sees every step.
_KEPT = 200_000


def with_amplitude(subject: Subject, M: float) -> dict[str, float]:
    """The changes that make δ's amplitude M at all times."""
    return {f"{subject.part(Delta)[0]}.{key}": M for key in ("M", "M_early") if key in subject.values(Delta)}


def first_input(subject: Subject, M: float) -> float:
    """U at t = 0 under this amplitude, or 0 if the loop has no U."""
    model = subject.model_for(None, with_amplitude(subject, M))
    key = roles(model).get("U")
    rows = attempt(model, subject.step, subject.step, "python", [key])[key] if key else np.zeros(0)
    return float(rows[0]) if len(rows) else 0.0


def input_scale(subject: Subject) -> float:
    """A size for δ in the loop's own units. A loop that starts at rest has none, and then any size does."""
    return abs(first_input(subject, 0.0)) or 1.0


@dataclass(frozen=True)
class Response:
    """The signal that a requirement judges, on one plant and while it is owed: y = base + M·per_M."""

    requirement: Requirement
    t: Array
    base: Array
    per_M: Array

    def in_M(self) -> list[Line]:
        return [Line(self.requirement.formula, self.t, self.base, self.per_M, tolerance_for(self.base))]


class Bench:
    """Measures the responses of a loop's plants.

    With exact identification the loop is affine in δ, so the difference of two runs is the response to all of δ.
    Saturations are lifted for that, and are in place again for `confirm`.
    """

    def __init__(self, subject: Subject) -> None:
        self.subject, self.horizon = subject, Horizon(subject)
        self.scale = input_scale(subject)
        self._lifted = {name: _lifted(block) for name, block in subject.model.blocks.items() if _limits(block)}
        self._known: dict[tuple[Point | None, str, float], list[Response] | None] = {}

    @cached_property
    def quick(self) -> str:
        """The engine for the search over Θ."""
        return self.subject.quickest_engine(self.subject.model)

    @property
    def final(self) -> str:
        """The engine for which the design holds."""
        return "continuous" if self.subject.engine == "continuous" else self.quick

    def confirm(self, plant: Point | None, M: float) -> Result:
        """A run of the real loop, until it is at rest."""
        return self.horizon.follow(self.subject.model_for(plant, with_amplitude(self.subject, M)), self.final)

    def unlimited(self, plant: Point | None, M: float) -> Result:
        """A run with the saturations lifted."""
        return self._run(self.subject.model_for(plant, with_amplitude(self.subject, M), self._lifted), self.final)

    @property
    def saturated(self) -> dict[str, str]:
        """For each saturation, the output that it limits."""
        return {name: self.subject.model.sources[f"{name}.u"] for name in self._lifted}

    def responses(self, plant: Point | None, engine: str) -> list[Response] | None:
        """One for each requirement, or None if the loop diverges."""
        if (key := (plant, engine, self.horizon.stop)) not in self._known:
            self._known[key] = self._measured(plant, engine)
        return self._known[key]

    def _run(self, model: Model, engine: str) -> Result:
        subject, stop = self.subject, self.horizon.stop
        width = sum(1 if each.element is not None else model.signals[each.signal].width for each in model.requirements)
        every = math.ceil(stop / subject.step * max(width, 4) / _KEPT)
        return attempt(model, stop, subject.step, engine, subject.record, every)

    def _measured(self, plant: Point | None, engine: str) -> list[Response] | None:
        def run(M: float) -> Result:
            return self._run(self.subject.model_for(plant, with_amplitude(self.subject, M), self._lifted), engine)

        bare = run(0.0)
        probe = min(bare.summary["peak_U"] or self.scale, 1e100)
        pushed = run(probe)
        if "diverged" in (bare.summary["verdict"], pushed.summary["verdict"]):
            return None
        found = []
        for requirement, finding in zip(self.subject.model.requirements, bare.summary["requirements"], strict=True):
            window = finding["owed_from"], requirement.during[1]
            t, base = _owed(bare, requirement, window)
            found.append(Response(requirement, t, base, (_owed(pushed, requirement, window)[1] - base) / probe))
        return found


def _limits(block: Block) -> bool:
    return isinstance(unwrapped(block), Saturation)


def _lifted(saturation: Block) -> Block:
    sides = {"limit": NEVER, "lower": -NEVER}
    given = saturation.parameters
    return saturation.with_parameters(
        **{key: np.full(np.shape(given[key]), sides[key]) for key in sides if key in given}
    )


def _owed(result: Result, requirement: Requirement, window: Sequence[float]) -> tuple[Array, Array]:
    """The times in the window, and the judged elements then. Its ends are among them, though they be off the grid."""
    time, values = result.time, result[requirement.signal].reshape(len(result.time), -1)
    if requirement.element is not None:
        values = values[:, [requirement.element]]
    ends = [end for end in window if time[0] <= end <= time[-1]]
    t = np.union1d(time[(window[0] <= time) & (time <= window[1])], ends)
    return t, np.column_stack([np.interp(t, time, column) for column in values.T])
