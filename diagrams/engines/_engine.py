"""What `simulate` asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import Model

_SMALLEST = np.finfo(float).tiny


def columns(model: Model, keys: Sequence[str]) -> tuple[dict[str, slice | int], int]:
    """Where each signal stands in a row, and the row's width."""
    places: dict[str, slice | int] = {}
    width = 0
    for key in keys:
        signal = model.signals[key]
        places[key] = slice(width, width + signal.width) if signal.shape else width
        width += signal.width
    return places, width


def flushed(x: Array) -> Array:
    """Without subnormal numbers, in which a decayed state would stay, and on which many processors crawl."""
    return np.where(np.abs(x) < 1e10 * _SMALLEST, 0.0, x)


class Engine(ABC):
    """Computes the signals `keys` at the times k·step for k = 0..steps, a stretch of rows at a time."""

    #: How many rows it computes between two looks at progress and Ctrl-C.
    stretch = 1024

    def __init__(self, model: Model, keys: Sequence[str], step: float, steps: int) -> None:
        self.model, self.keys, self.step, self.steps = model, keys, step, steps
        #: Time is k / rate: for a step of 0.001, unlike k·step, that is the float nearest to the decimal.
        self.rate = 1 / step
        self.stop = steps / self.rate
        #: The count of rows finished, right also after an error.
        self.done = 0
        #: (time, row) at instants between the rows, for the verdict alone.
        self.between: list[tuple[float, Array]] = []
        #: Times at which the verdict wants a row in `between`, from an engine that knows the motion there.
        self.instants: Sequence[float] = ()
        #: How many further rows it wants, evenly spread, inside each step of such an engine's solver.
        self.looks = 0

    @abstractmethod
    def fill(self, rows: Array) -> None:
        """Compute the next rows, or raise NotFinite."""

    def close(self) -> None:  # noqa: B027 - most engines hold nothing
        """Free what the run holds."""
