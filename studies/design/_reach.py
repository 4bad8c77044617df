"""How far a bounded disturbance and the noise can move each judged signal.

Both are measured by simulation, so they hold for any diagram: with the real identifier, an observer, or blocks of
the user's.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from safecascade.blocks.cascade import Estimator
from safecascade.core import NEVER, Array, Block
from safecascade.diagrams.results import Result
from safecascade.studies.runs import Case, Point, corners

from ._bench import Bench, Push, judged_values, resampled

#: Until its first update an adaptive loop has other gains. That time is probed by so many pulses.
_PULSES = 4
#: So many runs measure the noise. Their variance is raised by so many of its own standard errors.
DRAWS, _CONFIDENCE = 24, 2.0


class Diverges(Exception):
    """A run under a disturbance or noise diverged. The message has the case and the reason."""


@dataclass(frozen=True)
class Reach:
    """For one requirement: at each time, the distance by which each cause can move each judged element."""

    disturbance: Array
    noise: Array


class Reaches:
    """Measured at the corners of Θ under the δ given, and interpolated between them. With no δ, they are zero.

    `risk` is the probability that the noise goes beyond its reach at some time in a run to the horizon.
    """

    def __init__(self, bench: Bench, push: Push | None, risk: float) -> None:
        self._bench, self._risk = bench, risk
        self._time = np.zeros(0)
        self._at = {plant: self._measured(Case(plant), push) for plant in corners(bench.subject)} if push else {}

    def of(self, case: Case, index: int, t: Array) -> Reach:
        """For the requirement of this number, at the times `t`."""
        disturbance = noise = np.zeros((len(t), 1))
        for corner, reaches in self._at.items():
            if share := self._share(corner, case.plant):
                disturbance = disturbance + share * resampled(t, self._time, reaches[index].disturbance)
                noise = noise + share * resampled(t, self._time, reaches[index].noise)
        return Reach(disturbance, noise)

    def _share(self, corner: Point | None, plant: Point | None) -> float:
        """The corner's weight in a bilinear interpolation."""
        if corner is None or plant is None or (bounds := self._bench.subject.bounds) is None:
            return 1.0
        return math.prod(
            1 - abs(value - end) / (high - low)
            for value, end, (low, high) in zip(plant, corner, bounds, strict=True)
            if high > low
        )

    def _measured(self, case: Case, push: Push) -> list[Reach]:
        bench = self._bench
        requirements = bench.subject.model.requirements

        def runs(upsets: Iterable[Mapping[str, Block]]) -> Iterator[Result]:
            for result in bench.runs(((case, push, upset) for upset in upsets), bench.quick):
                if result.summary["verdict"] == "diverged":
                    raise Diverges(f"the loop diverges{case}: {result.summary['reason']}")
                yield result

        (calm,) = runs([{}])
        self._time = calm.time

        def moves(upsets: Iterable[Mapping[str, Block]]) -> Iterator[list[Array]]:
            """For each upset, how far it moves the signal of each requirement."""
            for result in runs(upsets):
                yield [judged_values(result, each) - judged_values(calm, each) for each in requirements]

        # The worst |d| ≤ bound moves a signal by bound·∫|g(t, s)| ds, where g is its response to an impulse at s.
        pushed = [0 * judged_values(calm, each) for each in requirements]
        edges = self._probed_times()
        for pulse in moves(each for span in pairwise(edges) for each in bench.upsets.pulses(*span)):
            pushed = [total + np.abs(move) for total, move in zip(pushed, pulse, strict=True)]
        # From then on g depends on t − s alone, so the integral is the distance that the step response travels.
        for step in moves(bench.upsets.pulses(edges[-1], NEVER)):
            travels = (np.abs(np.diff(move, axis=0, prepend=0)).cumsum(axis=0) for move in step)
            pushed = [total + travel for total, travel in zip(pushed, travels, strict=True)]

        if not bench.upsets.noises:
            return [Reach(total, 0 * total) for total in pushed]
        draws = list(moves(map(bench.upsets.noise, range(DRAWS))))
        found = []
        for index, finding in enumerate(calm.summary["requirements"]):
            samples = np.array([draw[index] for draw in draws])
            deviations = _deviations(samples, self._risk / len(requirements))
            spread = _spread(calm.time, samples, finding["owed_from"], min(bench.horizon.slowest, calm.time[-1] / 25))
            found.append(Reach(pushed[index], deviations * spread))
        return found

    def _probed_times(self) -> list[float]:
        """The edges of the pulses, each half a step before a step so that rounding cannot move it across."""
        subject = self._bench.subject
        period = subject.values(Estimator).get("period", 0.0) if subject.model.only(Estimator) else 0.0
        steps = np.unique(np.round(np.linspace(0, period / subject.step, _PULSES + 1)))
        return ((steps - 0.5) * subject.step).tolist()


def _spread(time: Array, samples: Array, owed_from: float, time_constant: float) -> Array:
    """An upper estimate of the standard deviation at each time, from `samples` by draw, time and element.

    It changes fast at first, while an estimate is still off, and hardly at all later. So it is pooled over windows
    that double in length from the time at which the requirement is owed.
    """
    spread = np.sqrt(np.mean(samples**2, axis=0))
    doublings = math.ceil(math.log2(max(4 * (time[-1] - owed_from) / time_constant, 2)))
    starts = owed_from + (time[-1] - owed_from) * np.append(0, 0.5 ** np.arange(doublings, 0, -1))
    rows = np.unique([max(np.searchsorted(time, owed_from) - 1, 0), *np.searchsorted(time, starts[1:]), len(time)])
    middles, levels = [], []
    for first, last in pairwise(rows):
        variances = np.mean(samples[:, first:last] ** 2, axis=1)
        error = variances.std(axis=0, ddof=1) / math.sqrt(len(samples))
        spread[first:last] = level = np.sqrt(variances.mean(axis=0) + _CONFIDENCE * error)
        middles.append(time[first:last].mean())
        levels.append(level)
    # Where it falls, the start of a window is nearer to the level of the window before.
    return np.asarray(np.maximum(spread, resampled(time, np.array(middles), np.array(levels))))


def _deviations(samples: Array, risk: float) -> float:
    """The z at which a Gaussian signal like these passes z standard deviations with that probability in one run.

    By Rice's formula it does so about n·exp(−z²/2) times, where n counts its rises through its mean.
    """
    late = samples[:, samples.shape[1] // 2 :]
    size, pace = np.sqrt(np.mean(late**2, axis=(0, 1))), np.sqrt(np.mean(np.diff(late, axis=1) ** 2, axis=(0, 1)))
    rises = samples.shape[1] * np.divide(pace, size, out=np.zeros_like(size), where=size > 0) / (2 * np.pi)
    return math.sqrt(2 * math.log(np.sum(1 + rises) / risk))
