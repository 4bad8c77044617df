"""Formulas as trees, which evaluate on numbers, arrays, Taylor series and traced values alike.

A Python function or a derivative can use one subtree many times. All work therefore goes through a formula's list of
distinct steps, so that it grows with that list and not with the count of paths through the tree.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safecascade.core import InputError, Value, limits

from ._functions import ARITHMETIC, ROUGH, SMOOTH, chain_rule, function_named
from ._infix import applied, atom

Node: TypeAlias = "Expression | float"

_REWRITTEN: dict[str, Callable[[Any], Any]] = {
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "fabs": np.absolute,
}
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}


class Expression(NDArrayOperatorsMixin):
    """A variable (no operands), or a function by name applied to expressions and floats."""

    def __init__(self, name: str, *operands: Node) -> None:
        self.name, self.operands = name, operands
        inner = [operand for operand in operands if isinstance(operand, Expression)]
        self.depth: int = 1 + max((operand.depth for operand in inner), default=0)
        #: The names of all variables and functions in it.
        self.names: frozenset[str] = frozenset([name]).union(*(operand.names for operand in inner))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        if method != "__call__" or name not in (*SMOOTH, *ROUGH, *ARITHMETIC):
            raise TypeError(f"np.{name} is not among the functions of a formula")
        nodes = [a if isinstance(a, Expression) else float(a) for a in operands]
        if name in ("add", "multiply") and isinstance(nodes[0], float):
            nodes.reverse()
        if isinstance(last := nodes[-1], float):
            if last == _NEUTRAL.get(name):
                return nodes[0]
            if last == 0 and name in ("multiply", "power"):
                return float(name == "power")
        steadier = _as_logistic(name, *nodes) if len(nodes) == 2 else _as_log1p(name, *nodes)
        return Expression(name, *nodes) if steadier is None else steadier

    def logistic(self) -> "Expression":
        return Expression("logistic", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its arguments")


def _argument_of(name: str, node: Node) -> Any:
    """x, if the node is name(x), else None."""
    return node.operands[0] if isinstance(node, Expression) and node.name == name and node.operands else None


def _as_logistic(name: str, a: Node, b: Node) -> Any:
    """The usual spellings of a smooth step, which cancel or overflow far from it, by the function that does not."""
    if name in ("add", "subtract"):
        sign = 1.0 if name == "add" else -1.0
        if isinstance(b, float) and abs(b) == 1 and (x := _argument_of("tanh", a)) is not None:
            return 2 * sign * b * (2 * sign * b * x).logistic()  # tanh(x) ± 1
        if isinstance(a, float) and abs(a) == 1 and (x := _argument_of("tanh", b)) is not None:
            return 2 * a * (2 * sign * a * x).logistic()  # ±1 − tanh(x)
    if name == "divide" and isinstance(b, Expression) and b.name == "add":
        growing, constant = b.operands
        if isinstance(constant, float) and constant > 0 and (x := _argument_of("exp", growing)) is not None:
            return a / constant * (math.log(constant) - x).logistic()  # a / (constant + exp(x))
    return None


def _as_log1p(name: str, a: Node) -> Any:
    """log(1 + x), in the form that keeps the digits of a small x."""
    if name == "log" and isinstance(a, Expression) and a.name == "add":
        small, constant = a.operands
        if isinstance(constant, float) and constant == 1:
            return Expression("log1p", small)
    return None


class _Step(NamedTuple):
    """A function applied to earlier values. Those count the variables, then the constants, then the steps."""

    name: str
    operands: tuple[int, ...]


def _flattened(tree: Node, variables: tuple[str, ...]) -> tuple[tuple[float, ...], tuple[_Step, ...], int]:
    """The distinct constants and steps of a tree, and the place of its value."""
    constants: dict[float, int] = {}
    steps: dict[tuple[str, tuple[tuple[int, int], ...]], int] = {}
    visited: dict[int, tuple[int, int]] = {}

    def visit(node: Node) -> tuple[int, int]:
        """(0, 1 or 2 for a variable, a constant or a step; its number among those)."""
        if not isinstance(node, Expression):
            return 1, constants.setdefault(float(node), len(constants))
        if not node.operands:
            return 0, variables.index(node.name)
        if id(node) not in visited:
            step = node.name, tuple([visit(operand) for operand in node.operands])
            visited[id(node)] = 2, steps.setdefault(step, len(steps))
        return visited[id(node)]

    root_kind, root = visit(tree)
    first = (0, len(variables), len(variables) + len(constants))
    placed = (_Step(name, tuple(first[kind] + number for kind, number in operands)) for name, operands in steps)
    return tuple(constants), tuple(placed), first[root_kind] + root


class Formula:
    """An expression with its variables in a fixed order. Formulas with equal trees are equal."""

    def __init__(self, tree: Node, variables: tuple[str, ...], text: str | None = None) -> None:
        self.tree, self.variables, self._typed = tree, variables, text
        self.names = tree.names if isinstance(tree, Expression) else frozenset()
        self._constants, self._steps, self._result = _flattened(tree, variables)
        self._key = (variables, self._constants, self._steps, self._result)
        self._hash = hash(self._key)
        self._calls = [(function_named(name), at[0], at[1] if len(at) > 1 else None) for name, at in self._steps]

    def __call__(self, *arguments: Value) -> Value:
        values = [*arguments, *self._constants]
        if len(arguments) != len(self.variables):
            raise TypeError(f"{self.text} takes {', '.join(self.variables)}, got {len(arguments)} argument(s)")
        for function, first, second in self._calls:
            values.append(function(values[first]) if second is None else function(values[first], values[second]))
        return values[self._result]

    def derivative(self, variable: str) -> "Formula":
        values: list[Any] = [*map(Expression, self.variables), *self._constants]
        slopes: list[Any] = [float(name == variable) for name in self.variables] + [0.0] * len(self._constants)
        for name, places in self._steps:
            operands = [values[place] for place in places]
            values.append(node := Expression(name, *operands))
            moves = variable in node.names
            slopes.append(chain_rule(name, node, operands, [slopes[place] for place in places]) if moves else 0.0)
        return Formula(slopes[self._result], self.variables)

    @property
    def text(self) -> str:
        """The formula as it was typed, or else written out from its tree."""
        if self._typed is not None:
            return self._typed
        texts = [*map(atom, self.variables), *map(atom, self._constants)]
        for name, places in self._steps:
            texts.append(applied(name, *(texts[place] for place in places)))
        return texts[self._result].text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.tree, self.variables, self._typed)

    def __repr__(self) -> str:
        return self.text


def checked(name: str, node: Any) -> Node:
    """A node that is finite and not too deep."""
    if isinstance(node, Expression):
        limits.at_most(node.depth, limits.EXPRESSION_DEPTH, f"{name} has a depth of nesting that", "simplify it")
        return node
    if not math.isfinite(node):
        raise InputError(f"{name} has a constant part that is not a finite number (an overflow, or 0/0): mend it")
    return float(node)
