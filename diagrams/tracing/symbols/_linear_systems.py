"""Solving, inverting and determinants."""

import casadi as ca
import numpy as np

from safecascade.core import Value, smooth

from ._primitives import check, computed, select
from ._tracer import FLOAT, Tracer, lift, refuse, register

#: Up to this order a linear system is eliminated term by term, which is the quicker and fits the lanes of a batch.
_SMALL_SYSTEM = 6
_SINGULAR, _IS_SINGULAR = 1e14, "np.linalg is given a singular matrix"


def _eliminated(a: Tracer, b: Tracer) -> tuple[list[Tracer], Value]:
    """The rows of [a b], each from its diagonal on, after Gauss's elimination with pivoting; and the swaps' sign."""
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(b) != len(a):
        refuse(f"np.linalg on the shapes {a.shape} and {b.shape}")
    below, done, sign = lift(np.hstack([a, b])).astype(FLOAT), [], lift(1.0)
    with smooth():
        while len(below):
            pivot, others = below[0], []
            for row in below[1:]:
                swap = np.abs(row[0]) > np.abs(pivot[0])
                others.append(select(swap, pivot, row))
                pivot, sign = select(swap, row, pivot), select(swap, -sign, sign)
            done.append(pivot)
            rest = lift(others) if others else below[:0]
            factors = select(pivot[0] == 0, lift(0.0), rest[:, :1] / pivot[0])
            below = rest[:, 1:] - factors * pivot[1:]
    return done, sign


def _solve(a: Value, b: Value) -> Value:
    a, b = lift(a), lift(b)
    if (known := a.known()) is not None and b.ndim <= 2:
        return np.linalg.inv(known) @ b
    if b.ndim not in (1, 2):
        refuse(f"np.linalg.solve for the shape {b.shape}")
    if a.shape == (len(b), len(b)) and len(b) > _SMALL_SYSTEM:
        return _solve_large(a, b.reshape(len(b), -1)).reshape(b.shape)
    rows, _ = _eliminated(a, b.reshape(len(b), -1))
    solved: list[Tracer] = []
    for row in reversed(rows):
        check(row[0] == 0, _IS_SINGULAR, refusal=True)
        count = len(solved)
        found = row[1 : 1 + count] @ lift(solved) if solved else 0.0
        solved.insert(0, (row[1 + count :] - found) / row[0])
    return lift(solved).reshape(b.shape)


def _solve_large(a: Tracer, b: Tracer) -> Tracer:
    """By CasADi's QR, which is one loop in C. Rows are scaled first, as QR is sensitive to their units."""
    with smooth():
        scale = np.sum(np.abs(a), axis=1, keepdims=True)
        a, b = lift(a / scale), lift(b / scale)
        matrix, sides = (ca.reshape(part.column(), part.shape[::-1]).T for part in (a, b))
        x = computed(ca.vec(ca.solve(matrix, sides, "qr", {"eps": 0.0}).T), b.shape, a, b)
        # A singular matrix leaves a pivot of rounding, so the terms of a·x are then vast beside their sum.
        terms = np.sum(np.abs(a), axis=0) @ np.abs(x)
        check(terms > _SINGULAR * np.sum(np.abs(b), axis=0), _IS_SINGULAR, refusal=True)
    return x


def _det(a: Tracer) -> Value:
    rows, sign = _eliminated(a, a[..., :0])
    return sign * np.prod(lift([row[0] for row in rows]))


def _pinv(a: Tracer) -> Value:
    """Of a matrix of full rank. Any other is refused as singular."""
    if a.ndim != 2:
        refuse(f"np.linalg.pinv for the shape {a.shape}")
    rows, columns = a.shape
    if rows < columns:
        return _pinv(a.T).T
    inverse = _solve(a, np.eye(rows)) if rows == columns else _solve(a.T @ a, a.T)
    with smooth():  # NumPy drops tiny singular values, and aᵀa squares the condition
        condition = np.sum(np.abs(a)) * np.sum(np.abs(inverse))
        check(condition > (1e13 if rows == columns else 1e5), _IS_SINGULAR, refusal=True)
    return inverse


register(
    {
        np.linalg.solve: _solve,
        np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
        np.linalg.pinv: _pinv,
        np.linalg.det: _det,
    }
)
