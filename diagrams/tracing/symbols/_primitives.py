"""The few operations from which all traced forms are built."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from safecascade.core import SMOOTH, Value

from ._tape import FAST, STATE, UNBOUNDED, VARIABLE, Check, Choice, Relation, Tape
from ._tracer import BOOL, EXACT, FLOAT, INT, Dtype, Tracer, lift, like, register, supported


def apply(operation: Callable[..., ca.MX], *operands: Value, dtype: Dtype = FLOAT, finite: bool = False) -> Tracer:
    """An elementwise CasADi operation. With `finite`, its result is never infinite or NaN."""
    tape, ids = Tape.active(), [operand.ids for operand in operands]
    traits = reduce(np.bitwise_or, (tape.traits[part] for part in ids))
    shape = traits.shape
    key = (operation, shape, *((part.shape, part.tobytes()) for part in ids))
    tape.note(key)
    if key not in tape.known:
        # CasADi broadcasts a scalar by itself.
        wide = [part if part.size == 1 or part.shape == shape else np.broadcast_to(part, shape) for part in ids]
        column = operation(*map(tape.column, wide)) if traits.size else ca.MX(0, 1)
        column = column if column.numel() == traits.size else ca.repmat(column, traits.size)
        tape.known[key] = tape.variable(column, shape, traits & FAST | (0 if finite else UNBOUNDED))
    return Tracer(like(traits, tape.known[key]), dtype)


def computed(column: ca.MX, shape: tuple[int, ...], *operands: Tracer) -> Tracer:
    """The result of a CasADi operation that may mix all the elements of its operands."""
    tape = Tape.active()
    tape.note(shape, *(operand.ids.tobytes() for operand in operands))
    traits = np.bitwise_or.reduce(np.concatenate([np.ravel(operand.traits) for operand in operands]))
    return Tracer(tape.variable(column, shape, traits | UNBOUNDED))


def _only_if(condition: ca.MX, value: ca.MX) -> ca.MX:
    """The value where the condition holds, and else zero, even if the value is NaN."""
    size = max(condition.numel(), value.numel())
    return ca.MX.binary(ca.OP_IF_ELSE_ZERO, *(ca.repmat(part, size // part.numel()) for part in (condition, value)))


def _a_or_zero(condition: ca.MX, a: ca.MX, b: ca.MX) -> ca.MX:
    return _only_if(condition, a)


def _a_or_constant(condition: ca.MX, a: ca.MX, b: ca.MX) -> ca.MX:
    return _only_if(condition, a) - _only_if(ca.logic_not(condition), -b)


def _a_or_b(condition: ca.MX, a: ca.MX, b: ca.MX) -> ca.MX:
    """CasADi's own `if_else` adds the two sides, which loses the sign of a zero. Its constant zero has no sign."""
    return -_only_if(condition, -a) - _only_if(ca.logic_not(condition), -b)


def _has_zeros(value: Tracer) -> Any:
    return (value.traits & VARIABLE == 0) & (value.tape.numbers[value.ids] == 0)


def select(condition: Value, a: Value, b: Value) -> Tracer:
    """`np.where`, but for the type of a scalar result."""
    condition, a, b = lift(condition), lift(a), lift(b)
    dtype = np.result_type(a.dtype, b.dtype)
    if (known := condition.known()) is not None:
        return Tracer(np.where(known, a.ids, b.ids)[()], dtype)
    if _has_zeros(a).any() and not _has_zeros(b).any():
        return select(apply(ca.logic_not, condition, finite=True), b, a)
    rule = _a_or_zero if _has_zeros(b).all() else _a_or_constant if _has_zeros(b).any() else _a_or_b
    result = apply(rule, condition, a, b, dtype=dtype, finite=not ((a.traits | b.traits) & UNBOUNDED).any())
    return _noting_saturation(result, condition, a, b)


def _noting_saturation(result: Tracer, condition: Tracer, a: Tracer, b: Tracer) -> Tracer:
    tape, a_moves, b_moves = result.tape, a.traits & STATE > 0, b.traits & STATE > 0
    if tape.relations is None or SMOOTH.get() or not (a_moves != b_moves).any():
        return result
    saturated = apply(ca.if_else, condition, lift(b_moves > a_moves), lift(a_moves > b_moves))
    saturated = Tracer(np.broadcast_to(saturated.ids, result.shape))
    index, result = len(tape.relations), _related(result, jump=False, crossings=lambda value: [])
    if len(tape.relations) > index:
        tape.choices.append(Choice(tape.block, while_active(saturated.column()), index))
    return result


def switching(value: Tracer, crossings: Callable[[Tracer], Sequence[Tracer]], *, jump: bool) -> Tracer:
    """Declare that a value jumps, or has a kink, where one of `crossings(value)` changes between > 0 and ≤ 0."""
    if value.tape.relations is None or SMOOTH.get() or not (value.traits & FAST).any():
        return value
    return _related(value, jump=jump, crossings=crossings)


def _related(value: Tracer, *, jump: bool, crossings: Callable[[Tracer], Sequence[Tracer]]) -> Tracer:
    tape = value.tape
    key = ("relation", value.ids.tobytes(), tape.branch)
    if key not in tape.known and tape.relations is not None:
        stand_in = ca.MX.sym("relation", value.size)
        # What jumps stands still between its events.
        traits = value.traits & UNBOUNDED if jump else value.traits
        tape.known[key] = tape.variable(stand_in, value.shape, traits)
        relation = Relation(tape.block, stand_in, value.column(), jump, [], while_active(ca.MX(1)))
        tape.relations.append(relation)
        for z in crossings(Tracer(tape.known[key])):
            # A z has the value's shape, or further axes after it.
            elements = np.arange(value.size).repeat(z.size // value.size)
            relation.crossings.append((z.column(), np.ravel(z.traits), elements))
    return Tracer(like(value.ids, tape.known[key]), value.dtype)


def while_active(condition: ca.MX) -> ca.MX:
    tape = Tape.active()
    return condition if tape.branch is None else _only_if(tape.column(tape.branch), condition)


def check(failed: Tracer, message: str, value: Value = 0.0, *, refusal: bool = False) -> None:
    """Stop the run if any element of `failed` is true, where the branch at hand is taken."""
    if (known := failed.known()) is None or known.any():
        anywhere = failed.column() if failed.size == 1 else ca.mmax(failed.column())
        failed.tape.checks.append(Check(while_active(anywhere), message, lift(value).column(), refusal))


def whole(value: Tracer) -> Tracer:
    """Whole floats as integers, which have one zero and must fit in a double."""
    check(apply(_inexact, value), "an integer is beyond 2^53 or undefined: compute in floats", refusal=True)
    return apply(_unsigned_zero, value, dtype=INT, finite=True)


def _inexact(a: ca.MX) -> ca.MX:
    return ca.logic_not(ca.fabs(a) < EXACT)


def _unsigned_zero(a: ca.MX) -> ca.MX:
    return a + 0.0


def _astype(x: Tracer, dtype: Any, *, copy: bool = True) -> Tracer:
    dtype = supported(np.dtype(dtype))
    if dtype == x.dtype and not copy:
        return x
    value: Value = x
    if dtype == BOOL and x.dtype != BOOL:
        value = value != 0
    elif dtype == INT and x.dtype == FLOAT:
        value = whole(np.trunc(value))
    return Tracer(like(x.ids, value.ids), dtype)


register({np.astype: _astype})
