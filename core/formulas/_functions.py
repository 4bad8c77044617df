"""The functions that a formula may use, with their derivatives."""

import operator
from collections.abc import Callable

import numpy as np

from safecascade.core import Value


def logistic(a: Value) -> Value:
    """1 / (1 + e^(−a)). Trees and series keep it whole, because its parts overflow or cancel far from its rise."""
    own = getattr(type(a), "logistic", None)
    return own(a) if own else np.divide(1.0, 1 + np.exp(-a))


#: Each smooth function of one argument, with its derivative in a form that does not cancel.
SMOOTH: dict[str, Callable[[Value], Value]] = {
    "negative": lambda a: -1.0,
    "exp": np.exp,
    "expm1": np.exp,
    "log": lambda a: 1 / a,
    "log1p": lambda a: 1 / (1 + a),
    "sqrt": lambda a: 0.5 / np.sqrt(a),
    "sin": np.cos,
    "cos": lambda a: -np.sin(a),
    "tan": lambda a: 1 + np.tan(a) ** 2,
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda a: 4 * logistic(2 * a) * logistic(-2 * a),
    "logistic": lambda a: logistic(a) * logistic(-a),
    "arctan": lambda a: 1 / (1 + a * a),
    "arcsinh": lambda a: 1 / np.sqrt(1 + a * a),
}
ROUGH = ("absolute", "sign", "minimum", "maximum")
ARITHMETIC = ("add", "subtract", "multiply", "divide", "power")

# Python's operators are quicker on scalars. Its / and ** raise or go complex where NumPy gives inf or NaN.
_OWN: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
    "logistic": logistic,
}


def function_named(name: str) -> Callable[..., Value]:
    return _OWN.get(name) or getattr(np, name)


def chain_rule(name: str, result: Value, operands: list[Value], slopes: list[Value]) -> Value:
    """The derivative of result = name(*operands) from those of the operands. At a kink it is the mean of both sides."""
    if len(operands) == 1:
        if name in ROUGH:
            return np.sign(operands[0]) * slopes[0] if name == "absolute" else 0.0
        return SMOOTH[name](operands[0]) * slopes[0]
    (a, b), (da, db) = operands, slopes
    match name:
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - result * db) / b
        case "power" if isinstance(b, float):
            return b * a ** (b - 1) * da
        case "power":
            return result * (db * np.log(a) + b * da / a)
        case "maximum" | "minimum":
            share_of_a = (1 + np.sign(a - b if name == "maximum" else b - a)) / 2
            return share_of_a * da + (1 - share_of_a) * db
    return function_named(name)(da, db)
