"""Smooth functions on [0, 1] as their values at Gauss nodes, and integrals of them as matrices."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from safecascade.core import Array

Integers = NDArray[np.signedinteger]
#: So many nodes resolve the e^(20x) and cos(40x) of the largest gains, and the e^(−100x) of a firm contact.
COUNT = 40


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def to_legendre() -> Array:
    """The matrix that takes values at the nodes to Legendre coefficients."""
    nodes, weights = gauss(COUNT)
    return (2 * np.arange(COUNT)[:, None] + 1) * legendre.legvander(2 * nodes - 1, COUNT - 1).T * weights


def value_at(x: Array) -> Array:
    """For each x, the row that gives f(x)."""
    return legendre.legvander(2 * x - 1, COUNT - 1) @ to_legendre()


def integral_to(x: Array) -> Array:
    """For each x, the row that gives ∫₀ˣ f(s) ds."""
    return legendre.legvander(2 * x - 1, COUNT) @ legendre.legint(to_legendre(), lbnd=-1, scl=0.5)


def power_convolutions(x: Array, powers: Integers) -> Array:
    """For each power j and each x, the row that gives ∫₀ˣ (x − s)ʲ f(s) ds."""
    nodes, weights = gauss((COUNT + int(powers.max())) // 2 + 1)  # exact for the whole integrand
    over_unit_span = np.einsum("jg,xgf->jxf", weights * (1 - nodes) ** powers[:, None], value_at(np.outer(x, nodes)))
    return over_unit_span * (x ** (powers[:, None] + 1))[:, :, None]
