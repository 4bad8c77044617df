"""Improves a draft until the real loop keeps every limit, on all of Θ and on plants that it was not made on."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from safecascade.core import NEVER, Array, InputError, Value
from safecascade.studies.runs import Point, naming

from ._allowance import Allowance
from ._gauge import Gauge, response_of
from ._loop import Loop, Trial
from ._problem import Case, Draft, Problem
from ._theta import Lattice, places_of, random_plants
from ._timing import Aim

#: The room that a plan keeps, as a share of each limit's span: for one plant, and for all of Θ.
_ROOM, _ROOM_IN_THETA = 0.001, 0.004
#: The search over Θ is content when this share of the room is left.
_ENOUGH = 0.3
#: Plants along each side of Θ: to begin with, in each search, and between those by interpolation.
_FIRST, _SEARCHED, _INTERPOLATED = 3, 7, 41
#: So many suspect plants are run in a round, and so many of them taken up.
_SUSPECTS, _TAKEN = 12, 4
#: The runs that confirm a plan: over Θ, for one plant in varied circumstances, and in continuous time.
CONFIRMATIONS, _VARIED, _CONTINUOUS = 100, 30, 4
_ROUNDS, _PATIENCE = 30, 10


class NeedsFloor(Exception):
    """Once the plan has died out, y1 lies outside a limit by `shortfall`, which is less than the plan's room."""

    def __init__(self, shortfall: float) -> None:
        self.shortfall = shortfall


@dataclass(frozen=True)
class Settled:
    """A draft that has passed `runs` confirming runs, whose greatest |U| was `peak_U`."""

    draft: Draft
    runs: int
    peak_U: float


