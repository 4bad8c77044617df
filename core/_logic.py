"""Decisions that work both on numbers and while a block is traced, where `if` cannot."""

from collections.abc import Callable
from typing import Any

from ._errors import InputError
from ._values import Value


class Symbolic:
    """A value that is only known once the compiled code runs."""

    def branch(self, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        raise NotImplementedError

    def require(self, message: str, value: Value) -> None:
        raise NotImplementedError


def when(condition: Value, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
    """`then() if condition else otherwise()`; both give the same shapes, alone or in a tuple or dict."""
    if isinstance(condition, Symbolic):
        return condition.branch(then, otherwise)
    return then() if condition else otherwise()


def require(condition: Value, message: str, value: Value = 0.0) -> None:
    """Stop with an InputError, or an FMI error, unless the condition holds. `{}` shows the value."""
    if isinstance(condition, Symbolic):
        condition.require(message, value)
    elif not condition:
        raise InputError(describe(message, value))


def describe(message: str, value: float) -> str:
    return message.replace("{}", f"{value:.9g}", 1)


def require_positive(p: Any, *names: str) -> None:
    for name in names:
        require(getattr(p, name) > 0, name + " must be positive, got {}", getattr(p, name))


def cached(p: Any, function: Callable[..., Value], *arguments: Value) -> Value:
    """`function(p, *arguments)`, kept in `p` until the arguments change."""
    if isinstance(arguments[0], Symbolic):
        return function(p, *arguments)
    memory, name = vars(p), function.__name__
    try:
        if memory[name][0] == arguments:
            return memory[name][1]
    except (KeyError, ValueError):  # the first call, or arrays that are not the same objects
        pass
    memory[name] = arguments, function(p, *arguments)
    return memory[name][1]
