"""The slack that a plan must leave for what it cannot know: disturbances, noise, and an observer's start."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Value
from safecascade.studies.runs import Point

from ._gauge import Gauge
from ._loop import Loop, Trial
from ._theta import Lattice

#: Noise is allowed for with so many standard deviations, or with no fewer than the second where a floor gives no more.
DEVIATIONS, _FEWEST_DEVIATIONS = 6.0, 4.0
_SEEDS = 10
#: The time before the identifier's first update is cut into so many pulses of a disturbance.
_PULSES = 12
#: The share of the floor's margin that a plan keeps. The rest pays for interpolation, as at rest there is no more.
_KEPT = 0.995


class Allowance:
    """For any plant in Θ, the slack to keep in each row of the gauge. It is measured on lattices and interpolated.

    `variants` are the other circumstances in which the plan must hold. Their plant does not matter.
    """

    def __init__(self, loop: Loop, gauge: Gauge, floor: float, variants: Sequence[Trial]) -> None:
        self._loop, self._gauge, self._variants = loop, gauge, variants
        self._silent = gauge.layout.played(np.zeros(gauge.layout.size), floor)
        self._seeds = count(1_000_003)
        # What the ideal loop tells is cheap, and must be accurate. What the real one tells is neither.
        self._fine, self._coarse = Lattice(loop.subject.bounds, 5), Lattice(loop.subject.bounds, 3)
        nothing = np.zeros((len(self._fine.plants), len(gauge.step)))
        self._disturbed = self._over(self._fine, self._worst_disturbance) if loop.disturbances else nothing
        self._floor = self._over(self._fine, self._margin_of_floor) if loop.floor else nothing
        self._noisy = np.zeros((len(self._coarse.plants), len(gauge.step)))
        self._losses: list[Array] = []

    @property
    def depends_on_plan(self) -> bool:
        return bool(self._loop.noises or self._variants)

    def at(self, plants: list[Point | None], rows: NDArray[np.bool_] | slice = slice(None)) -> Array:
        """A row for each plant."""
        fine, coarse = self._fine.weights(plants), self._coarse.weights(plants)
        loss = np.zeros(1)
        for each in self._losses:
            loss = np.maximum(loss, coarse @ each[:, rows])
        needed = np.maximum(fine @ self._disturbed[:, rows], 0) + np.maximum(coarse @ self._noisy[:, rows], 0) + loss
        return np.asarray(np.maximum(needed, fine @ self._floor[:, rows]))

    def measure(self, played: Mapping[str, Value]) -> None:
        """Allow also for what the real loop does under this plan, with noise and in each variant."""
        gauge, steps = self._gauge, self._gauge.layout.steps
        losses, noisy = [], []
        for plant in self._coarse.plants:
            clean = gauge.slacks(self._loop.real(Trial(plant), played, steps))
            runs = (self._loop.real(replace(variant, plant=plant), played, steps) for variant in self._variants)
            losses.append([gauge.rows(clean - gauge.slacks(run)) for run in runs])
            if self._loop.noises:
                noisy.append(self._for_noise(plant, played, clean))
        self._losses += [np.array(each) for each in zip(*losses, strict=True)]
        if noisy:
            self._noisy = np.maximum(self._noisy, noisy)

    @staticmethod
    def _over(lattice: Lattice, measure: Callable[[Point | None], Array]) -> Array:
        return np.array([measure(plant) for plant in lattice.plants])

    def _ideal(self, trial: Trial, **changes: float) -> Array:
        return self._gauge.slacks(self._loop.ideal(trial, self._silent | changes, self._gauge.layout.steps))

    def _margin_of_floor(self, plant: Point | None) -> Array:
        """The floor is there to raise the first requirement's h, so the plan must not spend what it gives."""
        raised = self._ideal(Trial(plant), floor=self._loop.floor) - self._ideal(Trial(plant), floor=0.0)
        return np.where(self._gauge.of(self._gauge.limits[0]), _KEPT * self._gauge.rows(raised), 0.0)

    def _worst_disturbance(self, plant: Point | None) -> Array:
        """The most that any d(t) within its bound can take: the bound times ∫|impulse response|.

        While the loop does not change, that integral is the total variation of a step's response. It changes at the
        identifier's first update, and what the time before that leaves behind is summed over pulses.
        """
        update, step = self._gauge.layout.update, self._loop.step
        begins = np.unique(np.round(update * (1 - np.linspace(0, 1, _PULSES + 1) ** 2)))
        calm, total = self._ideal(Trial(plant)), np.zeros(self._gauge.edges.shape)
        for name, bound in self._loop.disturbances.items():
            for size in np.diag(bound.ravel()):
                if size.any():
                    pushes = [{"size": size.reshape(bound.shape), "begin": (at - 0.5) * step} for at in begins]
                    stepped = [self._ideal(Trial(plant, pushes={name: push})) - calm for push in pushes]
                    left_behind = sum(np.abs(earlier - later) for earlier, later in pairwise(stepped))
                    total[:, :update] += _variation(stepped[0])[:, :update]
                    total[:, update:] += (_variation(stepped[-1]) + left_behind)[:, update:]
        return self._gauge.rows(total)

    def _for_noise(self, plant: Point | None, played: Mapping[str, Value], clean: Array) -> Array:
        gauge, layout = self._gauge, self._gauge.layout
        runs = (self._loop.real(Trial(plant, seed=next(self._seeds)), played, layout.steps) for _ in range(_SEEDS))
        variance = sum((gauge.slacks(run) - clean) ** 2 for run in runs) / _SEEDS
        # So few seeds need pooling: over each interval between knots, and over all the time after the last.
        pooled = np.add.reduceat(variance, layout.knots, axis=1) / np.diff(layout.knots, append=layout.steps + 1)
        inner = np.pad(pooled[:, :-1], ((0, 0), (1, 1)), "edge")
        pooled[:, :-1] = np.maximum.reduce([inner[:, :-2], inner[:, 1:-1], inner[:, 2:]])
        spread = np.sqrt(pooled[gauge.column, np.searchsorted(layout.knots, gauge.step, side="right") - 1])
        # At rest no plan adds to the floor's margin, which was chosen from another estimate of the same spread.
        disturbed = self._fine.weights([plant])[0] @ self._disturbed
        left = gauge.at_rest(gauge.rows(self._ideal(Trial(plant))) - disturbed)
        affordable = np.divide(left, rest := gauge.at_rest(spread), out=np.full(len(left), math.inf), where=rest > 0)
        return np.asarray(np.clip(0.9 * affordable, _FEWEST_DEVIATIONS, DEVIATIONS) * spread)


def _variation(values: Array) -> Array:
    """Of each column of the gauge, from the start up to each step."""
    return np.cumsum(np.abs(np.diff(values, axis=1, prepend=0.0)), axis=1)