class Planner:
    """Plans on one layout. What it learns of the loop serves all later requests."""

    def __init__(self, loop: Loop, gauge: Gauge, aim: Aim, floor: float, variants: Sequence[Trial]) -> None:
        self.loop, self.gauge, self.layout, self.floor, self._variants = loop, gauge, gauge.layout, floor, variants
        self._bounds = loop.subject.bounds
        plants = dict.fromkeys([*Lattice(self._bounds, 1).plants, *Lattice(self._bounds, _FIRST).plants])
        self.cases = {plant: Case(response_of(loop, gauge, plant, floor)) for plant in plants}
        self._allowance = Allowance(loop, gauge, floor, variants)
        self.problem = Problem(gauge, self._allowance, aim, self.cases, _ROOM_IN_THETA if len(plants) > 1 else _ROOM)
        self._random = np.random.default_rng(0)
        self._measured = not self._allowance.depends_on_plan
        #: Why the last draft was not confirmed.
        self._cause = "the search over the plants does not come to an end"

    def played(self, draft: Draft) -> dict[str, Value]:
        return self.layout.played(draft.coefficients, self.floor)

    def settle(self, yielding: Sequence[str], judged: bool, inspect: Callable[[Draft], None]) -> Settled | None:
        """None if no plan exists. `judged` plans must also pass the verdict. Each draft is shown to `inspect`."""
        problem = self.problem
        for attempt in range(_ROUNDS):
            if 0 < (shortfall := problem.lasting_shortfall()) < _ROOM * problem.spans[self.gauge.limits[0]]:
                raise NeedsFloor(shortfall)
            if (draft := problem.solve(yielding)) is None:
                return None
            inspect(draft)
            if not self._measured:
                self._allowance.measure(self.played(draft))
                self._measured = True
                continue
            # Both are wanted even if the first fails, as each teaches the next draft something.
            holds = self._holds_on_cases(draft), self._holds_between_cases(draft)
            if all(holds) and (settled := self._confirmed(draft, judged)):
                return settled
            if attempt >= _PATIENCE:
                problem.share *= 1.15
        raise InputError(
            f"no plan was confirmed in {_ROUNDS} rounds: {self._cause}. Try a smaller step, narrower bounds, or "
            'delta.floor = "auto"'
        )

    def granted(self, draft: Draft) -> Array:
        """For each column, how far its edge gives way. A wider limit has more room too, which is included."""
        ways = [draft.widening.get(column.limit.name, (0.0, 0.0))[column.side] for column in self.gauge.columns]
        return np.array(ways) * (1 + 2 * self.problem.share)

    def _lack(self, draft: Draft, slack: Array, allowance: Array, rows: Value = slice(None)) -> Array:
        """By how much these slacks fall short of enough, in units of each limit's room. They do if it is positive."""
        problem, granted = self.problem, self.granted(draft)[self.gauge.column]
        size = np.maximum(problem.span + granted, 1 / NEVER)[rows]
        lack = _ENOUGH * problem.room[rows] + allowance - slack - granted[rows] - 1e-11 * size
        return np.asarray(lack / (problem.share * size))

    def _real(self, draft: Draft, plant: Point | None) -> tuple[Array, Array]:
        """The slack in each row, and the dips beside it."""
        slacks = self.gauge.slacks(self.loop.real(Trial(plant), self.played(draft), self.layout.steps))
        return self.gauge.rows(slacks), self.gauge.dips(slacks)

    def _learn(self, draft: Draft, plant: Point | None, slack: Array, dips: Array) -> bool:
        """Take this plant up, with all that its real run did worse than the ideal one. Was that run good enough?"""
        if plant not in self.cases:
            self.cases[plant] = Case(response_of(self.loop, self.gauge, plant, self.floor))
        case, short = self.cases[plant], self._lack(draft, slack - dips, self._allowance.at([plant])[0]) > 0
        # A dip belongs to this draft alone, so it is kept only where it mattered.
        case.defect = np.maximum(case.defect, case.response.slack.at(draft.coefficients) - slack + dips * short)
        return not short.any()

    def _holds_on_cases(self, draft: Draft) -> bool:
        passed = [self._learn(draft, plant, *self._real(draft, plant)) for plant in self.cases]
        return all(passed)

    def _holds_between_cases(self, draft: Draft) -> bool:
        taken = 0
        for plant in islice(self._suspects(draft), _SUSPECTS):
            slack, dips = self._real(draft, plant)
            if self._lack(draft, slack - dips, self._allowance.at([plant])[0]).max() > 0:
                self._learn(draft, plant, slack, dips)
                if (taken := taken + 1) == _TAKEN:
                    break
        return not taken

    def _suspects(self, draft: Draft) -> Iterator[Point | None]:
        """The plants on which some row seems to do worst, the worst first and no two close together.

        The worst over all rows has many peaks in Θ, but each row alone is smooth there and can be interpolated.
        """
        lattice, plants = Lattice(self._bounds, _SEARCHED), Lattice(self._bounds, _INTERPOLATED).plants
        if self._bounds is None or len(plants) == 1:
            return
        slack = np.array([np.subtract(*self._real(draft, plant)) for plant in lattice.plants])
        lack = self._lack(draft, slack, self._allowance.at(lattice.plants))
        rows = lack.max(axis=0) + np.ptp(lack, axis=0) / 4 > 0
        lack = self._lack(draft, lattice.weights(plants) @ slack[:, rows], self._allowance.at(plants, rows), rows)
        worst, depth = lack.argmax(axis=0), lack.max(axis=0)
        places = places_of(self._bounds, plants)
        offered: list[int] = []
        for index in dict.fromkeys(worst[np.argsort(-depth)][: np.count_nonzero(depth > 0)].tolist()):
            apart = np.abs(places[offered] - places[index]).max(axis=1).min(initial=math.inf) > 0.25
            if apart and plants[index] not in self.cases:
                offered.append(index)
                yield plants[index]

    def _confirmed(self, draft: Draft, judged: bool) -> Settled | None:
        played, granted = self.played(draft), self.granted(draft)[:, None]
        trials, peak = self._trials(), 0.0
        for trial in trials:
            result = self.loop.real(trial, played, self.layout.steps, judged=judged)
            slacks = self.gauge.slacks(result)
            outside = (slacks + granted < -1e-11 * np.abs(slacks).max(axis=1, keepdims=True)) & self.gauge.owed
            outside[[column.limit.is_wish for column in self.gauge.columns]] = False
            if outside.any():
                limit = self.gauge.columns[outside.any(axis=1).argmax()].limit
                self._cause = f"{limit.signal} passes its limit ({limit.name}){naming(trial.plant)}"
                if self._allowance.depends_on_plan:
                    self._allowance.measure(played)
                # The allowance is meant for such a run, so only what goes beyond it is a defect.
                allowance = self._allowance.at([trial.plant])[0]
                self._learn(draft, trial.plant, self.gauge.rows(slacks) + allowance, self.gauge.dips(slacks))
                return None
            if judged and not result.safe:  # so it was between two steps
                self._cause = result.summary["reason"] + naming(trial.plant)
                self.problem.share *= 2
                return None
            peak = max(peak, float(np.abs(result[self.loop.U]).max()) if self.loop.U else 0.0)
        return Settled(draft, len(trials), peak)

    def _trials(self) -> list[Trial]:
        """Random plants, each with a new seed, and with the starts and some disturbances in turn."""
        loop, slowest = self.loop, self.layout.scales.slowest
        starts = [variant.changes for variant in self._variants if variant.changes]
        if len(self.cases) > 1 and self._bounds:
            plants = random_plants(self._bounds, CONFIRMATIONS, self._random)
        else:
            plants = list(self.cases) * (_VARIED if loop.noises or loop.disturbances or starts else 1)
        waves = [(sign, turn) for turn in (NEVER, 4 * slowest, slowest, slowest / 4) for sign in (1, -1)]
        trials = []
        for plant, start, (sign, turn) in zip(plants, cycle([{}, *starts]), cycle(waves), strict=False):
            pushes = {name: {"size": sign * bound, "turn": turn} for name, bound in loop.disturbances.items()}
            trials.append(Trial(plant, start, pushes, int(self._random.integers(10**6))))
        if any(variant.continuous for variant in self._variants):
            trials += [Trial(plant, continuous=True) for plant in list(dict.fromkeys(plants))[:_CONTINUOUS]]
        return trials
