"""How time enters a block: its drives, and bounds on them over whole spans of time.

A drive is a part of a block's equations that depends on time alone, such as sin(5t) in x·sin(5t). It is found in the
block's trace and bounded by interval arithmetic, so no pulse is too short or too late to be seen.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from safecascade.core import Array, Block, InputError, Value, named_values
from safecascade.diagrams.model import Model, Runner
from safecascade.diagrams.safety import Interval, enclosing

if TYPE_CHECKING:
    import casadi as ca


@dataclass
class Drives:
    """What is known of a block's dependence on time."""

    #: For each drive, its bounds in each span.
    bounds: list[Interval] = field(default_factory=list)
    #: The time of a single update, or of the first of many.
    first_update: float = 0.0
    #: False if the block could only be sampled, or not be looked into at all.
    certain: bool = True


def drives_of(name: str, block: Block, inputs: Mapping[str, Value], step: float, spans: Interval) -> Drives:
    """`inputs` are the block's at t = 0, and `spans` are the spans of time on which to bound its drives."""
    if block.untraceable_because:
        return Drives(certain=False)
    model = Model({name: block}, {f"{name}.{port}": port for port in block.inputs}, block.inputs)
    runner = Runner(model, model.signals)
    try:
        with np.errstate(all="ignore"):
            for port, value in inputs.items():
                runner.set_input(port, value)
            runner.prepare()
            runner.discretize(step)
            runner.start(0.0)
            live = runner.lives[name]
            schedule = block.schedule(live.p)
            first_update = float(schedule[0]) if schedule else 0.0
            try:
                return Drives(_traced(model, inputs, step, spans, bool(schedule)), first_update)
            except (InputError, RuntimeError):  # it has no trace, or CasADi has no scalar form of it
                equations = _equations(block, live.x, named_values(inputs), live.p, step, bool(schedule))
                if not _reads_time(equations):
                    return Drives([], first_update)
                return Drives(_sampled(equations, spans), first_update, certain=False)
    finally:
        runner.release()


def _traced(model: Model, inputs: Mapping[str, Value], step: float, spans: Interval, updates: bool) -> list[Interval]:
    import casadi as ca

    from safecascade.diagrams.tracing import Interpreter, Program

    program = Program(model, list(model.signals), ["step"])
    machine = Interpreter(program, model)
    machine["u"][:] = np.hstack([[], *inputs.values()])
    machine.begin(step)
    t, x, u = (ca.SX.sym(key, len(machine[key])) for key in "txu")

    def evaluated(function: "ca.Function", state: "ca.SX") -> dict[str, "ca.SX"]:
        moving = {"t": t, "x": state, "u": u}
        arguments = {key: moving[key] if key in moving else ca.SX(ca.DM(machine[key])) for key in function.name_in()}
        return dict(function.expand().call(arguments))

    state = ca.SX(x)
    stepped = evaluated(program.functions["step"], x)["next"]
    for i in range(0 if updates else x.numel()):
        # A state that gains the same amount at every step is a clock, and so is time under another name.
        if gain := _gain(stepped[i], x[i]):
            state[i] = machine["x"][i] + gain / step * t
    results = evaluated(program.functions["step"], state)
    wanted = [results["y"], *(results["next"][i] for i in range(x.numel()) if state[i].is_symbolic())]
    if updates:
        machine["slack"][:] = 1e300  # an update is then always due, so that its own test of the time drops out
        updated = evaluated(program.functions["update"], state)
        wanted += [updated["next"], updated["next_held"]]
    return _bounded(ca.Function("drives", [t, x, u], [ca.vertcat(*wanted)]), spans)


def _gain(stepped: "ca.SX", state: "ca.SX") -> float:
    """The constant that a step adds to the state, or 0 if the step does anything else."""
    import casadi as ca

    if stepped.op() not in (ca.OP_ADD, ca.OP_SUB):
        return 0.0
    terms = [stepped.dep(0), stepped.dep(1)]
    if not (any(ca.is_equal(term, state) for term in terms) and any(term.is_constant() for term in terms)):
        return 0.0
    return float(ca.substitute(stepped, state, ca.SX(0)))


