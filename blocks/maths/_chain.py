"""The barrier chain's polynomial, and the Taylor series of σ."""

import math
from collections.abc import Sequence

import numpy as np

from safecascade.core import (
    Array,
    Value,
)

DEFAULT_TERMS = 40


def bump(remaining: Value, t_a: Value, size: int) -> list[Value]:
    """The Taylor coefficients of σ / σ(0) = exp(1/t_a² − 1/τ²), where τ = t_a − t > 0 is `remaining`.

    It solves τ³σ′ = −2σ, which gives a recurrence of three terms.
    """
    q = 1 / remaining
    q2, q3 = q * q, q * q * q
    now = np.exp(1 / (t_a * t_a) - q2)
    now = float(now) if isinstance(now, float) else now  # Python's floats are quicker than NumPy's
    a, b, c = 3 * q, 3 * q2, 2 * q3
    terms, d, before, earlier = [now], -c * now, 0.0, 0.0  # d is k times the k-th coefficient
    for k in range(1, size):
        terms.append(d * (1 / k))
        d, before, earlier = (a - c * (1 / k)) * d + (q3 * earlier - b * before), d, before
    return terms


def characteristic(kappa: Sequence[Value]) -> list[Value]:
    """The coefficients of χ(s) = Π(s + κᵢ), lowest power first."""
    chi: list[Value] = [1.0]
    for k in kappa:
        chi = [k * a + b for a, b in zip([*chi, 0.0], [0.0, *chi], strict=True)]
    return chi


def output_rows(A: Array) -> Array:
    """The rows e₁ᵀAᵏ for k = 0..n: the paper's T_z, and below it b·Kᵀ."""
    return np.array([np.linalg.matrix_power(A, k)[0] for k in range(len(A) + 1)])


def factorials(count: int) -> Array:
    return np.array([float(math.factorial(k)) for k in range(count)])
