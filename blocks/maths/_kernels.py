"""The backstepping gains k and r, eqs. (25) to (29), on the rod of length 1. docs/mathematics.md derives them.

With μ = (λ + c)/ε, C(x) = cosh(x√((A + cI)/ε)), S = ∫C, and ∗ for a convolution over [0, x]:

    k(x, y) = q·I₀(z) − μx·I₁(z)/z + ∫₀^(x−y) f(s) I₀(√(μ((x − s)² − y²))) ds,    z² = μ(x² − y²)
    f(x)    = −k_y(x, 0) = r(x)B/ε − q·k(x, 0)
    r(x)    = r(0)C(x) + Q·(S − S ∗ k(·, 0))(x)

Each function is a power series in its squared argument, so μ may have either sign. The part of f that comes from
r(0) depends on neither λ nor b, so it is tabulated once by powers of μ, and a new estimate costs one polynomial.
What a near end with q or Q adds to f depends on k(x, 0), for which an integral equation is solved.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from safecascade.core import Array, Names, Value, require

from . import _nodal as nodal
from ._chain import factorials
from ._rod import Rod, output_rows

TERMS = 32
#: Up to this argument, 32 terms of the series of I₀(√z) and cosh(√z) are right to rounding.
_RANGE = 400.0
#: k(x, 0) counts as resolved if its last Legendre coefficients are this far below its values.
_RESOLVED = 1e-6
ORDERS = np.arange(TERMS)
_BESSEL = 1 / (4.0**ORDERS * factorials(TERMS) ** 2)


def require_in_range(argument: Value, name: str) -> None:
    require(
        np.abs(argument) <= _RANGE,
        f"{name}·length²/epsilon is {{}}, and beyond ±{_RANGE:g} the gains are too large for double "
        "precision: lower c, or shorten the rod",
        argument,
    )


class Place(NamedTuple):
    """Where gains are wanted: k(x, y) at each y, and r(x), or with `slope` their derivatives in x."""

    x: float
    y: tuple[float, ...]
    slope: bool = False


class Load(NamedTuple):
    """The load as u − ambient drives it, on the rod of length 1.

    A source or an ambient value adds two states that never move: 1 and b·ambient. With them the equations have no
    constant term, and A still does not depend on b.
    """

    A: Array
    direction: Array
    q: float
    Q: Array


@lru_cache(maxsize=16)
def load_of(rod: Rod, length: float) -> Load:
    A, direction, Q = rod.A, rod.direction, rod.near_load
    if rod.ambient or rod.source.any():
        A = np.vstack([np.column_stack([A, rod.source, direction]), np.zeros((2, rod.order + 2))])
        direction, Q = np.r_[direction, 0, 0], np.r_[Q, rod.near_loss * rod.ambient, 0]
    return Load(A, direction, rod.near_loss * length, Q * length)


def placing_row(rod: Rod, chi: Sequence[Value]) -> Value:
    """b·r(0) = −e₁ᵀχ(A) / (e₁ᵀA^(d−1)·direction), which makes the roots of χ poles of the load."""
    return np.stack(chi) @ _placing_rows(rod)


@lru_cache(maxsize=16)
def _placing_rows(rod: Rod) -> Array:
    return -output_rows(load_of(rod, 1.0).A, rod.degree + 1) / rod.leading_gain


def tabulate(load: Load, place: Place, diffusion: Value, c: Value) -> dict[str, Value]:
    """All that `gains` needs and that depends on no estimate. `diffusion` is ε / length²."""
    n, nodes = len(load.A), nodal.gauss(nodal.COUNT)[0]
    exponent = (load.A + c * np.eye(n)) / diffusion
    terms = [np.eye(n)]
    for m in range(1, TERMS):
        terms.append(terms[-1] @ exponent * (1 / (2 * m * (2 * m - 1))))
    cosh_terms = np.stack(terms)  # C(x) = Σ x²ᵐ cosh_terms[m]
    drive_terms = (cosh_terms.reshape(-1, n) @ load.direction).reshape(TERMS, n) / diffusion
    powers = _power_slopes(place.x, 2 * ORDERS) if place.slope else place.x ** (2 * ORDERS)
    tables = {
        "k_by_r0": _driven_part(drive_terms.T @ nodes ** (2 * ORDERS[:, None]), place),
        "r_by_r0": (powers @ cosh_terms.reshape(TERMS, -1)).reshape(n, n),
    }
    if load.Q.any():
        # The echo Q·S·direction/ε is what the load gives back to f for a unit of k(x, 0).
        echo_terms = drive_terms @ load.Q
        tables["echo"] = echo_terms @ (nodes ** (2 * ORDERS[:, None] + 1) / (2 * ORDERS[:, None] + 1))
        tables["echo_convolution"] = _even_convolution(echo_terms) @ nodal.integral_to(nodes)
        tables["QC_terms"] = (load.Q @ np.concatenate(terms, axis=1)).reshape(TERMS, n)
    if load.q or load.Q.any():
        tables["f_by_r0"] = drive_terms.T @ nodes ** (2 * ORDERS[:, None])
    return tables


def gains(load: Load, place: Place, tables: Names, br0: Value, mu: Value, b: Value) -> tuple[Value, Value]:
    """k and r at the place. `tables` has what `tabulate` gave as attributes, and `br0` is b·r(0)."""
    powers = mu**ORDERS
    k = _diagonal_part(load.q, place) @ powers + br0 @ (tables.k_by_r0 @ powers).reshape(len(load.A), -1)
    r = br0 @ tables.r_by_r0 / b
    if load.q or load.Q.any():
        near, exchanged = _near_end(load, tables, br0, powers, b)
        k = k + _driven_part(exchanged[None], place) @ powers
        if load.Q.any():
            plain, convolved = _sinh_weights(place.x, place.slope)
            r = r + (plain - convolved @ near) @ tables.QC_terms
    return k, r


def _near_end(load: Load, tables: Names, br0: Value, powers: Value, b: Value) -> tuple[Value, Value]:
    """k(x, 0), and the part of f that q and Q add, both at the Gauss nodes.

    That part is b·echo − returned·k(·, 0). Put into the formula for k at y = 0, it gives a Volterra equation.
    A power series in x would lose e^(qL) to cancellation, so the equation is solved by collocation.
    """
    unit = np.eye(nodal.COUNT)
    echo, returned = np.zeros(nodal.COUNT), load.q * unit
    if load.Q.any():
        echo, returned = b * tables.echo, returned + b * tables.echo_convolution
    bessel_convolution = _even_convolution(_BESSEL * powers)
    known = _diagonal_part_at_near_end(load.q) @ powers + bessel_convolution @ (br0 @ tables.f_by_r0 + echo)
    near = np.linalg.solve(unit + bessel_convolution @ returned, known)
    tail = nodal.to_legendre()[-2:] @ near
    require(
        tail @ tail <= _RESOLVED**2 * (near @ near + known @ known),
        f"the near end is coupled too firmly for the gains to be computed (near_loss·length is {load.q:.3g}, and "
        "about 100 is the most): count the load as part of the rod's end, or weaken the contact",
    )
    return near, echo - returned @ near


def _driven_part(f: Value, place: Place) -> Value:
    """The integral in k by powers of μ. `f` has functions in its rows; the result has a row for each f and y."""
    weights, argument, at_limit = _integration_rule(place)
    count, ones = len(f), np.ones(nodal.COUNT)
    integrand = (f[:, None, :] * weights).reshape(-1, nodal.COUNT)
    argument = np.tile(argument, (count, 1))
    # In a derivative, the constant term of I₀ leaves only f at the moving limit, and the others drop a power.
    columns = [(f @ at_limit.T).reshape(-1)] if place.slope else []
    while len(columns) < TERMS:
        columns.append(integrand @ ones)
        integrand = integrand * argument
    return np.stack(columns, axis=1) * (_BESSEL * np.maximum(ORDERS, 1) if place.slope else _BESSEL)


@lru_cache(maxsize=8)
def _integration_rule(place: Place) -> tuple[Array, Array, Array]:
    """For each y: the weights of the integral over [0, x − y], I₀'s squared argument over μ, and f(x − y)."""
    y, distance = np.array(place.y), place.x - nodal.gauss(nodal.COUNT)[0]
    weights = nodal.integral_to(place.x - y) * (2 * distance if place.slope else 1)
    return weights, distance**2 - y[:, None] ** 2, nodal.value_at(place.x - y)


