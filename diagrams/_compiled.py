"""The engine that runs a traced diagram as C."""

import ctypes
import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from safecascade.blocks._values import Array, Value

from . import _toolchain
from ._engine import Engine, columns, flushed
from ._files import shipped
from ._machine import Interpreter, Machine, Native
from ._model import Model, split
from ._program import Program
from ._runner import SLACK, NotFinite, Runner, load
from ._structure import structure
from ._tracing import untraceable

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
        _begin(self.machine, step)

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


def _begin(machine: Machine, step: float) -> None:
    machine["dt"][:], machine["slack"][:] = step, SLACK * step
    machine.call("prepare", "discretize", "start", "hoist")


def _compile(model: Model, keys: Sequence[str], step: float) -> tuple[Program, ctypes.CDLL | None]:
    key = (structure(model), tuple(keys))
    if key in _built and (_built[key][1] or not _toolchain.compiler()):
        return _built[key]
    program = Program(model, keys, ["step"], aligned=True)
    verify(program, step, {})
    library = None
    if command := _toolchain.compiler():
        source = program.source + shipped("diagrams", "c/memory.h") + shipped("diagrams", "c/loop.c")
        library = ctypes.CDLL(str(_toolchain.build(source, command)))
    if key[0] is not None:
        _built[key] = program, library
    if len(_built) > _KEPT:
        del _built[next(iter(_built))]
    return program, library


def verify(program: Program, step: float, inputs: Mapping[str, Value]) -> None:
    """Compare two steps of the trace with the Python. A block with a hidden state or random numbers fails."""
    model = program.model
    runner, machine = Runner(model, program.keys), Interpreter(program, model)
    for name, value in inputs.items():
        runner.set_input(name, value)
    machine["u"][:] = np.hstack([[], *inputs.values()])
    _begin(machine, step)
    with np.errstate(all="ignore"):
        try:
            runner.prepare()
            runner.discretize(step)
            runner.start(0.0)
            for t in (0.0, step):
                machine["t"][:] = t
                machine.call("step")
                runner.evaluate(t)
                runner.step(t, step)
                python = [(split(key)[0], runner.values[key]) for key in program.keys]
                python += [(name, live.x) for name, live in runner.lives.items()]
                _compare(python, np.concatenate([machine["y"], machine["next"]]))
                machine["x"][:] = machine["next"]
        except NotFinite:
            pass  # the run reports it


def _compare(python: list[tuple[str, Value]], traced: Array) -> None:
    parts = np.split(traced, np.cumsum([np.size(value) for _, value in python]))
    floor = 1e-12 * np.abs(traced).max(initial=0)
    for (name, value), part in zip(python, parts, strict=False):
        if np.abs(part - value).max(initial=0) > 1e-6 * np.abs(part).max(initial=0) + floor:
            raise untraceable(
                name,
                "its trace and its Python give different numbers, so it has a memory of its own or draws random "
                "numbers: keep all state in x, and take noise from a Noise block",
            )
