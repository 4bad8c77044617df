"""The barrier chain's polynomial χ, and the Taylor series of σ."""

import math
from collections.abc import Sequence

import numpy as np

from safecascade.core import Array, Value

DEFAULT_TERMS = 40


def bump(remaining: Value, t_a: Value, t_sigma: Value, size: int, time_scale: float = 1.0) -> list[Value]:
    """The Taylor coefficients of σ / σ(0) = exp(τ²/t_a² − τ²/r²), eq. (18), where r = t_a − t > 0 is `remaining`.

    τ is `t_sigma`, and the series is in powers of time / `time_scale`. σ solves r³σ′ = −2τ²σ, which gives a
    recurrence of three terms.
    """
    steepness = t_sigma / remaining
    # One exponential: the paper's two factors would overflow and underflow apart.
    value = np.exp((t_sigma / t_a) * (t_sigma / t_a) - steepness * steepness)
    q = time_scale / remaining
    if isinstance(value, float):  # Python's floats are quicker than NumPy's
        value, q, steepness = float(value), float(q), float(steepness)
    linear, square, cube, decay = 3 * q, 3 * q * q, q * q * q, 2 * q * steepness * steepness
    terms = [value]
    # The latest three coefficients of σ′.
    slope, before, earlier = -decay * value, 0.0, 0.0
    for k in range(1, size):
        terms.append(slope * (1 / k))
        slope, before, earlier = (linear - decay * (1 / k)) * slope + (cube * earlier - square * before), slope, before
    return terms


def characteristic(kappa: Sequence[Value]) -> list[Value]:
    """The coefficients of χ(s) = Π(s + κᵢ), lowest power first."""
    chi: list[Value] = [1.0]
    for gain in kappa:
        chi = [gain * own + lower for own, lower in zip([*chi, 0.0], [0.0, *chi], strict=True)]
    return chi


def factorials(count: int) -> Array:
    return np.array([float(math.factorial(k)) for k in range(count)])
