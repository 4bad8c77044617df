"""An instance of a pythonfmu FMU.

It keeps the rules of the native Co-Simulation, under the same names. The reasons are given there, in c/instance.h and
c/stepping.h, and a test drives both back ends through the same calls.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from safecascade.core import NEVER, Array, InputError
from safecascade.diagrams.model import SLACK, Runner, Snapshot, load

from ._interface import Interface, Variable


@dataclass
class _Run:
    """With the blocks' own values, all that a checkpoint holds."""

    #: The segments "parameters", "u" and "y".
    memory: dict[str, Array]
    least: Array
    max_step: float
    slack: float
    start_time: float = 0.0
    stop_time: float = NEVER
    #: The host's time, and the blocks', which with sampled blocks is that of the last tick.
    time: float = 0.0
    t: float = 0.0
    #: The step for which the blocks are discretized, or 0.
    dt: float = 0.0
    ticks: int = 0
    initialized: bool = False
    terminated: bool = False
    opening: bool = True
    prepared: bool = False
    latched: bool = False
    outputs_known: bool = False
    between_ticks: bool = False
    #: While the start or an update may be redone with other inputs: the blocks as they were before it.
    before: Snapshot | None = None


class Slave:
    """`loads` unpickles with the copy of the library that this class comes from."""

    def __init__(self, face: Interface, loads: Callable[[bytes], Any]) -> None:
        self.face, self.loads = face, loads
        self.runner = Runner(face.model, face.keys)
        memory = {segment: values.copy() for segment, values in face.starts.items()}
        self.run = _Run(memory, np.full(len(face.leasts), NEVER), face.max_step, SLACK * face.step)

    # The start and the stop

    def set_up(self, start: float, stop: float | None = None, tolerance: float | None = None) -> None:
        run = self.run
        if stop is not None and not stop >= start:
            raise InputError(f"the stop time {stop:.9g} lies before the start time")
        if run.initialized or not math.isfinite(start):
            raise InputError(f"cannot start at t = {start:.9g}: reset first")
        run.start_time = run.time = run.t = start
        run.stop_time = NEVER if stop is None else stop
        run.slack = SLACK * self.face.step + 1e-15 * abs(start)
        run.latched = False

    def initialize(self) -> None:
        self._ensure_outputs()
        self.run.initialized = True

    def terminate(self) -> None:
        self.run.terminated = True

    def require_alive(self) -> None:
        if self.run.terminated:
            raise InputError("the run was terminated: reset first")

    # Variables

    def get(self, references: Sequence[int]) -> list[float]:
        return [float(self._value(self._variable(reference))) for reference in references]

    def _variable(self, reference: int) -> Variable:
        if reference >= len(self.face.variables):
            raise InputError(f"there is no variable with the reference {reference}")
        return self.face.variables[reference]

    def _value(self, variable: Variable) -> float:
        run = self.run
        if variable.role == "max_step":
            return run.max_step
        if variable.causality == "output":
            self._ensure_outputs()
        if variable.role == "least":
            least = self._lowered()[variable.offset]
            return least if least < NEVER else run.memory["y"][self.face.leasts[variable.offset].signal]
        return run.memory[variable.segment][variable.offset]

    def set(self, references: Sequence[int], values: Sequence[float]) -> None:
        self.require_alive()
        run = self.run
        for variable, value in zip(map(self._variable, references), values, strict=True):
            if variable.causality == "output":
                raise InputError(f"{variable.name} is computed by the FMU: set a parameter or an input instead")
            if self._value(variable) == value:
                continue
            if variable.causality == "parameter":
                self._accept_parameter(variable, value)
            if variable.role == "max_step":
                run.max_step = value
            else:
                run.memory[variable.segment][variable.offset] = value
            run.latched = False

    def _accept_parameter(self, variable: Variable, value: float) -> None:
        if self.run.initialized:
            raise InputError(f"{variable.name} is fixed once initialization has ended: reset first")
        if not math.isfinite(value):
            raise InputError(f"{variable.name} must be a finite number")
        if variable.role == "max_step" and value != 0 and value < 1e-12:
            raise InputError(f"{variable.name} must be positive, or 0")
        self.run.prepared = False

    # Values on demand

    def _ensure_prepared(self) -> None:
        run = self.run
        if run.prepared:
            return
        values = run.memory["parameters"]
        for follower, leader, size in self.face.ties:
            values[follower : follower + size] = values[leader : leader + size]
        self._prepare_runner()
        run.dt = 0.0
        with suppress(InputError):  # a fault counts only once such a step is taken
            self._ensure_discretized(self.face.step, 0.0)
        run.before, run.prepared, run.latched = self.runner.snapshot(), True, False

    def _prepare_runner(self) -> None:
        model = self.face.model
        self.runner.release()
        self.runner = Runner(model, self.face.keys)
        load(self.runner, {"parameters": model.parameter_layout}, self.run.memory)
        self.runner.prepare()

    def _ensure_discretized(self, dt: float, stop: float) -> None:
        if abs(dt - self.run.dt) > 1e-11 * dt + 1e-15 * abs(stop):
            self.runner.discretize(dt)
            self.run.dt = dt

    def _ensure_latched(self) -> None:
        self._ensure_prepared()
        run = self.run
        if run.latched:
            return
        run.outputs_known = False
        load(self.runner, {}, run.memory)
        if run.before is not None:
            self._return_to(run.before)
            if run.opening:
                self.runner.start(run.t)
            self._update()
        run.latched = True

    def _update(self) -> None:
        run = self.run
        while self.runner.due <= run.t + run.slack:
            self.runner.evaluate(run.t)
            self.runner.update(run.t, run.slack)

    def _ensure_outputs(self) -> None:
        self._ensure_prepared()
        run = self.run
        if run.between_ticks or (run.latched and run.outputs_known):
            return
        try:
            with np.errstate(all="ignore"):
                self._ensure_latched()
                self.runner.evaluate(run.t)
                self._collect_outputs()
            run.outputs_known = True
        except Exception:
            if not (run.opening and self.face.inputs):  # or else the inputs may still be placeholders
                raise
            run.memory["y"] = np.full(sum(signal.width for signal in self.face.outputs.values()), np.nan)

    def _collect_outputs(self) -> None:
        outputs = np.hstack([[], *(self.runner.values[key] for key in self.face.keys)])
        if not np.isfinite(outputs).all():
            self.runner.require_finite(self.run.t)
        self.run.memory["y"] = outputs

    def _lowered(self) -> Array:
        """The least values, with the present outputs counted in."""
        y = self.run.memory["y"]
        counted = [y[signal] if gate < 0 or y[gate] else NEVER for signal, gate in self.face.leasts]
        return np.fmin(self.run.least, counted)

    # Steps

    def do_step(self, time: float, length: float) -> bool:
        run, face, end = self.run, self.face, time + length
        self._require_step(time, length)
        if length == 0:
            return True
        if not run.initialized:
            raise InputError("time cannot advance before initialization has ended")
        with np.errstate(all="ignore"):
            self._ensure_latched()
            run.opening, run.outputs_known, run.before = False, False, None
            run.slack = SLACK * (face.step if face.sampled else min(length, face.step)) + 1e-15 * abs(end)
            if face.sampled:
                self._tick_until(end)
            else:
                self._flow_until(end)
        run.time = end
        return True

    def _require_step(self, time: float, length: float) -> None:
        self.require_alive()
        now, stop = self.run.time, self.run.stop_time
        if not (length >= 0 and math.isfinite(time + length)):
            raise InputError(f"cannot take a step of length {length:.9g}: make it positive")
        if abs(time - now) > 1e-3 * length + 1e-9 * (1 + abs(time)):
            raise InputError(f"the FMU stands at t = {now:.9g}: step on from there, or restore a saved state")
        if time + length > stop + SLACK * self.face.step + 1e-9 * abs(stop):
            raise InputError(f"cannot go past the stop time {stop:.9g}: set a later one, or none")

    def _step(self) -> None:
        """Compute the outputs now, and move the blocks' states one step on."""
        run = self.run
        if not np.isfinite(run.memory["u"]).all():
            raise InputError(f"an input overflowed or became NaN at t = {run.t:.9g}")
        self.runner.evaluate(run.t)
        if self.face.sampled or self.face.leasts:
            self._collect_outputs()
            run.least = self._lowered()
        self.runner.step(run.t, run.dt)

    def _reach_updates(self, end: float) -> None:
        run = self.run
        if run.t < end - run.slack:
            self._update()
        elif self.runner.due <= run.t + run.slack:
            run.before, run.latched = self.runner.snapshot(), False

    def _flow_until(self, end: float) -> None:
        run = self.run
        while (begin := run.t) < end - run.slack:
            stop = float(self.runner.due) if self.runner.due < end - run.slack else end
            count = max(1, math.ceil((stop - begin) / run.max_step - SLACK)) if run.max_step > 0 else 1
            dt = (stop - begin) / count
            self._ensure_discretized(dt, stop)
            for i in range(1, count + 1):
                self._step()
                run.t = begin + i * dt if i < count else stop
            self._reach_updates(end)

    def _tick_until(self, end: float) -> None:
        run, rate = self.run, 1 / self.face.step
        while run.t < end - run.slack:
            tick = run.start_time + (run.ticks + 1) / rate
            if not run.between_ticks:
                self._ensure_discretized(self.face.step, end)
                self._step()  # the new states stay unseen, as the outputs are held until the tick
                run.between_ticks = True
            if tick > end + run.slack:
                break
            run.t, run.ticks, run.between_ticks = tick, run.ticks + 1, False
            self._reach_updates(end)

    # Checkpoints

    def _return_to(self, snapshot: Snapshot) -> None:
        """Unlike the runner's own `restore`, this works before the start too, when no block holds anything yet."""
        for name, (x, held) in snapshot.items():
            live = self.runner.lives[name]
            live.x = self.runner.conform(x, live.x.shape, "its state")
            live.keep("held", held)
        self.runner.reschedule()

    def save(self) -> bytes:
        return bytes(cloudpickle.dumps((self.run, self.runner.snapshot() if self.run.prepared else None)))

    def restore(self, state: bytes) -> None:
        now, (self.run, blocks) = self.run, self.loads(state)
        run = self.run
        run.latched = False
        if blocks is None:
            return
        is_prepared = now.prepared and np.array_equal(now.memory["parameters"], run.memory["parameters"])
        if not is_prepared:
            self._prepare_runner()
        if run.dt and not (is_prepared and run.dt == now.dt):
            self.runner.discretize(run.dt)
        self._return_to(blocks)
