"""From the responses of the plants in Θ to one δ that simulation confirms on all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from safecascade.core import InputError
from safecascade.studies.runs import NOT_A_PROOF, Point, naming, search

from ._amounts import Line, holds, least_amount, with_room
from ._bench import SIMULABLE, SMALL, Bench, Response

#: Identification is only nearly exact, so the loop is only nearly affine in M. These multiples are tried in turn.
_RAISED = (1, 1.05, 1.1, 1.2, 1.5)
_REMEDIES = (
    "Try a smaller step or the continuous engine, narrower bounds, a shorter identifier period, a later t_a, or a "
    "last kappa below the rate at which the boundary settles"
)


@dataclass(frozen=True)
class Solution:
    """`worst` is the plant that needs most, or None for a loop with no bounds."""

    M: float
    least: float
    worst: Point | None
    plants: int
    horizon: float
    warnings: tuple[str, ...]

    @property
    def about_M(self) -> str:
        until = f" up to t = {self.horizon:g}" if self.warnings else ""
        if not self.least:
            return f"any M > 0 works{until}"
        room = self.M / self.least - 1
        return f"the least that works{until} is {self.least:.6g}{naming(self.worst)}, and the margin is {room:.0%}"

    @property
    def evidence(self) -> str:
        plants = f" on {self.plants} plants" if self.worst else ""
        confirmed = "; ".join([f"Confirmed by simulation to t = {self.horizon:g}{plants}", *self.warnings])
        return f"{confirmed}. {NOT_A_PROOF}" if self.worst else f"{confirmed}."


class _NoDesign(Exception):
    """Its message is the whole of the refusal but for the opening."""


def solve(bench: Bench, margin: float) -> Solution:
    while True:
        stop = bench.horizon.stop
        try:
            return _solve(bench, margin)
        except _NoDesign as error:
            if bench.horizon.stop == stop:  # or else a slow motion showed up, which the next responses will cover
                raise InputError(f'delta.M = "auto": {error}') from None


def _solve(bench: Bench, margin: float) -> Solution:
    needs, engine = _needs(bench)
    plants = sorted(needs, key=needs.__getitem__, reverse=True)
    least, worst = needs[plants[0]], plants[0]
    responses = {plant: bench.responses(plant, engine) or [] for plant in plants}
    lines = _lines([response for own in responses.values() for response in own])
    if least > SIMULABLE * bench.scale or not holds(lines, least):
        raise _NoDesign(_obstacle(bench, responses))
    chosen = with_room(lines, least, max(least * (1 + margin), SMALL * bench.scale))
    refusal = ""
    for M in (raised * chosen for raised in _RAISED):
        for plant in plants:
            if not (result := bench.confirm(plant, M)).safe:
                opening = "no M can be shown to work" if result.summary["verdict"] == "undecided" else "no M works"
                refusal = refusal or f"{opening} (with M = {M:.4g}{naming(plant)}, {result.summary['reason']})"
                break
        else:
            return Solution(M, least, worst, len(plants), bench.horizon.reach, tuple(bench.horizon.warnings))
    raise _NoDesign(f"{refusal}. {_saturations(bench, plants, chosen) or _REMEDIES}")


def _lines(responses: Sequence[Response]) -> list[Line]:
    return [line for response in responses for line in response.in_M()]


def _needs(bench: Bench) -> tuple[dict[Point | None, float], str]:
    """The least M of each plant tried, and the engine that found it. None is the loop's own plant."""

    def need(plant: Point | None, engine: str) -> float:
        responses = bench.responses(plant, engine)
        return math.inf if responses is None else least_amount(_lines(responses), bench.scale)

    if not (bounds := bench.subject.bounds):
        return {None: need(None, bench.final)}, bench.final
    needs = search(lambda plant: need(plant, bench.quick), bounds, 5, 3)
    # The continuous engine is too slow for the whole search, so it repeats the worst plant and the corners.
    repeated = [max(needs, key=needs.__getitem__), *product(*bounds)]
    plants = needs if bench.final == bench.quick else repeated
    return {plant: needs[plant] if plants is needs else need(plant, bench.final) for plant in plants}, bench.final


def _obstacle(bench: Bench, responses: dict[Point | None, list[Response]]) -> str:
    """Why no M meets all requirements: one that no M meets, or one that the M of the others breaks."""
    needs: dict[tuple[Point | None, int], float] = {}
    for plant, own in responses.items():
        if not own:
            return f"no M works (the loop diverges{naming(plant)}). {_REMEDIES}"
        needs |= {(plant, i): least_amount(response.in_M(), bench.scale) for i, response in enumerate(own)}
    most = SIMULABLE * bench.scale
    for (plant, index), need in needs.items():
        if index == 0 and need > most:
            what = responses[plant][0].requirement
            cause = f"δ cannot lift h = {what.formula.text} on {what.signal} to 0 in time{naming(plant)}"
            return f"no M works ({cause}). {_REMEDIES}"
    M = max(need for need in needs.values() if need <= most)
    broken = {}
    for column in zip(*responses.values(), strict=True):
        if not holds(lines := _lines(column), M):
            values = [line.base + M * line.slope for line in lines]
            low, high = min(y.min() for y in values), max(y.max() for y in values)
            broken[column[0].requirement] = f"{column[0].requirement.signal} from {low:.6g} to {high:.6g}"
    return (
        f"no M meets {' and '.join(each.name for each in broken)} together with the other requirements. With "
        f"M = {M:.4g}, the least limits that it could meet are {', and '.join(broken.values())}: widen them"
    )


def _saturations(bench: Bench, plants: Sequence[Point | None], M: float) -> str:
    """The limits that the saturations would need, if the loop is safe without them."""
    if not bench.saturated:
        return ""
    spans: dict[str, list[float]] = {name: [] for name in bench.saturated}
    for plant in plants:
        if not (result := bench.unlimited(plant, M)).safe:
            return ""
        for name, key in bench.saturated.items():
            spans[name] += [result[key].min(), result[key].max()] if key in result else []
    needed = " and ".join(f"{name} from {min(ends):.6g} to {max(ends):.6g}" for name, ends in spans.items() if ends)
    return f"The least limits that it could meet without saturating are {needed}: widen them"
