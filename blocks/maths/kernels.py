"""The backstepping gains k, r and p as power series. docs/mathematics.md derives them.

Positions are on [0, 1], and `diffusion` is ε / length². r and p are given times b, on which k does not depend.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from safecascade.core import Array, InputError, Value, limits, positive, require
from safecascade.core.formulas import formula, verified

from ._chain import DEFAULT_TERMS, bump, factorials

_TERMS = 32
#: Up to this argument, 32 terms of the series of I₀(√z) and cosh(√z) are right to rounding.
_RANGE = 400.0
_ORDERS = np.arange(_TERMS)
_BESSEL = 1 / (4.0**_ORDERS * factorials(_TERMS) ** 2)
#: The relative error of one term of p, with room for what its recurrence adds.
ROUNDING = 1e-15


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


def require_in_range(argument: Value, name: str) -> None:
    require(
        np.abs(argument) <= _RANGE,
        f"{name}·length²/epsilon is {{}}, and beyond ±{_RANGE:g} the gains are too large for double "
        "precision: lower c, or shorten the rod",
        argument,
    )


def r_terms(A: Array, diffusion: Value, c: Value) -> list[Value]:
    """The matrices ((A + cI)/ε)ᵐ / (2m)!, so that r(x) = r(0) Σ x²ᵐ terms[m]."""
    step = (A + c * np.eye(len(A))) / diffusion
    terms = [np.eye(len(A))]
    for m in range(1, _TERMS):
        terms.append(terms[-1] @ step * (1 / (2 * m * (2 * m - 1))))
    return terms


def k_table(x: float, y: Array, terms: Sequence[Value], diffusion: Value) -> Value:
    """The coefficients, by powers of μ, of the part of k(x, y) that r drives: a row for each of r(0)ⱼ and y."""
    nodes, weights = gauss(_TERMS)
    n, span = len(terms[0]), x - y
    last = np.stack([term[:, -1] for term in terms], axis=1)
    # At s = span·node, s²ᵐ splits into two factors, so r(s)B is one matrix product.
    integrand = np.concatenate([span[:, None] ** (2 * _ORDERS + 1) * last[j] for j in range(n)]) @ (
        nodes ** (2 * _ORDERS[:, None])
    )
    argument = np.tile((x - np.outer(span, nodes)) ** 2 - y[:, None] ** 2, (n, 1))
    columns = []
    for _ in _ORDERS:
        columns.append(integrand @ weights)
        integrand = integrand * argument
    return np.stack(columns, axis=1) * (_BESSEL / diffusion)


def k_values(x: float, y: Array, table: Value, br0: Value, mu: Value) -> Value:
    """k(x, y) for μ = (λ + c)/ε: one polynomial in μ."""
    powers = mu**_ORDERS
    bessel = (x * x - y[:, None] ** 2) ** _ORDERS * (_BESSEL / (2 * _ORDERS + 2))
    return br0 @ (table @ powers).reshape(-1, len(y)) - mu * x * (bessel @ powers)


@cache
def _cosh_table(size: int) -> Array:
    f = math.factorial
    return np.array([[f(k + j) / (f(j) * f(2 * k + 2 * j)) for j in range(_TERMS)] for k in range(size)])


def cosh_weights(x: float, diffusion: Value, c: Value, size: int) -> Value:
    """cosh(x√((D + c)/ε)), D = d/dt, as weights on the Taylor coefficients of what it acts on."""
    ratio = x * x / diffusion
    return _cosh_table(size) @ (ratio * c) ** _ORDERS * ratio ** np.arange(size)


def p_weights(cosh: Value, chi: Sequence[Value]) -> Value:
    """The weights of −cosh(…)·χ(D), which take the Taylor coefficients of g to b·p."""
    size = len(cosh)
    falling = [np.array([float(math.perm(k, i)) for k in range(size)]) for i in range(len(chi))]
    return -sum(a * falling[i] * np.concatenate([np.zeros(i), cosh[: size - i]]) for i, a in enumerate(chi))


def series_terms(h: Any, *, n: int, epsilon: float, c: float, t_a: float | None, horizon: float = 10.0) -> int:
    """The `terms` with which `Barrier` and `Controller` sum p(1, t) to 1e-10 of its peak.

    `epsilon` is ε / length², and `t_a` is None if the start is safe. If no count is enough in double
    precision, an InputError says why.
    """
    epsilon, c = positive("epsilon", epsilon), positive("c", c)
    terms = _boundary_terms(formula("h", h, "y1", "t"), n, epsilon, c, horizon)
    return terms if t_a is None else max(terms, _recovery_terms(n, epsilon, c, positive("t_a", t_a)))


@lru_cache(maxsize=64)
def _boundary_terms(h: Any, n: int, epsilon: float, c: float, horizon: float) -> int:
    boundary = verified(h, horizon)[0]
    if not boundary.moves:
        return DEFAULT_TERMS
    times = np.linspace(0, horizon, 101)
    with np.errstate(all="ignore"):
        table = np.broadcast_arrays(times, *boundary.series(times, limits.SERIES_TERMS))[1:]
    return _enough(np.array(table), n, epsilon, c, "h moves too fast for this diffusivity", "slow it down")


@lru_cache(maxsize=64)
def _recovery_terms(n: int, epsilon: float, c: float, t_a: float) -> int:
    # σ falls between these two values of the time that remains, whatever t_a is.
    remaining = np.geomspace(t_a, (t_a**-2 + 700) ** -0.5, 200)
    with np.errstate(all="ignore"):
        table = np.array(bump(remaining, t_a, limits.SERIES_TERMS))
    remedy = "raise t_a towards 1 if it is shorter, or count time in a unit that makes epsilon larger"
    return _enough(table, n, epsilon, c, f"t_a = {t_a:g} gives a σ too steep for this diffusivity", remedy)


def _enough(table: Array, n: int, epsilon: float, c: float, cause: str, remedy: str) -> int:
    with np.errstate(all="ignore"):
        chi = [math.comb(n, i) * c ** (n - i) for i in range(n + 1)]
        terms = np.where(table == 0, 0.0, p_weights(cosh_weights(1, epsilon, c, len(table)), chi)[:, None] * table)
        for size in range(DEFAULT_TERMS, limits.SERIES_TERMS + 1, 8):
            # p itself vanishes where χ(D) annihilates g, so the first term also counts as a scale.
            sizes = np.abs(terms[:size])
            peak = np.maximum(np.abs(terms[:size].sum(axis=0)), sizes[0]).max()
            if sizes[-2:].max() <= 1e-10 * peak and ROUNDING * sizes.sum(axis=0).max() <= 1e-8 * peak:
                return size
    raise InputError(f"{cause}, so the series for p(1, t) cannot be summed in double precision: {remedy}")
