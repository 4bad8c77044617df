"""The traced forms of `when`, `require` and their kin in `core`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from safecascade.core import Symbolic, Value, smooth

from ._primitives import check, computed, select, while_active
from ._tape import UNBOUNDED, Untraceable
from ._tracer import BOOL, CONTROL, Tracer, lift, symbol


def _branch(value: Tracer, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
    condition = value.reshape(())[()].astype(BOOL)
    tape = condition.tape
    outer, results = tape.branch, []
    try:
        for taken, body in ((condition, then), (~condition, otherwise)):
            tape.branch = (taken if outer is None else taken & Tracer(outer, BOOL)).ids
            results.append(body())
    finally:
        tape.branch = outer
    return _either(condition, *results)


def _either(condition: Tracer, a: Any, b: Any) -> Any:
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        return {key: _either(condition, a[key], b[key]) for key in a}
    if isinstance(a, tuple) and isinstance(b, tuple):
        return tuple(_either(condition, *pair) for pair in zip(a, b, strict=True))
    if a is b:
        return a
    condition.tape.aliases.boxed |= isinstance(a, bool) or isinstance(b, bool)  # Python adds its own as numbers
    a, b = lift(a), lift(b)
    if a.shape != b.shape and (a.size, b.size) != (1, 1) and () not in (a.shape, b.shape):
        raise Untraceable(f"the branches of `when` give the shapes {a.shape} and {b.shape}: make them agree")
    return select(condition, a, b)


def _require(condition: Tracer, message: str, value: Value) -> None:
    check(np.logical_not(condition.reshape(())), message, value)


def _seldom(condition: Tracer, checks: Callable[[], None]) -> None:
    earlier = len(condition.tape.checks)
    Symbolic.seldom(condition, checks)
    for later in condition.tape.checks[earlier:]:
        later.seldom = True
    condition.tape.doubts.append(while_active(condition.column()))


def _iterate(first: Tracer, rounds: int, body: Callable[[Value], Value]) -> Value:
    """One round becomes a function, which is called again and again, since a compiler is slow on a long step.

    What a round checks or compares concerns only a trial value, so it gives no fault and no switching function.
    """
    tape, carried = first.tape, ca.MX.sym("carried", first.size)
    checks, doubts = len(tape.checks), len(tape.doubts)
    with smooth():
        result = lift(body(symbol(carried, np.bitwise_or.reduce(first.traits) | UNBOUNDED)))
    del tape.checks[checks:], tape.doubts[doubts:]

    # What does not depend on the carried value is computed once, ahead of the rounds.
    outer = ca.vertcat(ca.MX(0, 1), *(s for s in ca.symvar(result.column()) if not ca.is_equal(s, carried)))
    column, stand_ins, fixed = ca.extract_parametric(result.column(), outer, {"extract_trivial": True})
    arguments = [carried, *stand_ins]
    repeated = ca.Function("round", arguments, [column])
    with suppress(RuntimeError):  # the search in a long table has no scalar form
        repeated = repeated.expand("round", {"cse": True})
    value = first.column()
    while rounds:  # in binary: each function calls the one before it twice
        if rounds % 2:
            value = repeated(value, *fixed)
        twice = repeated(repeated(*arguments), *stand_ins)
        repeated, rounds = ca.Function("rounds", arguments, [twice]), rounds // 2
    return computed(value, first.shape, first, result)


CONTROL.update(branch=_branch, require=_require, seldom=_seldom, iterate=_iterate)
