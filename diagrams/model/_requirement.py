"""What must hold in a run."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

from safecascade.core import InputError, Value, integer, number
from safecascade.core.formulas import Formula, formula

#: An expression in y1 and t, or a Python function of (y1, t).
Condition: TypeAlias = str | Callable[[Value, Value], Value]


@dataclass(frozen=True)
class Requirement:
    """h(y1, t) ≥ 0 must hold, where y1 is an element of the output `signal`.

    Args:
        name: What the summary calls it.
        h: An expression in y1 and t, or a Python function of both. It may use abs, min and max.
        signal: An output, as "block.port" or by its exposed name.
        element: Which element of the signal is y1, counted from 0. With None, every element is judged.
        t_a: If h is not positive at the start, the requirement is owed only from this time on. It may also be
            the name of a parameter, such as "barrier.t_a", whose value it then follows.
        during: The first and the last time at which it is owed at all.
        held: True for a signal that is held between fixed steps, such as a digital controller's command.
        true_state: True if `signal` stands for a plant's true state. A sensor's imperfections inside a nested
            diagram are then looked through.
        U: The output whose peak and energy the summary gives. By default it is what feeds the input U of the
            judged block.
    """

    name: str
    h: Condition
    signal: str
    _: KW_ONLY
    element: int | None = 0
    t_a: float | str = 0.0
    during: tuple[float, float] = (0.0, math.inf)
    held: bool = False
    true_state: bool = False
    U: str | None = None

    def __post_init__(self) -> None:
        for field, example in (("name", "limit"), ("signal", "plant.Y")):
            if not isinstance(text := getattr(self, field), str) or not text:
                raise InputError(f'a requirement needs a {field} such as "{example}", got {text!r}')
        object.__setattr__(self, "h", formula("h", self.h, "y1", "t"))
        if self.element is not None:
            object.__setattr__(self, "element", integer("element", self.element, 0, 1_000_000))
        if not isinstance(self.t_a, str):
            object.__setattr__(self, "t_a", number("t_a", self.t_a))
            if self.deadline < 0:
                raise InputError(f"t_a must not be negative, got {self.t_a:g}")
        object.__setattr__(self, "during", _span(self.during))

    @property
    def formula(self) -> Formula:
        """h, parsed."""
        assert isinstance(self.h, Formula)
        return self.h

    @property
    def deadline(self) -> float:
        """t_a as a number, which it is in every requirement that a diagram gives out."""
        return float(self.t_a)

    def inside(self, name: str) -> "Requirement":
        """As the diagram around sees it, when its own diagram is the block of that name."""
        return replace(
            self,
            name=f"{name}.{self.name}",
            signal=f"{name}.{self.signal}",
            t_a=f"{name}.{self.t_a}" if isinstance(self.t_a, str) else self.t_a,
            U=self.U and f"{name}.{self.U}",
        )


def _span(during: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(during, tuple | list) or len(during) != 2:
        raise InputError(f"during must be (first time, last time), got {during!r}")
    first = number("during", during[0])
    last = math.inf if during[1] == math.inf else number("during", during[1])
    if not 0 <= first <= last:
        raise InputError(f"during must be two times from 0 up, the earlier one first, got {during!r}")
    return first, last
