"""Blocks that pass a signal on late. Each has an input `u` and an output `y`."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
    SCALAR,
    InputError,
    Names,
    Parameter,
    Signal,
    Value,
    limits,
    number,
    positive,
    require,
    require_positive,
    when,
    whole_steps,
)

from ._elementwise import Elementwise


class Delay(Elementwise):
    """Delays by `time`, a whole number of steps of length `step`, and gives `initial` until then.

    `time` is a parameter, and 0 passes the input through. An FMU cannot grow, so there it can be raised only up to
    `longest`, and set to 0 only if it was 0 at export.
    """

    affine = True
    spoils_a_wire = True

    def __init__(
        self,
        time: float,
        *,
        step: float,
        initial: ArrayLike = 0.0,
        longest: float = 0.0,
        signal: Signal = SCALAR,
    ) -> None:
        self._step = positive("step", step)
        self._reserved, count = self._steps("longest", longest), self._steps("time", time)
        self._make_room(count, max(count, self._reserved))
        parameters = {
            "initial": Parameter(initial, "output until the first input arrives"),
            "time": Parameter(time, "delay", "s"),
        }
        super().__init__(signal, parameters, direct=self._direct)

    def _steps(self, name: str, time: object) -> int:
        if (time := number(name, time)) < 0:
            raise InputError(f"{name} must not be negative, got {time:g}")
        return whole_steps(name, time, self._step) if time else 0

    def _make_room(self, count: int, slots: int) -> None:
        self._slots, self._direct = slots, count == 0
        self.sampled, self.holds_outputs = slots > 0, count > 0

    def with_parameters(self, **values: Any) -> Self:
        """Another `time` may need a longer queue, and 0 makes the output read the input."""
        if "time" not in values:
            return super().with_parameters(**values)
        count, block = self._steps("time", values["time"]), self.fitted_to(self.inputs["u"])
        # Powers of two, so that a sweep over the time compiles only a few lengths.
        ample = max(count, min(2 ** count.bit_length(), limits.DELAYED_VALUES // self._signal.width))
        block._make_room(count, self._reserved if count == 0 else self._slots if count <= self._slots else ample)
        block.outputs = {"y": replace(self.outputs["y"], equation=block._pass, reads=["u"] if count == 0 else [])}
        return super(Delay, block).with_parameters(**values)

    def _count(self, p: Names) -> Value:
        return np.floor(p.time / self._step + 0.5)

    def check(self, p: Names) -> None:
        count, least = self._count(p), 0 if self._direct else 1
        message = f"time = {{}} is not a whole number of steps of {self._step:g}: round it"
        require(np.abs(p.time / self._step - count) <= 2e-9 * np.abs(count), message, p.time)
        message = (
            f"time = {{}} is outside {least * self._step:g} to {self._slots * self._step:g}, the range that the delay "
            "was built for: build it as Delay(0, step=..., longest=...)"
        )
        require((count >= least) & (count <= self._slots), message, p.time)

    def prepare(self, p: Names) -> dict[str, Value]:
        size = self._slots * self._signal.width
        limits.at_most(size, limits.DELAYED_VALUES, "the count of delayed values", "shorten the delay")
        return {"count": self._count(p)}

    def initial_state(self, p: Names) -> Value:
        """A queue that moves toward its first slot, which is the output."""
        return np.tile(self._spread(p.initial), self._slots) if self._slots else np.zeros(0)

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        if self._slots:
            message = f"it was built for steps of {self._step:g} and is run with {{}}: give it the step of the run"
            require(np.abs(dt - self._step) <= 1e-6 * self._step, message, dt)
        return {}

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        def oldest() -> Value:
            return self._shaped(x[: self._signal.width])

        if not self._slots:
            return u.u
        return when(p.count == 0, lambda: u.u, oldest) if self._direct else oldest()

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        if not self._slots:
            return x
        moved = np.hstack([x[self._signal.width :], u.u])

        def entering_early() -> Value:
            is_entry = np.arange(1.0, self._slots + 1).reshape(-1, 1) == p.count
            return np.where(is_entry, u.u, moved.reshape(self._slots, -1)).reshape(-1)

        return when(p.count == self._slots, lambda: moved, entering_early)


class SampleHold(Elementwise):
    """Samples once in each `period`, a whole number of steps, and holds."""

    affine = True
    sampled = spoils_a_wire = True

    def __init__(self, period: float, *, signal: Signal = SCALAR) -> None:
        super().__init__(signal, {"period": Parameter(number("period", period), "time between samples", "s")})

    def check(self, p: Names) -> None:
        require_positive(p, "period")

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        count = np.floor(p.period / dt + 0.5)
        message = "period is not a whole number of steps of {}: change either"
        require(np.abs(p.period / dt - count) <= 1e-9 * count, message, dt)
        return {"count": count}

    def initial_state(self, p: Names) -> Value:
        """The count of steps since the last sample, and that sample."""
        return np.zeros(1 + self._signal.width)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        age, sample = x[0], x[1:]
        return when(age == 0, lambda: u.u, lambda: self._shaped(sample))

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.hstack([(x[0] + 1) % p.count, self._pass(t, x, u, p)])
