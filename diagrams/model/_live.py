"""A block in a run, and the computing of one of its outputs."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from safecascade.core import NEVER, Block, Equation, Names, Value, as_numpy, attribute, named_values

#: Where a wire ends: the attributes of some `Inputs`, and the name of the port among them.
Reader: TypeAlias = tuple[dict[str, Value], str]


class NotFinite(Exception):
    """NaN or overflow, with the block and the time in the message."""


class Inputs:
    """The inputs that one equation may read. The wires write straight into its attributes."""


class Live:
    """A block with all that one run keeps for it: the state `x`, the inputs `u` and the constants `p`."""

    def __init__(self, name: str, block: Block, parameters: Mapping[str, Value]) -> None:
        self.name, self.block = name, block
        self.p: Names = named_values(parameters)
        self.u = Inputs()
        self.x: Value = np.zeros(0)
        #: What each phase added to p: "derived" by `prepare`, "stepping" by `discretize`, "held" by `start`.
        self.added: dict[str, dict[str, Value]] = {"derived": {}, "stepping": {}, "held": {}}

    def keep(self, phase: str, values: Mapping[str, Value]) -> None:
        """Add values to p, as NumPy's own types. An integer that is never updated stays Python's, as in a trace."""
        for name, value in values.items():
            value = np.int64(value) if type(value) is int and phase == "held" else as_numpy(value)
            self.added[phase][name] = value
            setattr(self.p, name, value)

    @property
    def has_updates(self) -> bool:
        return "_count" in self.added["held"]

    def start_clock(self, t: Value) -> None:
        """Hold the time of the first update and the count of those made, if the block has a schedule."""
        if schedule := self.block.schedule(self.p):
            self.keep("held", {"_first": t + schedule[0], "_count": 0.0})

    def next_update(self) -> Value:
        """Multiplied out and not summed up, so that rounding does not accumulate."""
        _, period = self.block.schedule(self.p) or (None, None)
        held = self.added["held"]
        return held["_first"] + held["_count"] * (NEVER if period is None else period)

    def fits(self, x: Value, held: Mapping[str, Value]) -> bool:
        """Whether a saved state and saved held values can be this block's."""
        return np.shape(x) == self.x.shape and held.keys() == self.added["held"].keys()

    def named(self, message: str) -> str:
        """The message with the block's name in front."""
        return attribute(self.name, message, [*self.block.parameters, "kappa", "stepper", "h"])


class Stage(NamedTuple):
    """One output to compute; or, without an equation, the place of a block's `start` among the outputs."""

    live: Live
    equation: Equation | None
    #: Only the inputs that the output declares.
    u: Inputs
    shape: tuple[int, ...]
    key: str
    readers: list[Reader]
