"""One stiff solver over all continuous states, so that no input is held."""

import warnings
from typing import Any

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import SLACK, Live, NotFinite

from ._python import PythonEngine

RTOL, ATOL = 1e-10, 1e-12
#: The solver's step is at most this many of the run's, so that it cannot jump over a short pulse.
_LONGEST = 4


class ContinuousEngine(PythonEngine):
    """LSODA, restarted at each update. Sampled blocks still step, and hold their outputs in between."""

    stretch = 256

    def open(self) -> None:
        runner = self.runner
        runner.prepare()
        lives = runner.lives.values()
        self.sampled = [live for live in lives if live.block.sampled]
        self.flowing = [live for live in lives if len(live.x) and not live.block.sampled]
        self.stages = runner.unsampled()
        self.pending: list[tuple[Live, Array]] = []
        self.solver: Any = None
        self.now = 0.0
        runner.require_aligned(self.step, self.sampled)
        runner.discretize(self.step, self.sampled)
        runner.foresee(self.stop)
        runner.start(0.0)

    def advance(self, rows: Array) -> None:
        runner, slack = self.runner, 1e-3 * SLACK * self.step
        for row in rows:
            t = self.done / self.rate
            while runner.due < t - slack:
                self.integrate(float(runner.due), t)
                runner.evaluate(self.now, self.stages)
                self.update(slack)
            self.integrate(t, t)
            for live, x in self.pending:
                live.x = x
            runner.evaluate(t)
            if runner.due <= t + slack:
                self.update(slack)
                runner.evaluate(t)
            self.record(row)
            self.done += 1
            if self.sampled and self.done <= self.steps:
                self.pending = [(live, runner.stepped(live, t, self.step)) for live in self.sampled]
                self.solver = None

    def update(self, slack: float) -> None:
        self.runner.update(self.now, slack)
        self.solver = None

    def record(self, row: Array) -> Array:
        for key, place in self.places.items():
            row[place] = self.runner.values[key]
        return row

    def integrate(self, target: float, tick: float) -> None:
        """Bring the states to the target time, which is not past the next update."""
        from scipy.integrate import LSODA

        if self.flowing and target > self.now:
            if self.solver is None:
                end = min(float(self.runner.due), tick if self.sampled else self.steps / self.rate)
                end = target if end < target + SLACK * self.step else end
                x = np.concatenate([live.x for live in self.flowing])
                self.solver = LSODA(self.slope, self.now, x, end, rtol=RTOL, atol=ATOL, max_step=_LONGEST * self.step)
            while self.solver.t < target and self.solver.status == "running":
                self.take_step(target)
            self.load(self.solver.y if self.solver.t <= target else self.interpolant(target))
        self.now = target

    def take_step(self, target: float) -> None:
        solver = self.solver
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solver.step()
        if solver.status == "failed" or solver.t == solver.t_old:
            self.load(solver.y)
            worst = max(self.flowing, key=lambda live: np.abs(live.x).max())
            raise NotFinite(f"the solver cannot go past t = {solver.t:.9g}, where {worst.name} has the largest state")
        if solver.t < target:
            self.load(solver.y)
            self.runner.evaluate(solver.t, self.stages)
            width = sum(self.model.signals[key].width for key in self.keys)
            self.between.append((solver.t, self.record(np.empty(width))))
        else:
            self.interpolant = solver.dense_output()

    def load(self, x: Array) -> None:
        x = x.copy()
        x.setflags(write=False)
        offset = 0
        for live in self.flowing:
            live.x = x[offset : offset + len(live.x)]
            offset += len(live.x)

    def slope(self, t: float, x: Array) -> Array:
        self.load(x)
        self.runner.evaluate(t, self.stages)
        parts = [self.runner.derivative(live, t) for live in self.flowing]
        if not np.isfinite(whole := np.concatenate(parts)).all():
            first = next(live for live, part in zip(self.flowing, parts, strict=True) if not np.isfinite(part).all())
            self.runner.blame(FloatingPointError(), first, t)
        return whole
