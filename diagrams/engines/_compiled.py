"""The engine that runs a traced diagram as C."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import SLACK, Model, NotFinite, Runner, Snapshot
from safecascade.diagrams.tracing import (
    Comparison,
    Interpreter,
    Machine,
    Native,
    untraceable,
)

from ._builds import build
from ._engine import Checkpoint, Engine, columns, flushed

#: At so many steps, spread over the run, a user's blocks are compared with their Python: in a new trace, and in
#: one that has passed that test over as long a time.
_FIRST_COMPARISONS, _LATER_COMPARISONS = 200, 2
#: A run of more steps warns if it has to compare at each of them.
_SLOW_RUN = 20_000
#: Near overflow, the order of a sum decides whether it is finite.
_HUGE = 1e100


class CompiledEngine(Engine):
    """The python engine's steps in C, compared with the Python on the way."""

    _restores = True

    def __init__(self, model: Model, keys: Sequence[str], step: float, steps: int) -> None:
        super().__init__(model, keys, step, steps)
        self._build = build(model, keys)
        program, library = self._build.program, self._build.library
        self.machine: Machine = Native(program, model, library) if library else Interpreter(program, model)
        if library:
            self.stretch = self._build.stretch
        else:
            warnings.warn(
                "no C compiler was found, so the compiled engine runs on CasADi's slower evaluator: install one, "
                "or the extra `ziglang`",
                stacklevel=7,
            )
        self.machine.begin(step)
        self._stops = self._plan_comparisons()
        if self._stops:
            self._comparison = Comparison(self.machine, model, thorough=not self._build.compared_until)

    def _plan_comparisons(self) -> list[int]:
        """The steps at which to compare, the last first. The library's own blocks have their tests instead."""
        program, compared_until = self._build.program, self._build.compared_until
        if program.restless:
            if self.steps > _SLOW_RUN:
                warnings.warn(
                    f"{program.restless[0]} changes something outside itself when it is called, so the compiled "
                    "engine checks every step against Python and is no faster: keep all state in x",
                    stacklevel=8,
                )
            count = self.steps + 1
        elif not program.foreign:
            return [] if compared_until else [1, 0]
        elif self.stop > compared_until:
            count = _FIRST_COMPARISONS
        elif self._values() == self._build.compared_values:
            return []
        else:
            count = _LATER_COMPARISONS
        spread = np.linspace(self.steps, 0, min(count, self.steps + 1), endpoint=count != _LATER_COMPARISONS)
        early = 2 ** np.arange(int(math.log2(self.steps)) + 1 if count == _FIRST_COMPARISONS else 0)
        return sorted({*spread.astype(int).tolist(), *early.tolist()}, reverse=True)

    def fill(self, rows: Array) -> None:
        first, end = self.done, self.done + len(rows)
        while self.done < end:
            if self._stops and self._stops[-1] == self.done:
                self._compare()
            if self.done == self.steps:  # the machine steps on past the last row
                self._at_last_row = self.machine.memory.copy()
            until = min([end, *self._stops[-1:], self.steps if self.done < self.steps else end])
            self.done += self.machine.advance(self.done, self.rate, rows[self.done - first : until - first])
            if self.done < until:
                self._replay(rows[self.done - first])
        if self.done <= self.steps:
            self.machine["x"][:] = flushed(self.machine["x"])
        else:
            self._build.compared_until = max(self._build.compared_until, self.stop)
            self._build.compared_values = self._values()

    def _snapshot(self) -> Snapshot:
        return self.machine.snapshot(self._at_last_row)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.machine.restore(checkpoint.blocks or {})
        self._stops = [stop for stop in self._stops if stop >= self.done]

    def _values(self) -> tuple[bytes, float]:
        return self.machine["parameters"].tobytes(), self.step

    def _compare(self) -> None:
        """Compare at this step. If it has no update, plan to compare at the next one too."""
        self._comparison.at(self._stops.pop() / self.rate, stepping=self.done < self.steps)
        due = math.ceil(min(max(self.machine["due"][0], 0) * self.rate - SLACK, self.steps + 1))
        if self._build.program.foreign and self._stops and self.done < due < self._stops[-1]:
            self._stops.append(due)

    def _replay(self, row: Array) -> None:
        """Repeat in Python the step that failed, which names the block and the cause."""
        machine, t = self.machine, self.done / self.rate
        runner = Runner(self.model, self.keys)
        runner.prepare()
        runner.discretize(self.step)
        machine.program.restore(runner, machine.segments, ["x", "held"])
        runner.reschedule()
        runner.evaluate(t)
        if runner.due <= t + SLACK * self.step:
            runner.update(t, SLACK * self.step)
            runner.evaluate(t)
        runner.require_finite(t)
        for key, place in columns(self.model, self.keys)[0].items():
            row[place] = runner.values[key]
        self.done += 1
        if self.done > self.steps:  # the step that failed is beyond the end
            return
        runner.step(t, self.step)
        machine.raise_fault()
        largest = max(np.abs(values).max(initial=0) for values in (row, *(live.x for live in runner.lives.values())))
        if largest < _HUGE and machine.program.foreign:
            reason = f"its trace is not finite at t = {t:.9g}, where its Python is: look for a value on the edge of "
            raise untraceable(" or ".join(machine.program.foreign), reason + "a function's domain, and clip it")
        raise NotFinite(f"a value overflowed or became NaN after t = {t:.9g}")
