"""From the responses of the plants in Θ to one δ that simulation confirms on all of them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from safecascade.blocks.general import RateLimiter
from safecascade.core import Array, InputError, number, unwrapped
from safecascade.studies.runs import NOT_A_PROOF, Case, corners, grid_cases, search_cases

from ._amounts import Line, holds, least_amount, tolerance_for, with_room
from ._bench import SIMULABLE, SMALL, Bench, Push, Response
from ._reach import DRAWS, Diverges, Reaches

#: Identification is only nearly exact, so the loop is only nearly affine in δ. These multiples are tried in turn.
_RAISED = (1, 1.05, 1.1, 1.2, 1.5)
#: The transient lasts so many of the slowest time constants from when a requirement is owed.
_TRANSIENT = 3
#: The search begins with so many values of λ and of b.
_POINTS = 5
#: M covers the time after the transient too, if that takes no more than this many times as much.
_WORTH_IT = 2
_REMEDIES = (
    "a smaller step or the continuous engine, narrower bounds, a shorter identifier period, a later t_a, or a last "
    "kappa below the rate at which the boundary settles"
)
#: The accepted probability that noise breaks a requirement in one run to the horizon.
RISK = 1e-6
Part = Literal["M", "floor"]
Window = Literal["all", "transient", "rest"]


@dataclass(frozen=True)
class Solution:
    """`push` is the δ to use and `least` the least that works. `cases` are those tried, the neediest first."""

    push: Push
    least: Push
    cases: list[Case]
    horizon: float
    warnings: tuple[str, ...]

    @property
    def about_M(self) -> str:
        until = f" up to t = {self.horizon:g}" if self.warnings else ""
        if not self.least.M:
            return f"any M > 0 works{until}"
        room = self.push.M / self.least.M - 1
        return f"the least that works{until} is {self.least.M:.6g}{self.cases[0]}, and the margin is {room:.0%}"

    @property
    def evidence(self) -> str:
        plants = {case.plant for case in self.cases} - {None}
        where = f" on {len(plants)} plants" if plants else ""
        confirmed = "; ".join([f"Confirmed by simulation to t = {self.horizon:g}{where}", *self.warnings])
        return f"{confirmed}. {NOT_A_PROOF}" if plants else f"{confirmed}."


def checked_room(name: str, room: float) -> float:
    if number(name, room) < 0:
        raise InputError(f"{name} must not be negative, got {room:g}")
    return room


class _NoDesign(Exception):
    """`nearest` is the δ that the responses gave, if they gave one."""

    def __init__(self, message: str, nearest: Push | None = None) -> None:
        super().__init__(message)
        self.nearest = nearest


class Solver:
    """Finds the free parts of δ. Each gets the share `room` on top of the least that works."""

    def __init__(self, bench: Bench, room: float, risk: float) -> None:
        self.bench, self.room, self.risk = bench, room, risk
        self.reaches = Reaches(bench, None, risk)
        self._what = " and ".join(name for name, free in (("M", bench.free_M), ("floor", bench.free_floor)) if free)
        self._remedies = "Try " + ("" if bench.free_floor else 'delta.floor = "auto", ') + _REMEDIES

    def solution(self) -> Solution:
        """Raises an InputError if no δ works."""
        bench, refusal = self.bench, None
        while True:
            stop = bench.horizon.stop
            try:
                return self._attempt()
            except _NoDesign as error:
                if bench.horizon.stop > stop:
                    continue  # a slow motion showed up, which the next responses will cover
                if refusal or error.nearest is None:
                    raise InputError(f'delta.{self._what.split()[-1]} = "auto": {refusal or error}') from None
                # The loop may be far from affine, as one whose estimates need δ to excite it.
                refusal, bench.about = error, error.nearest

    def lasting_floor(self) -> tuple[float, Push, list[Case]]:
        """The least floor for the loop at rest, the δ with room on top of it, and the cases tried."""
        try:
            self._measure_reaches()
            return self._for_the_rest()
        except _NoDesign as error:
            raise InputError(f'delta.floor = "auto": {error}') from None

    def _for_the_rest(self) -> tuple[float, Push, list[Case]]:
        floor, cases = self._most_needed("floor", self.bench.about, "rest")
        return floor, self._chosen("floor", self.bench.about, floor, cases, "rest"), cases

    def _attempt(self) -> Solution:
        bench = self.bench
        self._measure_reaches()
        least = push = bench.about
        cases: list[Case] = []
        if bench.free_M:
            window: Window = "all"
            if bench.free_floor:
                push = self._for_the_rest()[1]
            M, cases = self._most_needed("M", push, window)
            if bench.free_floor:
                # M dies out. What outlasts the transient, such as the lag behind a moving boundary, is the floor's.
                early_M, early_cases = self._most_needed("M", push, "transient")
                if _WORTH_IT * max(early_M, SMALL * bench.scale) < M:
                    M, cases, window = early_M, early_cases, "transient"
            least, push = least._replace(M=M), self._chosen("M", push, M, cases, window)
        if bench.free_floor:
            floor, for_floor = self._most_needed("floor", push, "all")
            cases = list(dict.fromkeys(cases + for_floor))
            least, push = least._replace(floor=floor), self._chosen("floor", push, floor, cases, "all")
        push = self._confirmed(push, cases)
        return Solution(push, least, cases, bench.horizon.reach, tuple(bench.horizon.warnings))

    def _measure_reaches(self) -> None:
        """Under about the M that the design will have, since an identifier feels noise less when it is well excited."""
        bench, push = self.bench, self.bench.about
        self.reaches = Reaches(bench, None, self.risk)
        if bench.upsets.bounds or bench.upsets.noises:
            if bench.free_M and not push.M:
                needs = [
                    self.need(Case(plant), "M", push, "transient", bench.quick) for plant in corners(bench.subject)
                ]
                M = max((need for need in needs if need <= SIMULABLE * bench.scale), default=0.0)
                push = push._replace(M=max((1 + self.room) * M, SMALL * bench.scale))
            try:
                self.reaches = Reaches(bench, push, self.risk)
            except Diverges as error:
                raise _NoDesign(f"no {self._what} works ({error}). {self._remedies}") from None

    def lines(self, case: Case, index: int, response: Response, part: Part, push: Push, window: Window) -> list[Line]:
        """One requirement's signal as a function of one part of δ, at both ends of what the upsets can do to it."""
        t, rows = response.t, self._rows(response.t, window)
        base = response.under(push._replace(**{part: 0.0}))
        slope = response.per_M if part == "M" else response.per_floor
        reach = self.reaches.of(case, index, t)
        distance = reach.disturbance + reach.noise
        ends = (base - distance, base + distance) if distance.any() else (base,)
        h, tolerance = response.requirement.formula, tolerance_for(base)
        return [Line(h, t[rows], end[rows], slope[rows], tolerance[rows]) for end in ends]

    def need(self, case: Case, part: Part, push: Push, window: Window, engine: str) -> float:
        """The least of this part of δ in one case, with the other part as in `push`."""
        if self.bench.responses(case, engine) is None:
            return math.inf
        return least_amount(self._all_lines([case], part, push, window, engine), self.bench.scale)

    def _rows(self, t: Array, window: Window) -> slice:
        horizon = self.bench.horizon
        if window == "transient" and len(t):
            return slice(np.searchsorted(t, t[0] + _TRANSIENT * horizon.slowest, side="right"))
        return slice(np.searchsorted(t, 0.75 * horizon.stop), None) if window == "rest" else slice(None)

    def _all_lines(self, cases: Iterable[Case], part: Part, push: Push, window: Window, engine: str) -> list[Line]:
        return [
            line
            for case in cases
            for index, response in enumerate(self.bench.responses(case, engine) or ())
            for line in self.lines(case, index, response, part, push, window)
        ]

    def _most_needed(self, part: Part, push: Push, window: Window) -> tuple[float, list[Case]]:
        """The most that any case needs of this part, and the cases tried, the neediest first."""
        bench = self.bench

        def need_on(engine: str) -> Callable[[Case], float]:
            return lambda case: self.need(case, part, push, window, engine)

        engine = bench.quick if bench.subject.bounds else bench.final
        bench.measure(grid_cases(bench.subject, _POINTS), engine)
        needs = search_cases(bench.subject, need_on(engine), _POINTS)
        if bench.subject.bounds and bench.final != bench.quick:
            # The continuous engine is too slow for the whole search, so it repeats the worst case and the corners.
            repeated = [max(needs, key=needs.__getitem__), *map(Case, corners(bench.subject))]
            needs = {case: need_on(bench.final)(case) for case in repeated}
        cases = sorted(needs, key=needs.__getitem__, reverse=True)
        return needs[cases[0]], cases

    def _chosen(self, part: Part, push: Push, least: float, cases: list[Case], window: Window) -> Push:
        """`push` with the least amount of this part and some room, if that suits all cases."""
        bench = self.bench
        lines = self._all_lines(cases, part, push, window, bench.final)
        if least > SIMULABLE * bench.scale or not holds(lines, least):
            raise _NoDesign(self._obstacle(part, push, cases, window))
        wanted = max(least * (1 + self.room), SMALL * bench.scale if part == "M" else 0.0)
        return push._replace(**{part: with_room(lines, least, wanted)})

    def _confirmed(self, chosen: Push, cases: list[Case]) -> Push:
        bench, refusal = self.bench, ""
        for raised in _RAISED:
            push = Push(chosen.M * raised**bench.free_M, chosen.floor * raised**bench.free_floor)
            runs = bench.confirmations(cases, push, DRAWS)
            case, result = next(((case, run) for case, run in runs if not run.safe), (None, None))
            if result is None:
                return push
            outcome = "can be shown to work" if result.summary["verdict"] == "undecided" else "works"
            tried = f"M = {push.M:.4g}" + (f" and floor = {push.floor:.4g}" if push.floor else "")
            refusal = refusal or f"no {self._what} {outcome} (with {tried}{case}, {result.summary['reason']})"
        if limits := self._limits_needed(chosen, cases):
            raise _NoDesign(f"{refusal}. The least limits that it could meet are {limits}: widen them")
        raise _NoDesign(f"{refusal}. {self._remedies}", chosen)

    def _obstacle(self, part: Part, push: Push, cases: list[Case], window: Window) -> str:
        """Why no amount meets all requirements: one that none meets, or one that the amount for the others breaks."""
        bench, most = self.bench, SIMULABLE * self.bench.scale
        requirements = bench.subject.model.requirements
        lines: list[list[Line]] = [[] for _ in requirements]
        amount = 0.0
        for case in cases:
            if (responses := bench.responses(case, bench.final)) is None:
                return f"no {part} works (the loop diverges{case}). {self._remedies}"
            for index, response in enumerate(responses):
                lines[index] += (own := self.lines(case, index, response, part, push, window))
                if (need := least_amount(own, bench.scale)) <= most:
                    amount = max(amount, need)
                elif index == 0:
                    what = f"h = {response.requirement.formula.text} on {response.requirement.signal}"
                    return f"no {part} works (δ cannot lift {what} to 0 in time{case}). {self._remedies}"
        broken = {each: own for each, own in zip(requirements, lines, strict=True) if not holds(own, amount)}
        spans = [_span(each.signal, [line.base + amount * line.slope for line in own]) for each, own in broken.items()]
        return (
            f"no {part} meets {' and '.join(each.name for each in broken)} together with the other requirements. With "
            f"{part} = {amount:.4g}, the least limits that it could meet are {', and '.join(spans)}: widen them"
        )

    def _limits_needed(self, push: Push, cases: list[Case]) -> str:
        """What the saturations and rate limits would have to let through, if the loop is safe without them."""
        bench, model = self.bench, self.bench.subject.model
        passed: dict[str, list[Array]] = {name: [] for name in bench.limiters}
        trials = [(case, push, extreme) for case in cases for extreme in bench.upsets.extremes()]
        for result in bench.runs(trials if passed else [], bench.final):
            if not result.safe:
                return ""
            for name, seen in passed.items():
                values = result[f"{name}.y"]
                if isinstance(unwrapped(model.blocks[name]), RateLimiter):
                    values = (np.diff(values, axis=0).T / np.diff(result.time)).T
                seen.append(np.array([values.min(), values.max()]))
        return " and ".join(_span(name, seen) for name, seen in passed.items())


def _span(name: str, values: list[Array]) -> str:
    low, high = min(each.min(initial=np.inf) for each in values), max(each.max(initial=-np.inf) for each in values)
    return f"{name} from {low:.6g} to {high:.6g}"
