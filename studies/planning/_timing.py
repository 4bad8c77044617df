"""The scales of a plan, measured on the loop so that no unit is built in, and the knots that follow from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from safecascade.blocks.cascade import KNOTS, PlannedDelta
from safecascade.core import NEVER, Array, InputError, Value
from safecascade.diagrams.results import Result
from safecascade.studies.runs import Point, naming

from ._loop import Loop, Trial
from ._theta import Lattice

Steps: TypeAlias = NDArray[np.intp]
#: y1's aim at given times.
Aim: TypeAlias = Callable[[Array], Array]

MOST_STEPS = 1_000_000
#: A plan first lasts so many time constants beyond the last event, and its runs go on for so many of its own.
_LASTS, _FADES = 6, 8
#: Each interval between knots is looked at in so many places, and the time after the last knot in so many.
_LOOKS, _TAIL_LOOKS = 12, 200
_SILENT = PlannedDelta().parameters


@dataclass(frozen=True)
class Scales:
    #: A size for δ.
    delta: float
    #: The time constant of the loop's slowest motion.
    slowest: float
    #: The rate at which the plan dies out. It is slower than all else, so that its sign decides the end of a run.
    fade: float


def output_of(loop: Loop, result: Result) -> Array:
    """y1, the signal of the first requirement."""
    first = loop.limits[0]
    return result[first.signal].reshape(len(result.time), -1)[:, first.elements[0]]


def measured_scales(loop: Loop, aim: Aim) -> Scales:
    centre = Trial(Lattice(loop.subject.bounds, 1).plants[0])
    opening = loop.ideal(centre, _SILENT, 64, informed=True)
    size = (float(np.abs(opening[loop.U]).max()) if loop.U else 0.0) or loop.floor or 1.0
    slowest = max(_time_constant(loop, plant, size) for plant in Lattice(loop.subject.bounds, 2).plants)
    # Behind a moving aim the hold leaves an error, which dies out only as fast as the aim settles.
    quarter = min(math.ceil(10 * slowest / loop.step), MOST_STEPS // 4)
    bare = loop.ideal(centre, _SILENT, 4 * quarter, informed=True)
    error = np.abs(output_of(loop, bare) - aim(bare.time))
    earlier, later = error[2 * quarter : 3 * quarter].max(), error[3 * quarter :].max()
    rate = 1 / slowest
    if 1e-11 * error.max() < later < 0.7 * earlier:
        rate = min(rate, math.log(earlier / later) / (quarter * loop.step))
    return Scales(max(size, float(np.abs(bare[loop.U]).max()) if loop.U else 0.0), slowest, rate / 2)


def _time_constant(loop: Loop, plant: Point | None, size: float) -> float:
    """From the way in which y1 and U settle after a step in δ."""
    stepped, steps = PlannedDelta([0.0], [size], fade=1 / NEVER).parameters, 256
    while steps <= MOST_STEPS:
        runs = [loop.ideal(Trial(plant), played, steps, informed=True) for played in (_SILENT, stepped)]
        bare, pushed = (np.column_stack([output_of(loop, run), *([run[loop.U]] if loop.U else [])]) for run in runs)
        distance = np.abs(pushed - bare - (pushed - bare)[-1])
        share = (distance / np.maximum(distance.max(axis=0), 1 / NEVER)).max(axis=1)
        remaining = np.maximum.accumulate(share[::-1])[::-1]
        if distance[:, 0].any() and remaining[steps * 3 // 4] < 1e-6:
            three_decades = np.count_nonzero((remaining > 1e-5) & (remaining <= 1e-2))
            return max(three_decades / math.log(1e3), 2.0) * loop.step
        steps *= 4 if remaining[steps // 2] > 1e-2 and 4 * steps <= MOST_STEPS else 2
    if not distance[:, 0].any():
        raise InputError(f"no plan can be made, as {loop.delta} has no effect on {loop.limits[0].signal}: wire it in")
    raise InputError(
        f"no plan can be made, as the loop does not settle within {steps // 2:,} steps of a change in δ"
        f"{naming(plant)}: it must be stable and affine in δ; if it is only slow, take a longer step"
    )


class Layout:
    """The knots of a plan, and the steps at which its runs are looked at.

    The plan is a cubic spline. It is a sum of B-splines, whose coefficients are the unknowns of the programme.
    `stretch` lengthens the plan, and `reach` is the least time to which runs must go.
    """

    def __init__(self, loop: Loop, scales: Scales, aim: Aim, stretch: int, reach: float) -> None:
        self.scales, self.rate = scales, 1 / loop.step
        #: The step of the identifier's first update, which is the first at or after its time.
        self.update = math.ceil(loop.update / loop.step - 1e-6)
        self._owed = [time * self.rate for each in loop.limits for time in each.during if 0 < time < math.inf]
        self._busy, self._paces = self._motion(aim, reach)
        slowest = scales.slowest * self.rate
        deadlines = [each.during[0] * self.rate for each in loop.limits if each.during[0] > 0]
        self._usual = min([3 * slowest, *deadlines]) / 16
        last = math.ceil(stretch * (max([self.update, *deadlines, *self._busy[-1:]]) + _LASTS * slowest))
        #: The length of every run.
        self.steps = max(last + math.ceil(_FADES / scales.fade * self.rate), round(reach * self.rate))
        coarser = 1.0
        while len(knots := self._knots(last, coarser)) > KNOTS:
            coarser *= 1.2
        self.knots: Steps = np.array(knots)
        self.times: Array = self.knots / self.rate

    def _motion(self, aim: Aim, reach: float) -> tuple[Array, Array]:
        """Steps at which the aim moves, if it settles at all, and in how many it then covers a tenth of its range."""
        steps = np.linspace(0, reach * self.rate, 2001)
        path = aim(steps / self.rate)
        tenth, moved = np.ptp(path) / 10, np.abs(np.diff(path))
        unsettled = np.flatnonzero(np.abs(path - path[-1]) > tenth / 2)
        if not len(unsettled) or unsettled[-1] > 0.8 * len(steps):
            return np.zeros(0), np.zeros(0)
        busy = np.flatnonzero(moved[: unsettled[-1] + 1])
        return steps[busy], steps[1] * tenth / moved[busy]

    def _knots(self, last: int, coarser: float) -> list[int]:
        """Close together after the start and around each event, where δ has to be quick, and ever wider between."""
        usual, knots = self._usual, [0]
        while (now := knots[-1]) < last:
            spacings = [usual / 16 + now / 2, max(usual, now / 12)]
            spacings += [usual + abs(now - event) / 4 for event in self._owed]
            spacings += [usual / 2 + abs(now - self.update) / 3] if self.update else []
            spacings += [usual + (self._paces + np.abs(now - self._busy) / 4).min(initial=math.inf)]
            spacing = max(3, round(coarser * min(spacings)))
            goal = self.update if now < self.update else last
            knots.append(goal if now + 1.5 * spacing > goal else now + spacing)
        return knots

    @cached_property
    def looks(self) -> Steps:
        """The steps on which the programme is written. All others are checked in the runs of the real loop."""
        pieces = np.arange(_LOOKS * (len(self.knots) - 1) + 1) / _LOOKS
        spread = np.interp(pieces, np.arange(len(self.knots)), self.knots)
        tail = self.knots[-1] + (self.steps - self.knots[-1]) * np.linspace(0, 1, _TAIL_LOOKS) ** 1.5
        quick = np.geomspace(1, 4 * self._usual + 1, 30)
        events = [event + side for event in self._owed for side in (-0.5, 0.5)]
        wanted = np.concatenate([spread, tail, quick, self.update - 2 + quick, events])
        return np.unique(np.clip(np.round(wanted), 0, self.steps).astype(np.intp))

    @cached_property
    def glances(self) -> Steps:
        """The fewer steps on which the approach and the smoothness are measured."""
        pieces = np.arange(3 * (len(self.knots) - 1) + 1) / 3
        spread, tail = (
            np.interp(pieces, np.arange(len(self.knots)), self.knots),
            np.linspace(self.knots[-1], self.steps, 16),
        )
        return np.unique(np.round(np.r_[spread, tail]).astype(np.intp))

    @property
    def size(self) -> int:
        """The count of coefficients."""
        return len(self.knots) + 1

    @cached_property
    def basis(self) -> tuple[Array, Array]:
        """The matrices that give the values and the slopes at the knots from the coefficients."""
        from scipy.interpolate import BSpline

        # The last two B-splines share a coefficient, so that the spline has no kink where it joins its fading tail.
        weights = np.eye(self.size + 1, self.size)
        weights[-2:, -1] = 1 + self.scales.fade * (self.times[-1] - self.times[-2]) / 3, 1
        splines = BSpline(np.pad(self.times, 3, "edge"), self.scales.delta * weights, 3)
        return splines(self.times), splines(self.times, 1)

    def played(self, coefficients: Array, floor: float) -> dict[str, Value]:
        """The parameters with which a PlannedDelta plays this spline."""
        values, slopes = (matrix @ coefficients for matrix in self.basis)
        return PlannedDelta(self.times, values, slopes, fade=self.scales.fade, floor=floor).parameters
