"""A linear programme with far more rows than ever bind, solved by adding the violated ones until there is none."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array

#: No coefficient of δ exceeds this multiple of its scale: beyond it, rounding would decide what U is.
_LARGEST = 1e5
#: A row counts as violated below this, once its greatest entry is 1. HiGHS works to a tenth of it.
_TOLERANCE = 1e-8
_AT_ONCE, _ROUNDS = 300, 200


@dataclass
class Rows:
    """The inequalities matrix·c + constant + unit·z[helper] ≥ 0, on the coefficients c and on helpers z ≥ 0.

    A row whose `helper` is −1 has none. Neighbouring rows should be alike.
    """

    matrix: Array
    constant: Array
    helper: NDArray[np.intp]
    unit: Array | float
    #: The rows that were binding in an earlier solution, with which the next search begins. It is updated in place.
    tight: NDArray[np.bool_]


@dataclass(frozen=True)
class Solution:
    coefficients: Array
    helpers: Array
    cost: float
    #: For each set and row: by how much the cost falls for each unit that is added to the row's constant.
    prices: list[Array] = field(repr=False)


def minimise(cost: Array, sets: Sequence[Rows], most: Array, budgets: Sequence[tuple[Array, float]]) -> Solution | None:
    """The least cost·z with z ≤ `most`, and with weights·z ≤ total for each budget. None if there is no solution."""
    from scipy import sparse
    from scipy.optimize import linprog

    matrix, constant, helper, working = (
        np.concatenate([getattr(rows, name) for rows in sets]) for name in ("matrix", "constant", "helper", "tight")
    )
    unit = np.concatenate([np.broadcast_to(rows.unit, len(rows.helper)) for rows in sets])
    unit = np.where((helper >= 0) & (most[helper] > 0), unit, 0.0)
    # Each row gets entries of order 1. Late rows are tiny, and the solver's tolerance would decide them otherwise.
    size = np.maximum(np.abs(matrix).max(axis=1), 1e-4 * unit)
    if np.any((size == 0) & (constant < 0)):
        return None
    size[size == 0] = 1.0
    matrix, constant, unit = matrix / size[:, None], constant / size, unit / size
    count = matrix.shape[1]
    bounds = [(-_LARGEST, _LARGEST)] * count + [(0.0, each) for each in most]
    spent = sparse.csr_array(np.array([np.r_[np.zeros(count), each] for each, _ in budgets]).reshape(-1, len(bounds)))
    for _ in range(_ROUNDS):
        chosen = np.flatnonzero(working)
        places = np.arange(len(chosen)), np.maximum(helper[chosen], 0)
        helpers = sparse.csr_array((unit[chosen], places), shape=(len(chosen), len(cost)))
        left = sparse.vstack([-sparse.hstack([sparse.csr_array(matrix[chosen]), helpers]), spent])
        right = np.r_[constant[chosen], [total for _, total in budgets]]
        for method in ("highs-ds", "highs-ipm"):
            options = {"presolve": False, "primal_feasibility_tolerance": _TOLERANCE / 10, "maxiter": 20_000}
            found = linprog(np.r_[np.zeros(count), cost], left, right, bounds=bounds, method=method, options=options)
            if found.status in (0, 2):  # solved, or shown to be infeasible
                break
        if found.status:
            return None
        coefficients, values = np.split(found.x, [count])
        residual = matrix @ coefficients + constant + unit * values[helper]
        if not len(fresh := _deepest(np.where(working, 0.0, residual))):
            break
        working[fresh] = True
    prices = np.zeros(len(constant))
    prices[chosen] = np.abs(found.ineqlin.marginals[: len(chosen)]) / size[chosen]
    parts = np.split(prices, np.cumsum([len(rows.helper) for rows in sets])[:-1])
    for rows, part in zip(sets, parts, strict=True):
        rows.tight |= part > 0
    return Solution(coefficients, values, float(found.fun), parts)


def _deepest(residual: Array) -> NDArray[np.intp]:
    """The violated rows that are worse than both their neighbours, the worst first."""
    around = np.pad(residual, 1)
    dips = np.flatnonzero((residual < -_TOLERANCE) & (residual <= around[:-2]) & (residual <= around[2:]))
    return dips[np.argsort(residual[dips])[:_AT_ONCE]]
