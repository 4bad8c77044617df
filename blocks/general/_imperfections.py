"""Blocks that sit on a wire and limit or disturb its signal. Each has an input `u` and an output `y`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import SCALAR, InputError, Names, Parameter, Signal, Value, as_vector, number, require, when
from safecascade.core.formulas import formula

from ._elementwise import Elementwise, Limited, described, shape_at_zero


class Saturation(Limited):
    """Clips to [−limit, limit], or to [lower, limit]. A bound may be infinite, and `Saturation(lower=0)` has one."""

    spoils_a_wire = True

    def __init__(
        self, limit: ArrayLike | None = None, *, lower: ArrayLike | None = None, signal: Signal = SCALAR
    ) -> None:
        if limit is None and lower is None:
            raise InputError("a Saturation needs a bound: give limit, lower or both")
        super().__init__(signal, self._bounds(limit, lower, "output"))

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._clipped(u.u, p)


class RateLimiter(Limited):
    """Follows its input as closely as it can with a slope in [−rate, rate], or in [lower, rate].

    It starts at `initial`, or else at its first input. An input that is slow enough passes unchanged. The bounds
    count from the output at the last step, so in the continuous engine too they hold from row to row.
    """

    sampled = spoils_a_wire = True
    holds_outputs = False
    _upper = "rate"

    def __init__(
        self,
        rate: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        signal: Signal = SCALAR,
    ) -> None:
        first = described({"initial": (initial, "output at the start")})
        super().__init__(signal, self._bounds(rate, lower, "slope of the output") | first)

    def check(self, p: Names) -> None:
        falling, rising = self._range(p)
        require(rising >= 0, "rate must not be negative, got {}", rising)
        require(falling <= 0, "lower is the slope of the fastest fall, and must not be positive, got {}", falling)

    def initial_state(self, p: Names) -> Value:
        """Whether a step has been taken, the time at which the last one began, and the output then."""
        return np.zeros(2 + self._signal.width)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        under_way, elapsed, last = x[0], t - x[1], self._shaped(x[2:])
        falling, rising = self._range(p)
        return when(
            under_way != 0,
            lambda: np.minimum(np.maximum(u.u, last + falling * elapsed), last + rising * elapsed),
            lambda: self._shaped(self._spread(p.initial)) if hasattr(p, "initial") else u.u,
        )

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.hstack([1.0, t, self._pass(t, x, u, p)])


class Disturbance(Elementwise):
    """Adds `amplitude` times an expression or a function of t.

    `bound` states that what is added is never larger. The block does not read it; a design of the margin does.
    """

    affine = True
    spoils_a_wire = True

    def __init__(
        self,
        function: str | Callable[[Value], Value],
        *,
        amplitude: ArrayLike = 1.0,
        bound: ArrayLike | None = None,
        signal: Signal = SCALAR,
    ) -> None:
        self.function = function if callable(function) else formula("function", function, "t")
        stated = described({"bound": (bound, "greatest magnitude of what is added")})
        super().__init__(signal, {"amplitude": Parameter(amplitude, "factor on the function")} | stated)

    def _other_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"function": shape_at_zero(self.function)}

    def check(self, p: Names) -> None:
        if hasattr(p, "bound"):
            require(p.bound >= 0, "bound must not be negative, got {}", p.bound)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.u + p.amplitude * as_vector(self.function(t))


_MODULUS, _MULTIPLIER = 2**31 - 1, 48271


def _times(a: Value, b: Value) -> Value:
    """a·b modulo 2³¹ − 1, exact in doubles."""
    high = np.floor(b / 65536)
    return np.fmod(np.fmod(a * high, _MODULUS) * 65536 + a * (b - 65536 * high), _MODULUS)


class Noise(Elementwise):
    """Adds Gaussian noise of standard deviation `std`, fresh at each step and for each element.

    The generator is Park and Miller's, in doubles, so a `seed` gives the same noise in every engine and FMU.
    Give each Noise block of a diagram its own seed.
    """

    affine = True
    sampled = spoils_a_wire = True

    def __init__(self, std: ArrayLike, *, seed: int = 0, signal: Signal = SCALAR) -> None:
        seed_parameter = Parameter(number("seed", seed), "seed of the generator")
        super().__init__(signal, {"std": Parameter(std, "standard deviation"), "seed": seed_parameter})

    def check(self, p: Names) -> None:
        require(p.std >= 0, "std must not be negative, got {}", p.std)
        whole = (p.seed == np.floor(p.seed)) & (p.seed >= 0) & (p.seed < _MODULUS)
        require(whole, f"seed must be a whole number from 0 to {_MODULUS - 1}, got {{}}", p.seed)

    def initial_state(self, p: Names) -> Value:
        """Two uniform streams for each element."""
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
        gaussian = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)  # Box and Muller's transform
        return u.u + p.std * self._shaped(gaussian)

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return np.fmod(_MULTIPLIER * x, _MODULUS)