class _Mixed(dict[int, tuple[Interval, Value]]):
    """A value that depends on the state or the inputs. It has each drive in it, and the spans in which that counts."""


def _bounded(function: "ca.Function", spans: Interval) -> list[Interval]:
    """Run a function of (t, x, u) on intervals of t, and collect the drives that reach its results."""
    import casadi as ca

    rules, reaching = _rules(), _Mixed()
    work: dict[int, Value] = {}
    everywhere = np.ones(len(spans.low), dtype=bool)

    def merge(into: _Mixed, value: object, active: Value) -> None:
        drives = {id(value): (value, everywhere)} if isinstance(value, Interval) else value
        for key, (drive, counts) in drives.items() if isinstance(drives, dict) else ():
            into[key] = drive, (counts & active) | (into[key][1] if key in into else False)

    for k in range(function.n_instructions()):
        operation, reads = function.instruction_id(k), function.instruction_input(k)
        value: object
        if operation == ca.OP_OUTPUT:
            merge(reaching, work[reads[0]], everywhere)
            continue
        if operation == ca.OP_CONST:
            value = function.instruction_constant(k)
        elif operation == ca.OP_INPUT:
            value = spans if reads[0] == 0 else _Mixed()
        elif any(isinstance(work[slot], _Mixed) for slot in reads):
            value, gate = _Mixed(), work[reads[0]]
            switched = operation == ca.OP_IF_ELSE_ZERO and isinstance(gate, Interval)
            for place, slot in enumerate(reads):
                merge(value, work[slot], _truth(gate).high > 0 if switched and place else everywhere)
        else:
            known = rules.get(operation, lambda *operands: Interval(np.nan, np.nan))(*(work[slot] for slot in reads))
            known = enclosing(known)
            value = Interval(*(np.broadcast_to(end, everywhere.shape) for end in (known.low, known.high)))
        work[function.instruction_output(k)[0]] = value
    return [Interval(np.where(on, drive.low, 0.0), np.where(on, drive.high, 0.0)) for drive, on in reaching.values()]


def _verdicts(surely: Value, possibly: Value) -> Interval:
    return Interval(np.where(surely, 1.0, 0.0), np.where(possibly, 1.0, 0.0))


def _truth(a: Interval | Value) -> Interval:
    a = enclosing(a)
    return _verdicts((a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0))


def _less(a: Value, b: Value) -> Interval:
    a, b = enclosing(a), enclosing(b)
    return _verdicts(a.high < b.low, np.logical_not(a.low >= b.high))


def _if_else_zero(condition: Value, a: Value) -> Interval:
    on, a = _truth(condition), enclosing(a)
    low = np.where(on.low > 0, a.low, np.minimum(a.low, 0.0))
    high = np.where(on.low > 0, a.high, np.maximum(a.high, 0.0))
    return Interval(np.where(on.high > 0, low, 0.0), np.where(on.high > 0, high, 0.0))


def _fmod(a: Value, period: Value) -> Interval:
    a, size = enclosing(a), np.abs(enclosing(period))
    unwrapped = (size.low == size.high) & (np.trunc(a.low / size.high) == np.trunc(a.high / size.high))
    low = np.where(unwrapped, np.fmod(a.low, size.high), np.where(a.low < 0, -size.high, 0.0))
    return Interval(low, np.where(unwrapped, np.fmod(a.high, size.high), np.where(a.high > 0, size.high, 0.0)))


def _rising(function: Callable[[Value], Value]) -> Callable[[Value], Interval]:
    return lambda a: Interval(function(enclosing(a).low), function(enclosing(a).high))


