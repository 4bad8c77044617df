"""A program's functions as C.

CasADi writes those that run seldom, as loops over arrays. Those on scalars run at every step and are written here,
because CasADi's code computes both sides of every selection, and ours skips a costly side that is not taken.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from safecascade.core import render

_INFIX = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/"}
_TESTS = {"LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_CALLS = (
    *("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh"),
    *("tanh", "asinh", "acosh", "atanh", "pow", "fabs", "floor", "ceil", "fmod", "fmin", "fmax", "hypot", "copysign"),
)
#: How C spells each operation, by CasADi's name for it. The macros are in templates/model.c.j2.
_SPELLING = {
    **{name: f"{{}} {sign} {{}}" for name, sign in _INFIX.items()},
    **{name: f"SC_TEST({{}} {sign} {{}})" for name, sign in _TESTS.items()},
    **{name.upper(): f"SC_CALL({name})({{}})" for name in _CALLS},
    **{name.upper(): f"SC_CALL({name})({{}}, {{}})" for name in ("atan2", "pow", "fmod", "fmin", "fmax", "hypot")},
    "COPYSIGN": "SC_CALL(copysign)({}, {})",
    "CONSTPOW": "SC_CALL(pow)({}, {})",
    "ASSIGN": "{}",
    "NEG": "-{}",
    "SQ": "{0} * {0}",
    "TWICE": "2.0 * {}",
    "INV": "1.0 / {}",
    "NOT": "SC_TEST({} == 0.0)",
    "AND": "SC_TEST(({} != 0.0) & ({} != 0.0))",
    "OR": "SC_TEST(({} != 0.0) | ({} != 0.0))",
    "SIGN": "SC_IF({0} != {0}, {0}) + SC_TEST({0} > 0.0) - SC_TEST({0} < 0.0)",
    "IF_ELSE_ZERO": "SC_IF({} != 0.0, {})",
}
_NAMES = {getattr(ca, f"OP_{name}"): name for name in (*_SPELLING, "CONST", "INPUT", "OUTPUT")}
#: A call of the C library costs about as much as this many additions. A side is skipped from that cost on.
_COSTLY = 16
_EVERY_STEP = ("step", "outputs", "derivative", "switches", "latched_outputs", "latched_derivative")
#: Counts of operations, of which a loop over arrays is worth several.
_LOOP, _LONG, _TOO_LONG = 3, 12_000, 40_000
#: Two FMUs' sources must link into one program.
_GLOBAL_FUNCTION = re.compile(r"^(?=(?:int|void|casadi_int|casadi_real|const \w+\*) ?\w+\()", re.MULTILINE)


@dataclass
class _Operation:
    name: str
    #: The places of its operands in the list of operations.
    operands: list[int]
    #: The C of a constant, or of the memory that is read or written.
    text: str = ""
    #: The operation whose value must be true for this one to be needed, if there is one.
    guard: int | None = None


def c_source(functions: Mapping[str, ca.Function], segments: Mapping[str, slice], work: int, size: int) -> str:
    generator = ca.CodeGenerator("model", {"with_export": False, "static_aux": True, "verbose": False})
    looped = {name: function for name, function in functions.items() if not function.is_a("SXFunction")}
    for function in looped.values():
        generator.add(function)
    generated = re.sub(_GLOBAL_FUNCTION, "static ", generator.dump())
    marks = {name: _mark(name, function) for name, function in functions.items()}
    for name in looped:
        end_of_comment = generated.index("\n", generated.index(f"/* sc_{name}:")) + 1
        generated = generated[:end_of_comment] + marks[name] + generated[end_of_comment:]
    unrolled = {name: statements(function, segments) for name, function in functions.items() if name not in looped}
    layout = {"segments": segments, "work": work, "size": size, "marks": marks}
    return render("diagrams.tracing", "model.c.j2", generated=generated, looped=looped, unrolled=unrolled, **layout)


def _mark(name: str, function: ca.Function) -> str:
    """How hard the compiler is to optimise. Its time grows much faster than the length of a function."""
    count = function.n_instructions() * (1 if function.is_a("SXFunction") else _LOOP)
    if count > _TOO_LONG:
        return "SC_HUGE "
    return "SC_HOT " if name in _EVERY_STEP and count <= _LONG else ""


def statements(function: ca.Function, segments: Mapping[str, slice]) -> list[str]:
    """The body of a function on scalars, which reads and writes the memory `m`."""
    operations = _operations(function, segments)
    _find_guards(operations)
    names = [operation.text or f"v{place}" for place, operation in enumerate(operations)]
    lines = [f"sc_real v{place} = SC_NUMBER(0.0);" for place, op in enumerate(operations) if op.guard is not None]
    guard = None
    for place in _order(operations):
        operation = operations[place]
        if operation.guard != guard:
            lines += [] if guard is None else ["}"]
            guard = operation.guard
            lines += [] if guard is None else [f"if (SC_ANY({names[guard]})) {{"]
        operands = [names[operand] for operand in operation.operands]
        if operation.name == "OUTPUT":
            lines.append(f"{operation.text} = {operands[0]};")
        else:
            declared = "sc_real " if guard is None else "  "
            lines.append(f"{declared}v{place} = {_SPELLING[operation.name].format(*operands)};")
    return lines


def _operations(function: ca.Function, segments: Mapping[str, slice]) -> list[_Operation]:
    """CasADi's instructions, which reuse registers, as operations that each have a name of their own."""
    reads, writes = ([segments[name].start for name in names] for names in (function.name_in(), function.name_out()))
    operations: list[_Operation] = []
    latest: dict[int, int] = {}
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if name == "OUTPUT":
            operations.append(_Operation(name, [latest[sources[0]]], f"m[{writes[targets[0]] + targets[1]}]"))
            continue
        if name == "INPUT":
            operations.append(_Operation(name, [], f"m[{reads[sources[0]] + sources[1]}]"))
        elif name == "CONST":
            operations.append(_Operation(name, [], f"SC_NUMBER({_number(function.instruction_constant(k))})"))
        else:
            operations.append(_Operation(name, [latest[source] for source in sources]))
        latest[targets[0]] = k
    return operations


