"""Decisions that work both on numbers and while a block is traced, where `if` cannot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ._errors import InputError
from ._values import Value

_CONCRETE = {bool, np.bool_}


class Symbolic(ABC):
    """A value that is only known once the compiled code runs."""

    @abstractmethod
    def branch(self, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value: ...

    @abstractmethod
    def require(self, message: str, value: Value) -> None: ...


def when(condition: Value, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
    """`then() if condition else otherwise()`; both give the same shapes, alone or in a tuple or dict."""
    if type(condition) not in _CONCRETE and isinstance(condition, Symbolic):
        return condition.branch(then, otherwise)
    return then() if condition else otherwise()


def require(condition: Value, message: str, value: Value = 0.0) -> None:
    """Stop with an InputError, or an FMI error, unless the condition holds. `{}` shows the value."""
    if type(condition) not in _CONCRETE and isinstance(condition, Symbolic):
        condition.require(message, value)
    elif not condition:
        raise InputError(describe(message, value))


def describe(message: str, value: float) -> str:
    return message.replace("{}", f"{value:.9g}", 1)


def require_positive(p: Any, *names: str) -> None:
    for name in names:
        require(getattr(p, name) > 0, name + " must be positive, got {}", getattr(p, name))


def cached(p: Any, function: Callable[..., Value], *arguments: Value) -> Value:
    """`function(p, *arguments)`, kept until the arguments change. It serves one function of each block."""
    try:
        if p._cached[0] == arguments:
            return p._cached[1]
    except (AttributeError, ValueError):  # the first call, or arrays or symbols that are not the same objects
        pass
    p._cached = arguments, function(p, *arguments)
    return p._cached[1]
