"""The gain p(x, t), eqs. (30) and (31), as weights on the Taylor coefficients of g, and how many it needs.

With D = d/dt and b_d = b·leading_gain,   b_d·p(x, t) = −cosh(x√((D + c)/ε)) χ(D) g(t).
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from safecascade.core import Array, InputError, Value, limits, positive
from safecascade.core.formulas import Formula, formula, verified

from ._chain import DEFAULT_TERMS, bump
from ._kernels import ORDERS, TERMS

#: The relative error of one term of p, with room for what its recurrence adds.
ROUNDING = 1e-15
#: Doubles reach from 10 to the minus this power up to 10 to this power, with room for the other factors.
_DECADES = 280


def cosh_weights(x: float, diffusion: Value, c: Value, size: int, time_scale: float, slope: bool = False) -> Value:
    """cosh(x√((D + c)/ε)), or its derivative in x, as weights on a series in time / `time_scale`."""
    delay = x * x / diffusion
    weights = _cosh_table(size, slope) @ (delay * c) ** ORDERS * (delay / time_scale) ** np.arange(size)
    return weights / x if slope else weights


@cache
def _cosh_table(size: int, slope: bool) -> Array:
    """Row k and column j belong to the k-th Taylor coefficient and to cʲ, in the term of x^(2k + 2j)."""
    f = math.factorial
    table = np.array([[f(k + j) / (f(j) * f(2 * k + 2 * j)) for j in range(TERMS)] for k in range(size)])
    return table * 2 * (np.arange(size)[:, None] + ORDERS) if slope else table


def p_weights(cosh: Value, chi: Sequence[Value], time_scale: float) -> Value:
    """The weights of −cosh(…)·χ(D), which take the Taylor coefficients of g to b_d·p."""
    size, total = len(cosh), 0.0
    for power, coefficient in enumerate(chi):
        # Differentiating `power` times moves each coefficient down by so many places.
        factors = _falling_factorials(size, power) / time_scale**power
        total = total - coefficient * factors * np.concatenate([np.zeros(power), cosh[: size - power]])
    return total


@cache
def _falling_factorials(size: int, power: int) -> Array:
    return np.array([float(math.perm(k, power)) for k in range(size)])


def series_time_scale(diffusion: float, terms: int) -> float:
    """The `Rod.time_scale` for so many terms: 1 if the weights then stay within the range of doubles."""
    growth = terms * -math.log10(diffusion)
    last_weight = growth + math.log10(math.factorial(terms)) - math.log10(math.factorial(2 * terms))
    return 1.0 if growth < _DECADES and last_weight > -_DECADES else _natural_scale(diffusion)


def _natural_scale(diffusion: float) -> float:
    """About a tenth of the time of diffusion, in which no weight leaves the range. A power of 2 rounds nothing."""
    return 2.0 ** min(round(-math.log2(10 * diffusion)), 1000)


def series_terms(
    h: str | Callable[[Value, Value], Value],
    *,
    n: int,
    epsilon: float,
    c: float,
    t_a: float | None,
    t_sigma: float = 1.0,
    horizon: float = 10.0,
    flux: bool = False,
) -> int:
    """The `terms` with which `Barrier` and `Controller` sum p(1, t) to 1e-10 of its peak.

    `n` is the count of gains κ, `epsilon` is ε / length², and `t_a` is None if the start is safe. `flux` is true
    for a flux input. If no count is enough in double precision, an InputError says why.
    """
    law = (n, positive("epsilon", epsilon), positive("c", c), flux)
    terms = _boundary_terms(formula("h", h, "y1", "t"), horizon, *law)
    if terms is None:
        raise _beyond_doubles("h moves too fast for this diffusivity", "slow it down")
    if t_a is None:
        return terms
    t_a, t_sigma = positive("t_a", t_a), positive("t_sigma", t_sigma)
    if recovery := _recovery_terms(t_a, t_sigma, *law):
        return max(terms, recovery)
    if _recovery_terms(t_a, t_a, *law):
        remedy = f"set t_sigma = {t_a:g}, as long as t_a, in place of {t_sigma:g}"
    else:
        remedy = f"raise t_a to about {0.2 / epsilon:.2g} or more (a fifth of length²/epsilon), and set t_sigma to it"
    raise _beyond_doubles(f"t_a = {t_a:g} gives a σ too steep for this diffusivity", remedy)


def _beyond_doubles(cause: str, remedy: str) -> InputError:
    return InputError(f"{cause}, so the series for p(1, t) cannot be summed in double precision: {remedy}")


@lru_cache(maxsize=64)
def _boundary_terms(h: Formula, horizon: float, n: int, diffusion: float, c: float, flux: bool) -> int | None:
    boundary = verified(h, horizon)[0]
    if not boundary.moves:
        return DEFAULT_TERMS
    times = np.linspace(0, horizon, 101)
    with np.errstate(all="ignore"):
        series = boundary.series(times, limits.SERIES_TERMS, _natural_scale(diffusion))
    return _enough(np.array(np.broadcast_arrays(times, *series)[1:]), n, diffusion, c, flux)


@lru_cache(maxsize=64)
def _recovery_terms(t_a: float, t_sigma: float, n: int, diffusion: float, c: float, flux: bool) -> int | None:
    with np.errstate(all="ignore"):
        # Between these two values of the time that remains, σ falls to e⁻⁷⁰⁰ of its height.
        remaining = np.geomspace(t_a, t_a / np.hypot(1, 700**0.5 * t_a / t_sigma) or t_a, 200)
        table = np.array(bump(remaining, t_a, t_sigma, limits.SERIES_TERMS, _natural_scale(diffusion)))
    return _enough(table, n, diffusion, c, flux)


def _enough(table: Array, n: int, diffusion: float, c: float, flux: bool) -> int | None:
    """How many rows of Taylor coefficients make p converge at the times of all columns; None if no count does."""
    with np.errstate(all="ignore"):
        # In the series' own unit of time, so that the count does not depend on the user's.
        scale = _natural_scale(diffusion)
        chi = [math.comb(n, i) * np.float64(c * scale) ** (n - i) for i in range(n + 1)]
        weights = p_weights(cosh_weights(1, diffusion * scale, c * scale, len(table), 1.0, flux), chi, 1.0)
        terms = np.where(table == 0, 0.0, weights[:, None] * table)
        for size in range(DEFAULT_TERMS, limits.SERIES_TERMS + 1, 8):
            sizes = np.abs(terms[:size])
            # p itself vanishes where χ(D) annihilates g, so the first term also counts as a scale.
            peak = np.maximum(np.abs(terms[:size].sum(axis=0)), sizes[0]).max()
            if sizes[-2:].max() <= 1e-10 * peak and ROUNDING * sizes.sum(axis=0).max() <= 1e-8 * peak:
                return size
    return None