@lru_cache(maxsize=8)
def _diagonal_part(q: float, place: Place) -> Array:
    return _bessel_terms(q, place.x, np.array(place.y)[:, None], place.slope)


@lru_cache(maxsize=8)
def _diagonal_part_at_near_end(q: float) -> Array:
    return _bessel_terms(q, nodal.gauss(nodal.COUNT)[0][:, None], 0.0, slope=False)


def _bessel_terms(q: float, x: Value, y: Value, slope: bool) -> Array:
    """q·I₀(z) − μx·I₁(z)/z, or its derivative in x, by powers of μ. It gives k(x, x) = q − μx/2, eq. (26)."""
    argument = x * x - y * y
    powers, slopes = argument**ORDERS, 2 * x * _power_slopes(argument, ORDERS)
    even, odd = (slopes, powers + x * slopes) if slope else (powers, x * powers)
    table = q * _BESSEL * even
    table[:, 1:] -= (odd * _BESSEL / (2 * ORDERS + 2))[:, :-1]
    return table


def _power_slopes(x: Array | float, powers: nodal.Integers) -> Array:
    return powers * x ** np.maximum(powers - 1, 0)


def _even_convolution(coefficients: Value) -> Value:
    """The matrix of the convolution with Σ coefficients[m]·x²ᵐ."""
    return (coefficients @ _even_convolutions()).reshape(nodal.COUNT, nodal.COUNT)


@cache
def _even_convolutions() -> Array:
    return nodal.power_convolutions(nodal.gauss(nodal.COUNT)[0], 2 * ORDERS).reshape(TERMS, -1)


@lru_cache(maxsize=8)
def _sinh_weights(x: float, slope: bool) -> tuple[Array, Array]:
    """The weights on the terms of C that give S(x), and the rows that give S ∗ f; or their derivatives."""
    powers = 2 * ORDERS + (not slope)
    divisors = np.ones(TERMS) if slope else powers
    return x**powers / divisors, nodal.power_convolutions(np.array([x]), powers)[:, 0] / divisors[:, None]
