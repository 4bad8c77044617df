"""What runs inside a pythonfmu FMU. It keeps the rules of c/instance.h, where the reasons are given."""

import ctypes
import functools
import json
import math
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from safecascade import __version__
from safecascade.core import Array, InputError
from safecascade.diagrams.model import SLACK, Runner, load

from ._interface import Interface


def retain(*objects: object) -> None:
    """Add a reference to each, for pythonfmu 0.7's binary releases some that it does not own.

    At each instantiation it releases the script's globals, so that the second one would crash. After an
    exception it releases the class, the instance and its log, and does so again when the instance is freed.
    """
    for item in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))


def _may_fail(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def guarded(self: Any, *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except BaseException as error:
            retain(type(self), self, self.log_queue)
            # The binary hands the message to the host as a format string.
            raise RuntimeError((str(error) or repr(error)).replace("%", "%%")) from error

    return guarded


@dataclass
class _Run:
    """With the blocks' own values, all that a checkpoint holds."""

    memory: dict[str, Array]
    time: float = 0.0
    dt: float = 0.0
    slack: float = 0.0
    opening: bool = True
    initialized: bool = False
    prepared: bool = False
    latched: bool = False
    outputs_known: bool = False
    before_update: dict[str, Any] = field(default_factory=dict)


class Slave:
    """The methods that pythonfmu's binary calls. An exception becomes an FMI error with its message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        folder = Path(options["resources"])
        needs = json.loads((folder / "needs.json").read_bytes())
        if needs != {"python": "{}.{}".format(*sys.version_info), "safecascade": __version__}:
            raise InputError(
                f"this FMU needs Python {needs['python']} and safecascade {needs['safecascade']}: install "
                "them, or export it again"
            )
        self._face: Interface = pickle.loads((folder / "blocks.pickle").read_bytes())
        self._runner = Runner(self._face.model, self._face.keys)
        memory = {name: values.copy() for name, values in self._face.starts.items()}
        self._run = _Run(memory | {"t": np.array([self._face.max_step])})

    def setup_experiment(self, start_time: float, stop_time: object = None, tolerance: object = None) -> None:
        self._run.time, self._run.latched = start_time, False

    @_may_fail
    def exit_initialization_mode(self) -> None:
        self._outputs()
        self._run.initialized = True

    @_may_fail
    def get_real(self, references: Sequence[int]) -> list[float]:
        variables = [self._face.variables[reference] for reference in references]
        if any(variable.role == "output" for variable in variables):
            self._outputs()
        return [float(self._run.memory[variable.segment][variable.offset]) for variable in variables]

    @_may_fail
    def set_real(self, references: Sequence[int], values: Sequence[float]) -> None:
        run = self._run
        for reference, value in zip(references, values, strict=True):
            variable = self._face.variables[reference]
            if variable.role == "output":
                raise InputError(f"{variable.name} is computed by the FMU: set a parameter or an input instead")
            if run.memory[variable.segment][variable.offset] == value:
                continue
            if variable.role != "input":
                if run.initialized or not math.isfinite(value):
                    raise InputError(f"{variable.name} must be a finite number, set before initialization ends")
                run.prepared = False
            run.memory[variable.segment][variable.offset] = value
            run.latched = run.outputs_known = False

    def _prepare(self) -> None:
        values = self._run.memory["parameters"]
        for follower, leader, count in self._face.ties:
            values[follower : follower + count] = values[leader : leader + count]
        self._runner.release()
        self._runner = Runner(self._face.model, self._face.keys)
        load(self._runner, {"parameters": self._face.model.parameter_layout}, self._run.memory)
        self._runner.prepare()
        self._run.prepared, self._run.dt = True, 0.0
        try:
            self._discretize(self._face.step)
        except InputError:
            self._run.dt = 0.0

    def _discretize(self, dt: float) -> None:
        self._runner.discretize(dt)
        self._run.dt = dt

    def _latch(self) -> None:
        run = self._run
        if not run.prepared:
            self._prepare()
        if not run.latched:
            load(self._runner, {}, run.memory)
            if run.opening:
                self._runner.start(run.time)
            elif run.before_update:
                self._restore(run.before_update)
                self._update()
        run.latched = True

    def _outputs(self) -> None:
        run = self._run
        if run.latched and run.outputs_known:
            return
        if not run.prepared:
            self._prepare()
        try:
            with np.errstate(all="ignore"):
                self._latch()
                self._runner.evaluate(run.time)
                self._runner.require_finite(run.time)
            run.memory["y"] = np.hstack([[], *(self._runner.values[key] for key in self._face.keys)])
            run.outputs_known = True
        except Exception:
            if not (run.opening and self._face.inputs):
                raise
            run.memory["y"] = np.full(len(self._face.having("output")), np.nan)

    def _update(self) -> None:
        run = self._run
        while self._runner.due <= run.time + run.slack:
            self._runner.evaluate(run.time)
            self._runner.update(run.time, run.slack)

    @_may_fail
    def do_step(self, time: float, length: float) -> bool:
        run, base = self._run, self._face.step
        sampled, end = self._face.sampled, time + length
        if not 0 <= length < math.inf:
            raise InputError(f"cannot take a step of length {length:g}: make it positive")
        if abs(time - run.time) > sampled * base + 1e-3 * length + 1e-9 * (1 + abs(time)):
            raise InputError(f"the FMU stands at t = {run.time:g}: step on from there, or restore a saved state")
        if length == 0:
            return True
        with np.errstate(all="ignore"):
            self._latch()
            run.opening, run.outputs_known, run.before_update = False, False, {}
            run.slack = SLACK * min(length, base) + 1e-15 * abs(end)
            if sampled and (whole := run.time + base * math.floor((end - run.time) / base + SLACK)) < end - run.slack:
                end = whole
            while run.time < end - run.slack:
                due = min(self._runner.due, end + base)
                due = run.time + base * math.ceil((due - run.time) / base - SLACK) if sampled else due
                inside = due < end - run.slack
                self._integrate(due if inside else end, base if sampled else run.memory["t"][0])
                if inside:
                    self._update()
        if self._runner.due <= run.time + run.slack:
            run.before_update, run.latched = self._snapshot(), False
        return True

    def _integrate(self, stop: float, longest: float) -> None:
        run = self._run
        count = max(1, math.ceil((stop - run.time) / longest - SLACK)) if longest > 0 else 1
        dt = (stop - run.time) / count
        if abs(dt - run.dt) > 1e-11 * dt + 1e-15 * abs(stop):
            self._discretize(dt)
        for i in range(count):
            self._runner.evaluate(run.time + i * dt)
            self._runner.step(run.time + i * dt, run.dt)
        run.time = stop

    def _snapshot(self) -> dict[str, Any]:
        return {
            name: (live.x, dict(vars(live.p)), {phase: dict(values) for phase, values in live.added.items()})
            for name, live in self._runner.lives.items()
        }

    def _restore(self, snapshot: dict[str, Any]) -> None:
        for name, (x, p, added) in snapshot.items():
            live = self._runner.lives[name]
            live.x, live.added = x, {phase: dict(values) for phase, values in added.items()}
            vars(live.p).clear()
            vars(live.p).update(p)
        self._runner.index_states()
        self._runner.reschedule()

    @_may_fail
    def _get_fmu_state(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps((self._run, self._snapshot())))

    @_may_fail
    def _set_fmu_state(self, state: bytes) -> None:
        self._run, snapshot = pickle.loads(state)
        self._restore(snapshot)
        self._run.latched = False

    @staticmethod
    def _fmu_state_to_bytes(state: bytes) -> bytes:
        return state

    @staticmethod
    def _fmu_state_from_bytes(state: bytes) -> bytes:
        return state
