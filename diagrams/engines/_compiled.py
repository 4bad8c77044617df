"""The engine that runs a traced diagram as C."""

import ctypes
import warnings
from collections.abc import Hashable, Sequence

from safecascade.core import Array, shipped
from safecascade.diagrams.model import SLACK, Model, NotFinite, Runner, load
from safecascade.diagrams.tracing import (
    Interpreter,
    Machine,
    Native,
    Program,
    begin,
    structure,
    toolchain,
    verify,
)

from ._engine import Engine, columns, flushed

_KEPT = 16
_built: dict[Hashable, tuple[Program, ctypes.CDLL | None]] = {}


class CompiledEngine(Engine):
    def __init__(self, model: Model, keys: Sequence[str], step: float, steps: int) -> None:
        super().__init__(model, keys, step, steps)
        program, library = _compile(model, keys, step)
        self.machine: Machine = Native(program, model, library) if library else Interpreter(program, model)
        if library:
            self.stretch = max(64, min(16384, 2**28 // program.size))
        else:
            warnings.warn(
                "no C compiler was found, so the compiled engine runs on CasADi's slower evaluator: install one, "
                "or the extra `ziglang`",
                stacklevel=5,
            )
        begin(self.machine, step)

    def fill(self, rows: Array) -> None:
        done = self.machine.advance(self.done, self.rate, rows)
        self.done += done
        if done < len(rows):
            self.replay(rows[done])
        self.machine["x"][:] = flushed(self.machine["x"])

    def replay(self, row: Array) -> None:
        """Repeat in Python the step that failed, which names the block and the cause."""
        machine, t = self.machine, self.done / self.rate
        runner = Runner(self.model, self.keys)
        runner.prepare()
        runner.discretize(self.step)
        load(runner, machine.program.layouts, {name: machine[name] for name in machine.program.segments})
        runner.reschedule()
        runner.evaluate(t)
        if runner.due <= t + SLACK * self.step:
            runner.update(t, SLACK * self.step)
            runner.evaluate(t)
        runner.require_finite(t)
        for key, place in columns(self.model, self.keys)[0].items():
            row[place] = runner.values[key]
        self.done += 1
        if self.done <= self.steps:
            runner.step(t, self.step)
            machine.raise_fault()
            raise NotFinite(f"a value overflowed or became NaN after t = {t:.9g}")


def _compile(model: Model, keys: Sequence[str], step: float) -> tuple[Program, ctypes.CDLL | None]:
    key = (structure(model), tuple(keys))
    if key in _built and (_built[key][1] or not toolchain.compiler()):
        return _built[key]
    program = Program(model, keys, ["step"], aligned=True)
    verify(program, step, {})
    library = None
    if command := toolchain.compiler():
        source = program.source + shipped("diagrams.tracing", "c/memory.h") + shipped("diagrams.engines", "c/loop.c")
        library = ctypes.CDLL(str(toolchain.build(source, command)))
    if key[0] is not None:
        _built[key] = program, library
    if len(_built) > _KEPT:
        del _built[next(iter(_built))]
    return program, library