def _number(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def _find_guards(operations: Sequence[_Operation]) -> None:
    """Guard what is used only by selections on one condition, where that is enough work to be worth a branch."""
    asked: dict[int, int | None] = {}
    for place in reversed(range(len(operations))):
        operation = operations[place]
        guard = operation.guard = None if operation.text else asked[place]
        for position, operand in enumerate(operation.operands):
            selected = operation.name == "IF_ELSE_ZERO" and position == 1 and guard is None
            wanted = operation.operands[0] if selected else guard
            asked[operand] = wanted if asked.get(operand, wanted) == wanted else None
    costs: dict[int | None, int] = {}
    for operation in operations:
        cost = _COSTLY if operation.name.lower() in _CALLS else 0 if operation.name == "NEG" else 1
        costs[operation.guard] = costs.get(operation.guard, 0) + cost
    for operation in operations:
        if costs[operation.guard] < _COSTLY:
            operation.guard = None


def _order(operations: Sequence[_Operation]) -> list[int]:
    """An order in which each operation follows its operands and its guard, and those of one guard stand together."""
    stages: dict[int, int] = {}

    def stage(place: int) -> int:
        if place not in stages:
            operation = operations[place]
            after = [stage(k) + (operations[k].guard != operation.guard) for k in operation.operands]
            stages[place] = max(after if operation.guard is None else [*after, stage(operation.guard) + 1], default=0)
        return stages[place]

    computed = [place for place, operation in enumerate(operations) if operation.operands]
    return sorted(computed, key=lambda place: (stage(place), operations[place].guard or -1))
