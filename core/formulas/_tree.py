"""Formulas as trees, which evaluate on numbers, arrays, Taylor series and traced values alike."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safecascade.core import InputError, Value, limits

#: Each smooth function of one argument, with its derivative.
SMOOTH: dict[str, Callable[[Any], Any]] = {
    "negative": lambda a: -1.0,
    "exp": np.exp,
    "log": lambda a: 1 / a,
    "sqrt": lambda a: 0.5 / np.sqrt(a),
    "sin": np.cos,
    "cos": lambda a: -np.sin(a),
    "tan": lambda a: 1 + np.tan(a) ** 2,
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda a: 1 - np.tanh(a) ** 2,
    "arctan": lambda a: 1 / (1 + a * a),
    "arcsinh": lambda a: 1 / np.sqrt(1 + a * a),
}
ROUGH = ("absolute", "sign", "minimum", "maximum")
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "power")
# Python's operators are quicker on scalars. Its / and ** raise or go complex where NumPy gives inf or NaN.
_QUICK: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
}
_REWRITTEN: dict[str, Callable[[Any], Any]] = {
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(1 + a),
}


class Expression(NDArrayOperatorsMixin):
    """A variable (no operands), or a NumPy ufunc by name applied to expressions and floats."""

    def __init__(self, name: str, *operands: "Expression | float") -> None:
        self.name, self.operands = name, operands
        inner = [operand for operand in operands if isinstance(operand, Expression)]
        self.depth: int = 1 + max((operand.depth for operand in inner), default=0)
        #: The names of all variables and functions in it.
        self.names: frozenset[str] = frozenset([name]).union(*(operand.names for operand in inner))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        if method != "__call__" or name not in (*SMOOTH, *ROUGH, *_ARITHMETIC):
            raise TypeError(f"np.{name} is not among the functions of a formula")
        operands = tuple(a if isinstance(a, Expression) else float(a) for a in operands)
        if name in ("add", "multiply") and isinstance(operands[0], float):
            operands = operands[::-1]
        if isinstance(last := operands[-1], float):
            if last == {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}.get(name):
                return operands[0]
            if last == 0 and name in ("multiply", "power"):
                return float(name == "power")
        return Expression(name, *operands)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its arguments")

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(map(repr, self.operands))})" if self.operands else self.name


def _compile(node: Expression | float) -> Callable[[Mapping[str, Value]], Value]:
    if not isinstance(node, Expression):
        return lambda values: node
    if not node.operands:
        return operator.itemgetter(node.name)
    function: Any = _QUICK.get(node.name) or getattr(np, node.name)
    a, *rest = map(_compile, node.operands)
    if not rest:
        return lambda values: function(a(values))
    (b,) = rest
    return lambda values: function(a(values), b(values))


def _differentiate(node: Any, variable: str) -> Any:
    if not isinstance(node, Expression) or variable not in node.names:
        return 0.0
    if not node.operands:
        return 1.0
    slopes = [_differentiate(operand, variable) for operand in node.operands]
    if len(slopes) == 1:
        return SMOOTH[node.name](node.operands[0]) * slopes[0]
    (a, b), (da, db) = node.operands, slopes
    match node.name:
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - node * db) / b
        case "power" if isinstance(b, float):
            return b * a ** (b - 1) * da
        case "power":
            return node * (db * np.log(a) + b * da / a)
    return _QUICK[node.name](da, db)


class Formula:
    """An expression with its variables in a fixed order. Formulas with equal trees are equal."""

    def __init__(self, tree: Expression | float, variables: tuple[str, ...]) -> None:
        self.tree, self.variables = tree, variables
        self.names = tree.names if isinstance(tree, Expression) else frozenset()
        self._key = (repr(tree), variables)

    @cached_property
    def _function(self) -> Callable[[Mapping[str, Value]], Value]:
        return _compile(self.tree)

    def __call__(self, *values: Value) -> Value:
        return self._function(dict(zip(self.variables, values)))  # noqa: B905 - the hot path of a run

    def derivative(self, variable: str) -> "Formula":
        return Formula(_differentiate(self.tree, variable), self.variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.tree, self.variables)

    def __repr__(self) -> str:
        return self._key[0]


def checked(name: str, node: Any) -> Expression | float:
    """A node that is finite and not too deep."""
    if isinstance(node, Expression):
        limits.at_most(node.depth, limits.EXPRESSION_DEPTH, f"{name} has a depth of nesting that", "simplify it")
        return node
    if not math.isfinite(node):
        raise InputError(f"{name} has a constant part that is not a finite number (an overflow, or 0/0): mend it")
    return float(node)
