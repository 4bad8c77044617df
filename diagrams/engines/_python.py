"""The fixed-step engine in Python."""

from collections.abc import Sequence

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import SLACK, Model, Runner, Snapshot, tabulated

from ._engine import Checkpoint, Engine, columns, flushed


class PythonEngine(Engine):
    """Outputs in dependency order, then every block steps with its inputs held."""

    _restores = True

    def __init__(self, model: Model, keys: Sequence[str], step: float, steps: int) -> None:
        super().__init__(model, keys, step, steps)
        self.runner = Runner(model, keys)
        self.places = columns(model, keys)[0]

    def open(self, checkpoint: Checkpoint | None = None) -> None:
        """Bring the runner to the first row, which is that of the checkpoint if there is one."""
        self.runner.prepare()
        self._discretize()
        self.runner.foresee(self.stop)
        self.runner.start(0.0)
        if checkpoint is not None and checkpoint.blocks is not None:
            self.runner.restore(checkpoint.blocks)

    def _discretize(self) -> None:
        self.runner.require_aligned(self.step)
        self.runner.discretize(self.step)

    def _snapshot(self) -> Snapshot:
        return self.runner.snapshot()

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.open(checkpoint)

    def fill(self, rows: Array) -> None:
        first = self.done
        if first == 0:
            self.open()
        try:
            self.advance(rows)
        finally:
            self._require_finite(first, rows[: self.done - first])
        for live in self.runner.lives.values():
            live.x = self.runner.conform(flushed(live.x), live.x.shape, "its state")

    def _require_finite(self, first: int, finished: Array) -> None:
        """An output that feeds no state can turn NaN unnoticed, so look at what was recorded."""
        if not np.isfinite(finished).all():
            row = int(np.argmin(np.isfinite(finished).all(axis=1)))
            self.done = first + row
            self.runner.values.clear()
            self.runner.values.update({key: finished[row, place] for key, place in self.places.items()})
            self.runner.require_finite(self.done / self.rate)

    def advance(self, rows: Array) -> None:
        # Each look-up saved here is saved at every step.
        runner, dt, last = self.runner, np.float64(self.step), self.steps
        evaluate, step, values, slack = runner.evaluate, runner.step, runner.values, SLACK * dt
        targets = [(rows[:, place], key) for key, place in self.places.items()]
        times = np.arange(self.done, self.done + len(rows)) / self.rate
        stages = tabulated(runner.stages, times)
        for row, t in enumerate(times):
            evaluate(t, stages)
            if runner.due <= t + slack:
                runner.update(t, slack)
                evaluate(t, stages)
            for column, key in targets:
                column[row] = values[key]
            self.done += 1
            if self.done <= last:
                step(t, dt)

    def close(self) -> None:
        self.runner.release()
