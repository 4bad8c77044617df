"""What a block tells the diagram about itself, and what it may ask about the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from ._values import Array, Value

Kind = TypeVar("Kind")


class Guard(NamedTuple):
    """A block works to keep h(y1, t) ≥ 0, where y1 is the first element of its input `port`.

    `deadline` is the name of the parameter that gives the time allowed after an unsafe start.
    """

    h: Callable[[Value, Value], Value]
    port: str
    deadline: str


class LinearDynamics(NamedTuple):
    """x′ = A x + B u + drift, where u has all inputs in the order of their declaration.

    Each port in `outputs` is its matrix times x, plus a constant.
    """

    A: Array
    B: Array
    drift: Array
    outputs: Mapping[str, Array]


@dataclass(frozen=True)
class Surroundings:
    """All blocks of a diagram, and what is known of its run."""

    blocks: Sequence[object]
    #: The last values of "lambda_hat" and "b_hat", where the diagram has one output of that name.
    estimates: Mapping[str, float] = field(default_factory=dict)
    #: The time from which the first requirement was owed, or None before a run.
    owed_from: float | None = None
    #: For each of `blocks`, the last values of the outputs that it names in `reported_outputs`. Empty before a run.
    reported: Sequence[Mapping[str, float]] = ()

    def last_of(self, block: object) -> Mapping[str, float]:
        """The last values of this block's `reported_outputs`."""
        return next((values for other, values in zip(self.blocks, self.reported, strict=False) if other is block), {})

    def only(self, kind: type[Kind]) -> Kind | None:
        """The block of this kind, if there is exactly one."""
        found = [block for block in self.blocks if isinstance(block, kind)]
        return found[0] if len(found) == 1 else None
