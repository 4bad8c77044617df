"""What `simulate` asks of an engine, and the fixed-step engine in Python."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from safecascade.blocks._values import Array

from ._model import Model
from ._runner import SLACK, Runner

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
        #: The count of rows finished, right also after an error.
        self.done = 0
        #: (time, row) at instants between the rows, for the verdict alone.
        self.between: list[tuple[float, Array]] = []

    @abstractmethod
    def fill(self, rows: Array) -> None:
        """Compute the next rows, or raise NotFinite."""

    def close(self) -> None:  # noqa: B027 - most engines hold nothing
        """Free what the run holds."""


class PythonEngine(Engine):
    """Outputs in dependency order, then every block steps with its inputs held."""

    def __init__(self, model: Model, keys: Sequence[str], step: float, steps: int) -> None:
        super().__init__(model, keys, step, steps)
        self.runner = Runner(model, keys)
        self.places = columns(model, keys)[0]

    def open(self) -> None:
        self.runner.prepare()
        self.runner.require_aligned(self.step)
        self.runner.discretize(self.step)
        self.runner.start(0.0)

    def fill(self, rows: Array) -> None:
        first = self.done
        if first == 0:
            self.open()
        try:
            self.advance(rows)
        finally:
            # An output that feeds no state can turn NaN unnoticed, so look at what was recorded.
            if not np.isfinite(finished := rows[: self.done - first]).all():
                row = int(np.argmin(np.isfinite(finished).all(axis=1)))
                self.done = first + row
                self.runner.values.clear()
                self.runner.values.update({key: rows[row, place] for key, place in self.places.items()})
                self.runner.require_finite(self.done / self.rate)
        for live in self.runner.lives.values():
            live.x = self.runner.conform(flushed(live.x), live.x.shape, "its state")

    def advance(self, rows: Array) -> None:
        runner, rate, dt, last = self.runner, self.rate, self.step, self.steps
        evaluate, step, values, slack = runner.evaluate, runner.step, runner.values, SLACK * dt
        targets = [(rows[:, place], key) for key, place in self.places.items()]
        for row, k in enumerate(range(self.done, self.done + len(rows))):
            t = k / rate
            evaluate(t)
            if runner.due <= t + slack:
                runner.update(t, slack)
                evaluate(t)
            for column, key in targets:
                column[row] = values[key]
            self.done = k + 1
            if k < last:
                step(t, dt)

    def close(self) -> None:
        self.runner.release()
