"""The continuous states of a run as one vector, and what moves it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import Runner


class Flow:
    """x′ = f(t, x) for the states of all blocks that are not sampled. Sampled blocks stand still meanwhile."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.lives = [live for live in runner.lives.values() if len(live.x) and not live.block.sampled]
        self.stages = runner.unsampled()
        ends = np.cumsum([0] + [len(live.x) for live in self.lives]).tolist()
        #: Where each block's state stands in x.
        self.places = [slice(start, end) for start, end in pairwise(ends)]
        self.size: int = ends[-1]
        self._zeros = np.zeros(self.size)

    def state(self) -> Array:
        return np.concatenate([np.zeros(0), *(live.x for live in self.lives)])

    def load(self, x: Array) -> None:
        """Hand each block its part of x."""
        x = x.copy()
        x.setflags(write=False)
        for live, place in zip(self.lives, self.places, strict=True):
            live.x = x[place]

    def show(self, t: float, x: Array) -> None:
        """Compute the runner's outputs at (t, x)."""
        self.load(x)
        self.runner.evaluate(t, self.stages)

    def rates(self, t: float) -> Array:
        """x′ at the point last shown."""
        rates = np.empty(self.size)
        for live, place in zip(self.lives, self.places, strict=True):
            rates[place] = self.runner.derivative(live, t)
        if rates.dot(self._zeros):  # NaN unless all are finite
            culprit = self.owner(int(np.argmin(np.isfinite(rates))))
            self.runner.blame(FloatingPointError(), self.runner.lives[culprit], t)
        return rates

    def slope(self, t: float, x: Array) -> Array:
        self.show(t, x)
        return self.rates(t)

    def outputs(self, t: float, x: Array) -> dict[str, Array]:
        """The outputs at (t, x), each after those that it reads."""
        self.show(t, x)
        values = self.runner.values
        return {key: values[key] for key in self.runner.model.order if key in values}

    def owner(self, index: int) -> str:
        """The name of the block that has this element of x."""
        return next(live.name for live, place in zip(self.lives, self.places, strict=True) if index < place.stop)


@dataclass(frozen=True)
class Piece:
    """The motion from `start` to `end`: one step of the solver, or a stretch too short to need one."""

    start: float
    end: float
    #: The state at a time in between.
    at: Callable[[float], Array]
    #: True if the piece is the gap of a few floats from just before a jump to just after it.
    is_gap: bool = False


def straight(start: float, end: float, first: Array, last: Array, *, is_gap: bool = False) -> Piece:
    """A piece along the line between two states."""

    def at(t: float) -> Array:
        return last if t >= end else first + (t - start) / (end - start) * (last - first)

    return Piece(start, end, at, is_gap)


def resolution(t: float, step: float) -> float:
    """The time within which an event is located: a few floats, and no finer near 0 than after one step."""
    return 4 * float(np.spacing(max(abs(t), step)))
