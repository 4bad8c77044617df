"""Decisions that work both on numbers and while a block is traced, where `if` cannot."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ._errors import InputError
from ._values import Value

#: True inside `with smooth():`. Tracing reads it.
SMOOTH: ContextVar[bool] = ContextVar("smooth", default=False)
_TRYING: ContextVar[bool] = ContextVar("trying", default=False)


class Symbolic:
    """A value that is only known once the compiled code runs."""

    def branch(self, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        raise NotImplementedError

    def require(self, message: str, value: Value) -> None:
        raise NotImplementedError

    def seldom(self, checks: Callable[[], None]) -> None:
        """Trace checks that matter only where this condition holds. They may be kept out of the fast code."""

        def checked() -> float:
            checks()
            return 0.0

        self.branch(checked, lambda: 0.0)

    def iterate(self, rounds: int, body: Callable[[Value], Value]) -> Value:
        """This vector after so many rounds of `body`, which makes no checks. They may be traced as a loop."""
        value: Value = self
        for _ in range(rounds):
            value = body(value)
        return value


def when(condition: Value, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
    """`then() if condition else otherwise()`, in a form that can be traced.

    The condition is a single truth value. Both branches give the same shapes, alone or in a tuple or dict.
    """
    if isinstance(condition, Symbolic):
        if np.size(condition) != 1:  # type: ignore[arg-type]
            raise _not_single(condition)
        return condition.branch(then, otherwise)
    try:
        branch = then if condition else otherwise
    except ValueError:
        raise _not_single(condition) from None
    return branch()


def _not_single(condition: Value) -> InputError:
    return InputError(
        f"`when` takes a single condition, got an array of shape {np.shape(condition)}: use np.where to choose "
        "element by element, or np.all or np.any"
    )


def require(condition: Value, message: str, value: Value = 0.0) -> None:
    """Stop with an InputError, or an FMI error, unless the condition holds. `{}` in the message shows the value.

    An array of conditions must hold in every element, and the value is that of the first one to fail.
    """
    if condition is np.True_ or condition is True or _TRYING.get():
        return
    if shape := np.shape(condition):
        if isinstance(condition, np.ndarray) and condition.dtype == bool and condition.all():
            return
        values = np.ravel(np.broadcast_to(value, shape)) if np.ndim(value) else [value] * np.size(condition)
        for element, shown in zip(np.ravel(condition), values, strict=True):
            require(element, message, shown)
    elif isinstance(condition, Symbolic):
        condition.require(message, value)
    elif not condition:
        raise InputError(describe(message, np.ravel(value)[0]))


def seldom(condition: Value, checks: Callable[[], None]) -> None:
    """Make costly checks, which only call `require`, in the rare case that a cheap condition holds."""
    if isinstance(condition, Symbolic):
        condition.seldom(checks)
    elif condition:
        checks()


def describe(message: str, value: float) -> str:
    return message.replace("{}", f"{value:.9g}", 1)


def require_positive(p: Any, *names: str) -> None:
    for name in names:
        require(getattr(p, name) > 0, name + " must be positive, got {}", getattr(p, name))


class _Setting:
    """Sets a flag inside `with`. Equations enter it at every step, and a generator would take three times as long."""

    def __init__(self, flag: ContextVar[bool]) -> None:
        self._flag = flag

    def __enter__(self) -> None:
        self._token = self._flag.set(True)

    def __exit__(self, *error: object) -> None:
        self._flag.reset(self._token)


def smooth() -> AbstractContextManager[None]:
    """Declare that the comparisons inside make no jump or kink in the result, so that no engine stops at them.

    A bisection and a guard against overflow are of this kind.
    """
    return _Setting(SMOOTH)


def trying() -> AbstractContextManager[None]:
    """Switch `require` off, for calls on values that a solver only tries."""
    return _Setting(_TRYING)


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
