"""What a loop declares that it must withstand: disturbances with a bound, and noise."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from safecascade.blocks.general import Disturbance, Noise
from safecascade.core import NEVER, Array, Block, Names, Output, Signal, Value, unwrapped
from safecascade.diagrams.safety import Interval

from ._drives import drives_of
from ._subject import Subject

#: A study's own seeds begin here, far from those that people choose, so that a design is not tested on its own noise.
_FIRST_SEED = 1_000_000_007
#: Up to so many disturbances are tried with every combination of signs. More of them push together.
_COMBINED = 3


class _Push(Block):
    """Stands in for a disturbance, and adds `level` from `begin` until `end`."""

    spoils_a_wire = True

    def __init__(self, signal: Signal) -> None:
        super().__init__(
            inputs={"u": signal},
            outputs={"y": Output(signal, self._pushed, ["u"])},
            parameters={"level": np.zeros(signal.shape), "begin": 0.0, "end": NEVER},
        )

    def _pushed(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.u + np.where((p.begin <= t) & (t < p.end), 1.0, 0.0) * p.level


class Upsets:
    """Gives stand-ins for those blocks, with which a run has the disturbance or the noise that a study wants."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        blocks = {name: subject.model.blocks[name] for name in subject.influences}
        #: The bound on each element of each disturbance that has one.
        self.bounds: dict[str, Array] = {
            name: block.parameters["bound"] * np.ones(block.inputs["u"].shape)
            for name, block in blocks.items()
            if isinstance(unwrapped(block), Disturbance) and np.any(block.parameters.get("bound", 0))
        }
        self.noises = {
            name: block
            for name, block in blocks.items()
            if isinstance(unwrapped(block), Noise) and np.any(block.parameters["std"])
        }
        self._pushes = {name: _Push(blocks[name].inputs["u"]) for name in self.bounds}

    def calm(self) -> dict[str, Block]:
        """No noise and no disturbance."""
        silent = {name: block.with_parameters(std=0 * block.parameters["std"]) for name, block in self.noises.items()}
        return {**silent, **self._pushes}

    def noise(self, draw: int) -> dict[str, Block]:
        """Another noise for each number, to lay over the others."""
        seeds = enumerate(self.noises.items(), _FIRST_SEED + draw * len(self.noises))
        return {name: block.with_parameters(seed=seed) for seed, (name, block) in seeds}

    def extremes(self) -> list[dict[str, Block]]:
        """Every disturbance held at its bound, with either sign; one empty entry if there is none."""
        count = len(self.bounds)
        signs = product((1, -1), repeat=count) if count <= _COMBINED else ([1] * count, [-1] * count)
        return [
            {
                name: self._pushes[name].with_parameters(level=sign * bound)
                for sign, (name, bound) in zip(combination, self.bounds.items(), strict=True)
            }
            for combination in signs
        ]

    def pulses(self, begin: float, end: float) -> Iterator[dict[str, Block]]:
        """Each element of each disturbance alone, at its bound from `begin` until `end`."""
        for name, bound in self.bounds.items():
            for level in np.diag(np.ravel(bound)):
                if level.any():
                    pulse = {"level": level.reshape(np.shape(bound)), "begin": begin, "end": end}
                    yield {name: self._pushes[name].with_parameters(**pulse)}

    def within_bounds(self) -> list[str]:
        """The disturbances whose own function of time is shown never to leave the bound."""
        step = self._subject.step
        edges = np.append(0.0, step * 1.02 ** np.arange(1400))  # to 1e12 steps
        shown = []
        for name, bound in self.bounds.items():
            block = unwrapped(self._subject.model.blocks[name])
            drives = drives_of("part", block, {"u": 0 * bound}, step, Interval(edges[:-1], edges[1:]))
            sizes = [np.maximum(-each.low, each.high).max() for each in drives.bounds]
            if drives.certain and all(size <= np.min(bound) * (1 + 1e-9) for size in sizes):
                shown.append(name)
        return shown
