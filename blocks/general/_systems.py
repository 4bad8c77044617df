"""Linear systems in their several forms. Those of SciPy and python-control are known by their attributes."""

from typing import Any

import numpy as np

from safecascade.core import Array, InputError, Value, positive, vector


def proper(num: Array, den: Array) -> tuple[Array, Array]:
    """The polynomials without leading zeros."""
    num, den = np.trim_zeros(num, "f") if num.any() else np.zeros(1), np.trim_zeros(den, "f")
    if not len(den):
        raise InputError("den is zero: give the denominator's coefficients, highest power first")
    if len(num) > len(den):
        raise InputError(
            f"num has degree {len(num) - 1} and den only {len(den) - 1}, so the output would need derivatives of the "
            "input: multiply den by a filter such as (tau*s + 1)"
        )
    return num, den


def companion(num: Value, den: Value) -> tuple[Value, Value, Value, Value]:
    """A, B, C and D of num(s) / den(s) in the controllable canonical form."""
    order = len(den) - 1
    num, den = np.concatenate([np.zeros(len(den) - len(num)), num]) / den[0], den / den[0]
    D = num[:1].reshape(1, 1)
    if not order:
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), D
    A = np.concatenate([-den[1:].reshape(1, order), np.eye(order - 1, order)])
    return A, np.eye(order, 1), (num[1:] - num[0] * den[1:]).reshape(1, order), D


def period(system: Any) -> float | None:
    """None for continuous time, and 0 for discrete time with no period stated."""
    dt = getattr(system, "dt", None)
    return 0.0 if dt is True else positive("dt", dt) if dt else None


def matrices(system: Any) -> tuple[Array, Array, Array, Array]:
    if all(hasattr(system, name) for name in "ABCD"):
        return system.A, system.B, system.C, system.D
    # Each entry of a transfer matrix gets states of its own.
    entries = _entries(system)
    parts = [(i, j, companion(*proper(*entry))) for i, row in enumerate(entries) for j, entry in enumerate(row)]
    states, inputs, outputs = sum(len(part[0]) for _, _, part in parts), len(entries[0]), len(entries)
    A, B = np.zeros((states, states)), np.zeros((states, inputs))
    C, D = np.zeros((outputs, states)), np.zeros((outputs, inputs))
    start = 0
    for i, j, (a, b, c, d) in parts:
        own = slice(start, start + len(a))
        A[own, own], B[own, j], C[i, own], D[i, j] = a, b[:, 0], c[0], d[0, 0]
        start = own.stop
    return A, B, C, D


def polynomials(system: Any) -> tuple[Array, Array]:
    if all(hasattr(system, name) for name in "ABCD"):
        from scipy.signal import ss2tf

        single = np.shape(system.D) == (1, 1)
        num, den = ss2tf(*matrices(system)) if np.size(system.A) else (system.D, 1.0)
    else:
        entries = _entries(system)
        single, (num, den) = len(entries) == len(entries[0]) == 1, entries[0][0]
    if not single:
        raise InputError("the system has several inputs or outputs: give it to StateSpace instead")
    return np.ravel(num), np.ravel(den)


def _entries(system: Any) -> list[list[tuple[Array, Array]]]:
    """(num, den) for each output and input."""
    if hasattr(system, "to_tf") and not hasattr(system, "noutputs"):  # SciPy's: one input, one denominator
        system = system if hasattr(system, "num") else system.to_tf()
        return [[(vector("num", row), vector("den", system.den))] for row in np.atleast_2d(system.num)]
    if hasattr(system, "num") and hasattr(system, "noutputs"):
        return [
            [(vector("num", num), vector("den", den)) for num, den in zip(nums, dens, strict=True)]
            for nums, dens in zip(system.num, system.den, strict=True)
        ]
    raise InputError(
        f"a single argument must be a linear system of SciPy or python-control, got a {type(system).__name__}: "
        "otherwise write StateSpace(A, B, C) or TransferFunction(num, den)"
    )
