"""Small general blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from safecascade.core import (
    SCALAR,
    Block,
    InputError,
    LinearDynamics,
    Names,
    Output,
    Signal,
    Value,
    Vector,
    array,
    signal_of,
    vector,
)
from safecascade.core.formulas import formula


def _narrowest(size: int) -> Signal:
    return SCALAR if size == 1 else Vector(size)


class Constant(Block):
    """A fixed number or vector. Name its `port` to stand in for another block: `Constant(0, port="U")`."""

    def __init__(self, value: Any, *, port: str = "y") -> None:
        signal = signal_of(array("value", value).shape)
        super().__init__(outputs={port: Output(signal, self._value)}, parameters={"value": value})

    def _value(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.value


class TimeFunction(Block):
    """An expression in t, or a Python function of t that gives a number or a vector."""

    def __init__(self, function: str | Callable[[Value], Value], *, port: str = "y") -> None:
        self.function = function if callable(function) else formula("function", function, "t")
        with np.errstate(all="ignore"):
            signal = signal_of(np.shape(self.function(np.float64(0))))
        super().__init__(outputs={port: Output(signal, self._value)})

    def _value(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self.function(t)


class Gain(Block):
    """y = k·u for a number k on any `signal`, or y = k @ u for a matrix, or for a row that gives a scalar."""

    def __init__(self, k: Any, *, signal: Signal = SCALAR) -> None:
        k = array("k", k)
        source, target = (Vector(k.shape[-1]), signal_of(k.shape[:-1])) if k.ndim else (signal, signal)
        super().__init__(inputs={"u": source}, outputs={"y": Output(target, self._scaled, ["u"])}, parameters={"k": k})

    def _scaled(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.k @ u.u if np.ndim(p.k) else p.k * u.u


class Sum(Block):
    """y = ±u1 ± u2 …, with one input for each character of `signs`."""

    def __init__(self, signs: str = "++", *, signal: Signal = SCALAR) -> None:
        if not isinstance(signs, str) or not signs or set(signs) - set("+-"):
            raise InputError(f'signs must be a row of + and -, such as "+-", got {signs!r}')
        self._signs = {f"u{i}": float(sign + "1") for i, sign in enumerate(signs, 1)}
        inputs = dict.fromkeys(self._signs, signal)
        super().__init__(inputs=inputs, outputs={"y": Output(signal, self._total, list(inputs))})

    def _total(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return sum(sign * getattr(u, name) for name, sign in self._signs.items())


class StateSpace(Block):
    """x′ = Ax + Bu and y = Cx + Du, stepped exactly. A port of width 1 is a scalar; without D, y reads no input."""

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, *, x0: Any = None) -> None:
        A, B, C = np.atleast_2d(array("A", A)), np.atleast_1d(array("B", B)), np.atleast_2d(array("C", C))
        n, B = len(A), B[:, None] if B.ndim == 1 else B
        D = np.zeros((len(C), B.shape[1])) if D is None else np.atleast_2d(array("D", D))
        matrices = {"A": A, "B": B, "C": C, "D": D}
        shapes = {"A": (n, n), "B": (n, B.shape[1]), "C": (len(C), n), "D": (len(C), B.shape[1])}
        for name, shape in shapes.items():
            if matrices[name].shape != shape:
                raise InputError(f"{name} must have shape {shape} to fit the others, got {matrices[name].shape}")
        if not D.any():
            del matrices["D"]
        super().__init__(
            inputs={"u": _narrowest(B.shape[1])},
            outputs={"y": Output(_narrowest(len(C)), self._measured, ["u"] if D.any() else [])},
            parameters=matrices | {"x0": np.zeros(n) if x0 is None else vector("x0", x0, n)},
        )

    def initial_state(self, p: Names) -> Value:
        return p.x0

    def _measured(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        y = p.C @ x + (p.D @ np.atleast_1d(u.u) if hasattr(p, "D") else 0.0)
        return y[0] if len(y) == 1 else y

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.A @ x + p.B @ np.atleast_1d(u.u)

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        return LinearDynamics(p.A, p.B, np.zeros(len(p.A)), {} if hasattr(p, "D") else {"y": p.C})

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        # ∫₀ʰ e^(As) ds by scaling and squaring; SciPy's expm cannot be traced.
        unit, h = np.eye(len(p.A)), dt / 2**40
        integral = h * (unit + h / 2 * p.A @ (unit + h / 3 * p.A))
        change = p.A @ integral
        for _ in range(40):
            integral, change = 2 * integral + change @ integral, 2 * change + change @ change
        return {"free": unit + change, "forced": integral @ p.B}

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return p.free @ x + p.forced @ np.atleast_1d(u.u)
