"""Does a trace give the numbers of the Python that it was made from?"""

from collections.abc import Mapping

import numpy as np

from safecascade.core import Array, Value
from safecascade.diagrams.model import SLACK, NotFinite, Runner, split

from ._executors import Interpreter, Machine
from ._program import Program
from ._symbolic_runner import untraceable


def begin(machine: Machine, step: float) -> None:
    machine["dt"][:], machine["slack"][:] = step, SLACK * step
    machine.call("prepare", "discretize", "start", "hoist")


def verify(program: Program, step: float, inputs: Mapping[str, Value]) -> None:
    """Compare two steps of the trace with the Python. A block with a hidden state or random numbers fails."""
    model = program.model
    runner, machine = Runner(model, program.keys), Interpreter(program, model)
    for name, value in inputs.items():
        runner.set_input(name, value)
    machine["u"][:] = np.hstack([[], *inputs.values()])
    begin(machine, step)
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
