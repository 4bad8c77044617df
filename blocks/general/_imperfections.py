"""Blocks that sit on a wire and spoil its signal. Each has an input `u` and an output `y`."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from safecascade.core import (
    SCALAR,
    Block,
    Names,
    Output,
    Parameter,
    Signal,
    Value,
    limits,
    positive,
    require,
    require_positive,
    when,
    whole_steps,
)
from safecascade.core.formulas import formula


class Inline(Block):
    """A block whose output has its input's type. `Diagram.insert` gives it the type of the wire."""

    spoils_a_wire = True

    def __init__(self, signal: Signal, *, direct: bool = True, **parameters: Any) -> None:
        self._signal = signal
        super().__init__(
            inputs={"u": signal},
            outputs={"y": Output(signal, self._pass, ["u"] if direct else [])},
            parameters=parameters,
        )

    def fitted_to(self, signal: Signal) -> Self:
        block = copy.copy(self)
        block._signal, block.inputs = signal, {"u": signal}
        block.outputs = {"y": replace(self.outputs["y"], signal=signal, equation=block._pass)}
        return block

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        raise NotImplementedError

    def _shaped(self, values: Value) -> Value:
        return values if self._signal.shape else values[0]


class Saturation(Inline):
    """Clips to [−limit, limit], or to [lower, limit]."""

    def __init__(self, limit: float, *, lower: float | None = None, signal: Signal = SCALAR) -> None:
        bounds: dict[str, Any] = {"limit": limit} if lower is None else {"limit": limit, "lower": lower}
        super().__init__(signal, **bounds)

    def check(self, p: Names) -> None:
        lower = getattr(p, "lower", -p.limit)
        require(lower <= p.limit, "limit must not be below the lower limit, {}", lower)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.minimum(np.maximum(u.u, getattr(p, "lower", -p.limit)), p.limit)


class Disturbance(Inline):
    """Adds `amplitude` times an expression or a function of t."""

    def __init__(
        self, function: str | Callable[[Value], Value], *, amplitude: float = 1.0, signal: Signal = SCALAR
    ) -> None:
        self.function = function if callable(function) else formula("function", function, "t")
        super().__init__(signal, amplitude=amplitude)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.u + p.amplitude * self.function(t)


class Delay(Inline):
    """Delays by `time`, a whole number of steps of length `step`, and gives `initial` until then."""

    sampled = True

    def __init__(self, time: float, *, step: float, initial: float = 0.0, signal: Signal = SCALAR) -> None:
        self._step = positive("step", step)
        self._count = whole_steps("time", positive("time", time), self._step)
        super().__init__(signal, direct=False, initial=initial)

    def initial_state(self, p: Names) -> Value:
        size = self._count * self._signal.width
        limits.at_most(size, limits.DELAYED_VALUES, "the count of delayed values", "shorten the delay")
        return p.initial * np.ones(size)

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        message = f"it was built for steps of {self._step:g} and is run with {{}}: give it the step of the run"
        require(np.abs(dt - self._step) <= 1e-6 * self._step, message, dt)
        return {}

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._shaped(x[: self._signal.width])

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.hstack([x[self._signal.width :], u.u])


class SampleHold(Inline):
    """Samples once in each `period`, a whole number of steps, and holds."""

    sampled = True

    def __init__(self, period: float, *, signal: Signal = SCALAR) -> None:
        super().__init__(signal, period=Parameter(period, "time between samples", "s"))

    def check(self, p: Names) -> None:
        require_positive(p, "period")

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        count = np.floor(p.period / dt + 0.5)
        message = "period is not a whole number of steps of {}: change either"
        require(np.abs(p.period / dt - count) <= 1e-9 * count, message, dt)
        return {"count": count}

    def initial_state(self, p: Names) -> Value:
        return np.zeros(1 + self._signal.width)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return when(x[0] == 0, lambda: u.u, lambda: self._shaped(x[1:]))

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.hstack([(x[0] + 1) % p.count, self._pass(t, x, u, p)])


_MODULUS, _MULTIPLIER = 2**31 - 1, 48271


def _times(a: Value, b: Value) -> Value:
    """a·b modulo 2³¹ − 1, exact in doubles."""
    high = np.floor(b / 65536)
    return np.fmod(np.fmod(a * high, _MODULUS) * 65536 + a * (b - 65536 * high), _MODULUS)


class Noise(Inline):
    """Adds Gaussian noise of standard deviation `std`, fresh at each step and for each element.

    The generator is Park and Miller's, in doubles, so a `seed` gives the same noise in every engine and FMU.
    Give each Noise block of a diagram its own seed.
    """

    sampled = True

    def __init__(self, std: float, *, seed: int = 0, signal: Signal = SCALAR) -> None:
        super().__init__(signal, std=std, seed=seed)

    def check(self, p: Names) -> None:
        require(p.std >= 0, "std must not be negative, got {}", p.std)
        whole = np.logical_and(p.seed == np.floor(p.seed), np.logical_and(p.seed >= 0, p.seed < _MODULUS))
        require(whole, f"seed must be a whole number from 0 to {_MODULUS - 1}, got {{}}", p.seed)

    def initial_state(self, p: Names) -> Value:
        # Squaring scatters neighbouring seeds; the streams then start evenly spaced along the cycle.
        origin = p.seed
        for offset in (1_234_567_891, 987_654_323, 1_357_913_579):
            origin = np.fmod(origin + offset, _MODULUS)
            origin = _times(origin, origin)
        streams = 2 * self._signal.width
        spacing = _MODULUS // streams - 12_347
        starts = np.array([float(pow(_MULTIPLIER, j * spacing, _MODULUS)) for j in range(streams)])
        return _times(starts, np.maximum(origin, 1))

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        radius, angle = (x / _MODULUS).reshape(2, -1)
        return u.u + p.std * self._shaped(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.fmod(_MULTIPLIER * x, _MODULUS)