@cache
def _rules() -> dict[int, Callable[..., Value]]:
    """CasADi's scalar operations on intervals. Any other one has no bound."""
    import casadi as ca
    from scipy.special import erf

    return {
        ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide,
        ca.OP_NEG: np.negative, ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power, ca.OP_SQRT: np.sqrt,
        ca.OP_SQ: lambda a: np.power(a, 2), ca.OP_TWICE: lambda a: 2 * a, ca.OP_INV: lambda a: 1 / a,
        ca.OP_EXP: np.exp, ca.OP_LOG: np.log, ca.OP_EXPM1: _rising(np.expm1), ca.OP_LOG1P: _rising(np.log1p),
        ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan, ca.OP_ATAN: np.arctan,
        ca.OP_ASIN: _rising(np.arcsin), ca.OP_ACOS: lambda a: np.pi / 2 - _rising(np.arcsin)(a),
        ca.OP_SINH: np.sinh, ca.OP_COSH: np.cosh, ca.OP_TANH: np.tanh, ca.OP_ASINH: np.arcsinh,
        ca.OP_ERF: _rising(erf), ca.OP_FLOOR: _rising(np.floor), ca.OP_CEIL: _rising(np.ceil), ca.OP_FMOD: _fmod,
        ca.OP_FABS: np.abs, ca.OP_SIGN: np.sign, ca.OP_FMIN: np.minimum, ca.OP_FMAX: np.maximum,
        ca.OP_COPYSIGN: lambda a, b: np.abs(a) * (1 - 2 * _less(b, 0.0)),
        ca.OP_LT: _less, ca.OP_LE: lambda a, b: 1 - _less(b, a),
        ca.OP_NE: lambda a, b: _truth(a - b), ca.OP_EQ: lambda a, b: 1 - _truth(a - b),
        ca.OP_NOT: lambda a: 1 - _truth(a), ca.OP_IF_ELSE_ZERO: _if_else_zero,
        ca.OP_AND: lambda a, b: _truth(a) * _truth(b),
        ca.OP_OR: lambda a, b: _truth(_truth(a) + _truth(b)),
    }  # fmt: skip


def _equations(block: Block, x: Array, u: object, p: object, step: float, updates: bool) -> Callable[[Value], Array]:
    """All that a block computes, as a function of time alone: its state and inputs stay as they are at t = 0."""

    def at(t: Value) -> Array:
        parts = [output.equation(t, x, u, p) for output in block.outputs.values()]
        if len(x):
            parts.append(block.step(t, x, u, p, step) if block.sampled else block.derivative(t, x, u, p))
        if updates:
            state, held = block.update(t, x, u, p)
            parts += [state, *held.values()]
        return np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in parts])

    return at


class _Untouchable:
    """Stands in for t. Python refuses to compute with it or to order it, and it refuses the rest itself."""

    def __bool__(self, *other: object) -> NoReturn:
        raise TypeError

    __eq__ = __ne__ = __bool__


def _reads_time(equations: Callable[[Value], Array]) -> bool:
    try:
        equations(_Untouchable())
    except Exception:
        return True
    return False


def _sampled(equations: Callable[[Value], Array], spans: Interval) -> list[Interval]:
    """Bounds from the samples at the spans' ends, which may miss what happens between them."""
    times, width = np.unique([spans.low, spans.high]), len(equations(np.float64(0)))

    def at(t: float) -> Array:
        try:
            return equations(t)
        except Exception:  # it may be defined only for the times that its author had in mind
            return np.full(width, np.nan)

    samples = np.array([at(t) for t in times])
    inside = [samples[a : b + 1] for a, b in zip(*np.searchsorted(times, [spans.low, spans.high]), strict=True)]
    lows, highs = np.array([rows.min(axis=0) for rows in inside]), np.array([rows.max(axis=0) for rows in inside])
    return [Interval(low, high) for low, high in zip(lows.T, highs.T, strict=True)]
