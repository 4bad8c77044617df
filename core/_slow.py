"""A block at a multiple of the base step."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ._block import Block, Names, as_vector
from ._logic import require, when
from ._state import StateLayout
from ._values import Value


class Slow(Block):
    """The inner block runs at each *tick*, once in so many steps. Its outputs are held until the next."""

    sampled = True

    def __init__(self, inner: Block, steps: int) -> None:
        self.inner, self.steps = inner, steps
        self.start_reads, self.wants = inner.start_reads, inner.wants
        self.affine, self.can_be_tried = inner.affine, inner.can_be_tried
        # The inner block's state follows this part. No port can be named "_age".
        self._own = StateLayout(_age=(), **{name: port.signal.shape for name, port in inner.outputs.items()})
        outputs = {name: replace(port, equation=partial(self._output, name)) for name, port in inner.outputs.items()}
        super().__init__(inputs=inner.inputs, outputs=outputs, parameters=inner.declared_parameters)

    def with_parameters(self, **values: Any) -> "Slow":
        return Slow(self.inner.with_parameters(**values), self.steps).with_units(**self._units())

    def with_substeps(self, count: int) -> "Slow":
        return Slow(self.inner.with_substeps(count), self.steps).with_units(**self._units())

    def _units(self) -> dict[str, str]:
        signals = self.inputs | {name: output.signal for name, output in self.outputs.items()}
        return {name: signal.unit for name, signal in signals.items()}

    def _age(self, x: Value) -> Value:
        """The count of steps since the last tick."""
        return self._own.part(x, "_age")

    def _inner_state(self, x: Value) -> Value:
        return x[self._own.size :]

    def _output(self, name: str, t: Value, x: Value, u: Names, p: Names) -> Value:
        def fresh() -> Value:
            return as_vector(self.inner.outputs[name].equation(t, self._inner_state(x), u, p))

        return when(self._age(x) == 0, fresh, lambda: self._own.part(x, name))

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
        return np.hstack([np.zeros(self._own.size), self.inner.initial_state(p)])

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return self.inner.start(t, self._inner_state(x), u, p)

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        def tick() -> Value:
            state = self._inner_state(x)
            held = [port.equation(t, state, u, p) for port in self.inner.outputs.values()]
            return np.hstack([*held, self.inner.step(t, state, u, p, self.steps * dt) if len(state) else state])

        age, unchanged = self._age(x), x[1:]
        return np.hstack([(age + 1) % self.steps, when(age == 0, tick, lambda: unchanged)])

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return self.inner.schedule(p)

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        state, held = self.inner.update(t, self._inner_state(x), u, p)
        return np.hstack([x[: self._own.size], state]), held

    def release_resources(self, p: Names) -> None:
        self.inner.release_resources(p)


def unwrapped(block: Block) -> Block:
    """The block that does the work, at whatever rate."""
    return unwrapped(block.inner) if isinstance(block, Slow) else block
