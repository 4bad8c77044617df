"""A block at a multiple of the base step."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ._block import Block, Names, as_vector
from ._logic import require, when
from ._values import Value


class Slow(Block):
    """The state is [steps since the last tick, the held outputs, the inner block's state]."""

    sampled = True

    def __init__(self, inner: Block, steps: int) -> None:
        self.inner, self.steps = inner, steps
        self.start_reads, self.wants = inner.start_reads, inner.wants
        self.affine, self.can_be_tried = inner.affine, inner.can_be_tried
        ends = np.cumsum([1] + [port.signal.width for port in inner.outputs.values()]).tolist()
        self._own = ends[-1]
        outputs = {
            name: replace(port, equation=partial(self._output, name, slice(a, b) if port.signal.shape else a))
            for (name, port), a, b in zip(inner.outputs.items(), ends, ends[1:], strict=False)
        }
        super().__init__(inputs=inner.inputs, outputs=outputs, parameters=inner.declared_parameters)

    def with_parameters(self, **values: Any) -> "Slow":
        return Slow(self.inner.with_parameters(**values), self.steps).with_units(**self._units())

    def with_substeps(self, count: int) -> "Slow":
        return Slow(self.inner.with_substeps(count), self.steps).with_units(**self._units())

    def _units(self) -> dict[str, str]:
        signals = self.inputs | {name: output.signal for name, output in self.outputs.items()}
        return {name: signal.unit for name, signal in signals.items()}

    def _output(self, name: str, place: slice | int, t: Value, x: Value, u: Names, p: Names) -> Value:
        equation = self.inner.outputs[name].equation
        return when(x[0] == 0, lambda: as_vector(equation(t, x[self._own :], u, p)), lambda: x[place])

    def check(self, p: Names) -> None:
        self.inner.check(p)

    def prepare(self, p: Names) -> dict[str, Value]:
        return self.inner.prepare(p)

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        _, period = self.inner.schedule(p) or (None, None)
        if period is not None:
            ticks = period / (self.steps * dt)
            require(
                np.abs(ticks - np.floor(ticks + 0.5)) <= 1e-9 * ticks,
                "the period of its updates is no multiple of its own step, {}: change either",
                self.steps * dt,
            )
        return self.inner.discretize(p, self.steps * dt)

    def foresee(self, p: Names, stop: float) -> None:
        self.inner.foresee(p, stop)

    def initial_state(self, p: Names) -> Value:
        return np.hstack([np.zeros(self._own), self.inner.initial_state(p)])

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return self.inner.start(t, x[self._own :], u, p)

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        def tick() -> Value:
            state = x[self._own :]
            held = [port.equation(t, state, u, p) for port in self.inner.outputs.values()]
            return np.hstack([*held, self.inner.step(t, state, u, p, self.steps * dt) if len(state) else state])

        return np.hstack([(x[0] + 1) % self.steps, when(x[0] == 0, tick, lambda: x[1:])])

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return self.inner.schedule(p)

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        state, held = self.inner.update(t, x[self._own :], u, p)
        return np.hstack([x[: self._own], state]), held

    def release_resources(self, p: Names) -> None:
        self.inner.release_resources(p)


def unwrapped(block: Block) -> Block:
    """The block that does the work, at whatever rate."""
    return unwrapped(block.inner) if isinstance(block, Slow) else block
