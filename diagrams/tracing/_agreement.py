"""Does a trace give the numbers of the Python that it was made from?

The two are compared one step at a time from the same state, so that rounding does not add up over a run.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from safecascade.core import Array, TraceError, Value
from safecascade.diagrams.model import SLACK, Model, NotFinite, Runner, split

from ._executors import Interpreter, Machine
from ._program import Program
from ._symbolic_runner import untraceable

#: Values in the order of the machine's memory, each with the name of its block.
_Parts: TypeAlias = list[tuple[str, Array]]

#: They agree within this part of a signal, or of a state's change, plus `_ROUNDING` of the largest value.
_TOLERANCE = 1e-6
_ROUNDING = 1e-13
#: Where they do not, Python is asked how far its own results move if its arguments are shaken by this part.
_SHAKE = 1e-11
#: Near overflow, the order of a sum decides whether it is finite.
_HUGE = 1e100


class Comparison:
    """The Python of a machine that has begun. With `thorough`, also the library's own blocks prepare in Python."""

    def __init__(self, machine: Machine, model: Model, *, thorough: bool = False) -> None:
        self._machine, self._program = machine, machine.program
        self._dt = float(machine["dt"][0])
        self._runner = runner = Runner(model, self._program.keys)
        self._suspects = list(model.blocks) if thorough else self._program.foreign
        self._program.restore(runner, machine.segments, [] if thorough else ["derived", "stepping", "x"])
        if thorough:
            runner.prepare()
        else:
            for phase, blocks in self._program.constants.items():
                for name, values in blocks.items():
                    runner.lives[name].keep(phase, values)
            for live in map(runner.lives.__getitem__, self._suspects):
                live.keep("derived", live.block.prepare(live.p))
        runner.discretize(self._dt, [runner.lives[name] for name in self._suspects])
        if thorough:
            with suppress(NotFinite):  # the run reports it
                runner.start(0.0)
                traced = np.concatenate([machine["x"], machine["held"]])
                self._judge(self._states() + self._held(), traced, np.zeros(len(traced)), 0.0, None)

    def at(self, t: float, *, stepping: bool = True) -> None:
        """Compare the update if one is due at t, the outputs, and the step. The machine is left as it was."""
        machine, saved = self._machine, self._machine.memory.copy()
        machine["t"][0] = t
        try:
            if machine.is_due:
                if not self._compare("update", ["next", "next_held"], self._update):
                    return
                machine.accept_update()
            self._compare("step", *((["y", "next"], self._step) if stepping else (["y"], self._outputs)))
        finally:
            machine.memory[:] = saved

    def _compare(self, function: str, results: Sequence[str], python: Callable[[float], _Parts]) -> bool:
        """False if the machine fails here, which its run will report."""
        machine, t = self._machine, float(self._machine["t"][0])
        machine.run(function)
        traced = np.concatenate([machine[segment] for segment in results])
        if machine["fault"][0] or not np.isfinite(machine["next"]).all() or not np.isfinite(traced).all():
            return False
        origin = np.concatenate([machine["x"] if name == "next" else 0 * machine[name] for name in results])

        def shaken(noise: np.random.Generator | None) -> _Parts:
            segments = machine.segments
            if noise:
                segments["t"] = segments["t"] + _SHAKE * noise.random() * (t + self._dt)
                for name in ("x", "held"):
                    values = segments[name]  # whole numbers may be counters or flags
                    segments[name] = values * (1 + _SHAKE * noise.normal(size=len(values)) * (values % 1 != 0))
            self._program.restore(self._runner, segments, ["x", "held"])
            self._runner.reschedule()
            return python(segments["t"][0])

        try:
            parts = shaken(None)
        except NotFinite as error:
            if np.abs(traced).max(initial=0) > _HUGE:
                return False
            raise self._refusal("", t) from error
        self._judge(parts, traced, origin, t, shaken)
        return True

    def _states(self) -> _Parts:
        return [(name, live.x) for name, live in self._runner.lives.items()]

    def _held(self) -> _Parts:
        """Those of the library's own blocks are not judged: an identifier's residual is all rounding."""
        lives, parts = self._runner.lives, []
        for name, key, _ in self._program.layouts["held"]:
            value = np.ravel(getattr(lives[name].p, key)).astype(float)
            parts.append((name if name in self._program.foreign else "", value))
        return parts

    def _update(self, t: float) -> _Parts:
        self._runner.evaluate(t)
        self._runner.update(t, SLACK * self._dt)
        return self._states() + self._held()

    def _outputs(self, t: float) -> _Parts:
        self._runner.evaluate(t)
        return [(split(key)[0], np.ravel(self._runner.values[key])) for key in self._program.keys]

    def _step(self, t: float) -> _Parts:
        runner, outputs = self._runner, self._outputs(t)
        states = [(name, runner.stepped(live, t, self._dt)) for name, live in runner.lives.items() if len(live.x)]
        return outputs + states

    def _judge(
        self,
        parts: _Parts,
        traced: Array,
        origin: Array,
        t: float,
        shaken: Callable[[np.random.Generator], _Parts] | None,
    ) -> None:
        parts = [(name, value) for name, value in parts if len(value)]
        if not parts:
            return
        python, sizes = _flat(parts), [len(value) for _, value in parts]
        owners = np.repeat([name for name, _ in parts], sizes)
        if len(python) != len(traced):
            raise self._refusal("", t)
        peak = np.abs(traced[np.isfinite(traced)]).max(initial=0)
        scales = np.fmax.reduceat(np.abs(traced - origin), np.cumsum([0, *sizes[:-1]])).repeat(sizes)
        allowed = _TOLERANCE * scales + _ROUNDING * peak
        error = np.where((python == traced) | (np.isnan(python) & np.isnan(traced)), 0, np.abs(python - traced))
        wrong = ~(error <= allowed) & (error != 0) & (owners != "") & (peak <= _HUGE)
        if wrong.any() and shaken and not self._program.restless:
            noise = np.random.default_rng(0)
            for _ in range(8):
                with suppress(Exception):  # a shaken argument may leave the block's domain
                    wrong &= ~(error <= allowed + 4 * np.abs(_flat(shaken(noise)) - python))
        if wrong.any():
            suspects = [name for name in owners[wrong] if name in self._program.foreign]
            raise self._refusal(suspects[0] if suspects else "" if self._program.foreign else owners[wrong][0], t)

    def _refusal(self, block: str, t: float) -> TraceError:
        return untraceable(
            block or " or ".join(self._program.foreign or self._suspects),
            f"its trace and its Python give different numbers at t = {t:.9g}, so it has a memory of its own, draws "
            "random numbers or asks for the type of a value: keep all state in x, and take noise from a Noise block",
        )


def _flat(parts: _Parts) -> Array:
    return np.concatenate([value for _, value in parts])


def verify(program: Program, step: float, inputs: Mapping[str, Value]) -> None:
    """Compare a trace with its Python where there is no run to follow: over the first steps, and at later times."""
    machine = Interpreter(program, program.model)
    machine["u"][:] = np.hstack([[], *inputs.values()])
    machine.begin(step)
    steps = 1000 if program.restless else 16 if program.foreign else 2
    row = np.empty((1, len(machine["y"])))
    with np.errstate(all="ignore"):
        comparison = Comparison(machine, program.model, thorough=True)
        for k in range(steps):
            comparison.at(k / (1 / step))
            if not machine.advance(k, 1 / step, row):
                return
        for k in np.geomspace(steps, 1e7, 60).astype(int).tolist() if program.foreign else []:
            try:
                comparison.at(k / (1 / step))
            except TraceError:
                raise
            except Exception:  # the block's own code, at a time and in a state that no run need reach
                return
            if not machine.advance(k, 1 / step, row):
                return
