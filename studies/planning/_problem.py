"""The linear programmes that choose a plan, for the plants that have been taken up so far.

They are solved in turn, and each keeps nearly all that the ones before it have won:

1. the least widening of each limit that may give way. The least peak of U is that of the limit 0 ≤ U ≤ 0;
2. the fastest approach, the least ∫|y1 − aim| dt of the plant that is furthest off at each time;
3. the smoothest plan, the least total variation of U and of δ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array
from safecascade.studies.runs import Point

from ._allowance import Allowance
from ._gauge import Affine, Gauge, Response
from ._limits import Limit, range_of
from ._programme import Rows, Solution, minimise
from ._timing import Aim

#: What later programmes may give back: this share of a widened limit, and this one of ∫|y1 − aim| dt.
_CUSHION, _SLOWER = 0.01, 0.02
#: At no time may smoothing add more than this share of y1's span to its distance from the aim.
_LATER = 0.008
#: The weight of δ's variation against U's, each in units of its own peak.
_ROUGH_DELTA = 0.2
#: Below this share of a limit's span, a response is rounding.
_ROUNDING = 1e-12


class Case:
    """A plant on which the plan is made."""

    def __init__(self, response: Response) -> None:
        self.response = response
        #: In each row, the most by which the real loop has had less slack than the ideal one.
        self.defect = np.zeros(len(response.slack.bare))
        self.tight = np.zeros(2 * len(self.defect), dtype=bool)
        self.tight_errors = np.zeros(2 * len(response.output.bare), dtype=bool)


@dataclass(frozen=True)
class Draft:
    coefficients: Array
    #: How far the lower and the upper edge give way, by the name of each limit that may.
    widening: dict[str, tuple[float, float]]
    #: The cost in the first programme.
    cost: float
    #: Whether limits hold the loop back until near the last knot, so that a longer plan may do better.
    cramped: bool


class Problem:
    """The first case is the centre of Θ. `share` is the room to keep, as a share of each limit's span."""

    def __init__(self, gauge: Gauge, allowance: Allowance, aim: Aim, cases: dict[Point | None, Case], share: float):
        self.gauge, self.layout, self.allowance, self.cases, self.share = gauge, gauge.layout, allowance, cases, share
        self._centre = next(iter(cases.values())).response
        self._aim = aim(self.layout.glances / self.layout.rate)
        first = gauge.limits[0]
        #: The rows that judge y1 itself, as the first requirement does.
        self.on_output = np.array(
            [each.limit.signal == first.signal and each.element == first.elements[0] for each in gauge.columns]
        )[gauge.column]
        self.spans = {limit: self._span(limit) for limit in gauge.limits}
        #: For each row.
        self.span = np.array([self.spans[column.limit] for column in gauge.columns])[gauge.column]
        #: For each row, the size of a widening of 1.
        self._unit = np.array([self.span_of(column.limit.name) for column in gauge.columns])[gauge.column]
        self._shape = self._shape_of_room()
        end = self.layout.knots[-1]
        #: The rows that are so late that the loop must meet them without the plan.
        self._resting = gauge.step >= end + 0.75 * (self.layout.steps - end)

    @property
    def room(self) -> Array:
        """The slack that each row keeps beyond its allowance, for the time between steps and plants between cases."""
        return self.share * self._shape

    def _span(self, limit: Limit) -> float:
        """A size for a limit's slack. Without a plan U and the rod may swing wildly, which must not count."""
        rows, slack = self.gauge.of(limit), np.abs(self._centre.slack.bare)
        lower, upper = range_of(self.named(limit.name))
        if not rows.any():
            return 0.0
        peak = slack[rows].max()
        if self.on_output[rows].all():
            return float(min(max(peak, np.abs(self._centre.output.bare - self._aim).max()), upper - lower))
        start = 0.0 if limit.on_input else slack[rows & (self.gauge.step == 0)].max(initial=0.0)
        return float(min(max(start, self.gauge.at_rest(slack)[rows].max(), peak / 100), upper - lower))

    def _shape_of_room(self) -> Array:
        """The span, but less where no plan could give that: before δ has any effect, and as the plan dies out."""
        gauge, slack = self.gauge, self._centre.slack
        reach = np.abs(slack.slopes).sum(axis=1)
        begins = np.searchsorted(gauge.column, gauge.column)
        greatest = np.maximum.reduceat(reach, np.unique(begins))[np.unique(begins, return_inverse=True)[1]]
        felt = np.divide(reach, greatest, out=np.zeros(len(reach)), where=greatest > 0)
        after = np.maximum(gauge.step - self.layout.knots[-1], 0) / self.layout.rate
        out_of_reach = (gauge.step[begins] == 0) & (reach[begins] == 0) & (after == 0)
        early = np.maximum(slack.bare[begins], 0) / (2 * self.share) + self.span * felt**2
        shape = np.where(out_of_reach, np.minimum(self.span, early), self.span)
        return np.asarray(shape * np.exp(-self.layout.scales.fade * after))

    def lasting_shortfall(self) -> float:
        """The most by which y1 is outside a limit once the plan has died out."""
        count = len(self.gauge.step)
        on_output = np.r_[self.on_output & (self.gauge.step > self.layout.knots[-1]), self.on_output]
        sets = self._limit_rows(np.full(count, -1))
        return max(-rows.constant[on_output & ~rows.matrix.any(axis=1)].min(initial=0.0) for rows in sets)

    def _limit_rows(self, helper: NDArray[np.intp]) -> list[Rows]:
        """For each case: every row of the gauge under the plan, and then again without it."""
        sets, room = [], self.room
        for case, allowance in zip(self.cases.values(), self.allowance.at(list(self.cases)), strict=True):
            slack = case.response.slack
            felt = np.abs(slack.slopes).max(axis=1) > _ROUNDING * self.span
            clearance = slack.bare - allowance - case.defect
            planned = np.where(felt, clearance - room, clearance + _ROUNDING * self.span)
            unplanned = np.where(self._resting, clearance + room + _ROUNDING * self.span, 0.0)
            matrix = np.vstack([slack.slopes * felt[:, None], np.zeros(slack.slopes.shape)])
            sets.append(Rows(matrix, np.r_[planned, unplanned], np.tile(helper, 2), np.tile(self._unit, 2), case.tight))
        return sets

    def named(self, name: str) -> list[Limit]:
        return [limit for limit in self.gauge.limits if limit.name == name]

    def span_of(self, name: str) -> float:
        """For all limits of this name. The wish for a low peak has none, and takes the size of δ."""
        return max(self.spans[limit] for limit in self.named(name)) or self.layout.scales.delta

    def solve(self, yielding: Sequence[str]) -> Draft | None:
        """None if no plan exists. The limits whose names are `yielding` give way, the first of them least."""
        helper = np.full(len(self.gauge.step), -1)
        sides = {name: (2 * i, 2 * i + (not _symmetric(self.named(name)))) for i, name in enumerate(yielding)}
        for limit in self.gauge.limits:
            for side, place in enumerate(sides.get(limit.name, ())):
                helper[self.gauge.of(limit, side)] = place
        sets, most = self._limit_rows(helper), np.full(2 * len(yielding), math.inf)
        solutions: list[Solution] = []
        widening = {}
        for name, places in sides.items():
            found = minimise(np.isin(np.arange(len(most)), places).astype(float), sets, most, [])
            if found is None:
                return None
            unit, (lower, upper) = self.span_of(name), range_of(self.named(name))
            least = found.helpers[list(places)]
            size = ((upper - lower) / 2 / unit if upper - lower < math.inf else 1.0) + least.max()
            most[list(places)] = np.where(least > 0, least + np.minimum(_CUSHION * size, least + 1e-6), 0.0)
            widening[name] = (unit * most[places[0]], unit * most[places[1]])
            solutions.append(replace(found, cost=size * unit))
        errors, weights = self._error_rows(len(most))
        cost, most = np.r_[np.zeros(len(most)), weights], np.r_[most, np.full(len(weights), math.inf)]
        if fastest := minimise(cost, sets + errors, most, []):
            solutions.append(replace(fastest, cost=fastest.cost * self.layout.times[-1]))
            most = np.where(cost > 0, fastest.helpers + _LATER, most)
            solutions += filter(None, [self._smoothest(fastest, sets + errors, most, cost)])
        if not solutions:
            return None
        # Of several yielding limits, the first that has to give way is the one that a longer plan might spare.
        telling = next((i for i, name in enumerate(yielding) if max(widening[name]) > 0), 0)
        return Draft(solutions[-1].coefficients, widening, solutions[telling].cost, self._cramped(solutions[telling]))

    def _error_rows(self, first: int) -> tuple[list[Rows], Array]:
        """Rows that put helpers, from this index on, above |y1 − aim| at each glance, and their weights in ∫ dt."""
        sets, unit = [], self.spans[self.gauge.limits[0]] or 1.0
        for case in self.cases.values():
            output = case.response.output
            error = output.bare - self._aim
            # The floor's own margin is no error.
            sets.append(_above(Affine(error - error[-1], output.slopes), first, unit, case.tight_errors))
        next(iter(self.cases.values())).tight_errors[:] = True
        return sets, np.gradient(self.layout.glances / self.layout.knots[-1])

    def _smoothest(self, fastest: Solution, sets: list[Rows], most: Array, approach: Array) -> Solution | None:
        values = self.layout.basis[0]
        cost = [np.zeros(len(most))]
        for signal, weight in ((self._centre.input, 1.0), (Affine(np.zeros(len(values)), values), _ROUGH_DELTA)):
            changes = Affine(np.diff(signal.bare), np.diff(signal.slopes, axis=0))
            peak = np.abs(signal.at(fastest.coefficients)).max() or 1.0
            sets = [*sets, _above(changes, sum(map(len, cost)), peak, np.ones(2 * len(changes.bare), dtype=bool))]
            cost.append(np.full(len(changes.bare), weight))
        more = (0, sum(map(len, cost[1:])))
        budget = np.pad(approach, more), (1 + _SLOWER) * fastest.cost + 1e-9
        return minimise(np.concatenate(cost), sets, np.pad(most, more, constant_values=math.inf), [budget])

    def _cramped(self, solution: Solution) -> bool:
        count = len(self.gauge.step)
        worth = sum(prices[:count] for prices in solution.prices[: len(self.cases)]) * self._unit * ~self.on_output
        return bool(worth[self.gauge.step > 0.7 * self.layout.knots[-1]].sum() > 0.02 * worth.sum())


def _symmetric(limits: Sequence[Limit]) -> bool:
    lower, upper = range_of(limits)
    return lower == -upper and not any(limit.moves for limit in limits)


def _above(values: Affine, first: int, unit: float, tight: NDArray[np.bool_]) -> Rows:
    """Rows that keep a helper for each value, from this index on, above its magnitude."""
    helper = first + np.tile(np.arange(len(values.bare)), 2)
    return Rows(np.vstack([values.slopes, -values.slopes]), np.r_[values.bare, -values.bare], helper, unit, tight)
