"""What `simulate` asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safecascade.core import Array, unwrapped
from safecascade.diagrams.model import Model, Snapshot

_SMALLEST = np.finfo(float).tiny


def columns(model: Model, keys: Sequence[str]) -> tuple[dict[str, slice | int], int]:
    """Where each signal stands in a row, and the row's width."""
    places: dict[str, slice | int] = {}
    width, signals = 0, model.signals
    for key in keys:
        first, width = width, width + signals[key].width
        places[key] = slice(first, width) if signals[key].shape else first
    return places, width


def flushed(x: Array) -> Array:
    """Without subnormal numbers, in which a decayed state would stay, and on which many processors crawl."""
    return np.where(np.abs(x) < 1e10 * _SMALLEST, 0.0, x)


class Checkpoint(NamedTuple):
    """What it takes to continue a run from its last row, in any engine."""

    #: The number of that row.
    row: int
    #: The states and held values there, before or after its update. None if a block keeps its state elsewhere.
    blocks: Snapshot | None
    #: The sizes by which the continuous engine judged the errors of the states.
    sizes: Array | None = None


class Engine(ABC):
    """Computes the signals `keys` at the times k·step for k = 0..steps, a stretch of rows at a time."""

    #: How many rows it computes between two looks at progress and Ctrl-C.
    stretch = 1024
    #: Whether it has `_snapshot` and `_restore`.
    _restores = False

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

    def checkpoint(self) -> Checkpoint:
        """To be called once the last row has been filled."""
        return Checkpoint(self.steps, self._snapshot() if self._sees_all_states else None)

    def resume(self, checkpoint: Checkpoint) -> bool:
        """Before the first `fill`, make the checkpoint's row the next one. The step must be that of its run.

        The state of an FMU is out of reach, so such a run is repeated up to there. Then the answer is True, and the
        row shows whether it was the same run.
        """
        if checkpoint.blocks is not None and self._sees_all_states:
            self.done = checkpoint.row
            self._restore(checkpoint)
            return False
        rows = np.empty((min(self.stretch, checkpoint.row), columns(self.model, self.keys)[1]))
        while self.done < checkpoint.row:
            self.fill(rows[: checkpoint.row - self.done])
            self.between.clear()
        return True

    @property
    def _sees_all_states(self) -> bool:
        return self._restores and not any(unwrapped(block).untraceable_because for block in self.model.blocks.values())

    def _snapshot(self) -> Snapshot:
        raise NotImplementedError

    def _restore(self, checkpoint: Checkpoint) -> None:
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027 - most engines hold nothing
        """Free what the run holds."""
