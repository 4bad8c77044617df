"""A CasADi function on scalars as C statements, for what runs at every step.

CasADi's own C computes both sides of every selection, and spells out each term of a matrix product. Here a costly
side is skipped unless it is taken, and a product is a loop again, which the compiler vectorises. The order of the
arithmetic is kept, so the results are the same to the last bit. The statements use macros, which make `sc_real`
one number (templates/model.c.j2) or a vector with a lane for each run of a batch (lanes.c.j2).
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import casadi as ca
import numpy as np

_INFIX = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/"}
_TESTS = {"LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_CALLS = (
    *("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh"),
    *("tanh", "asinh", "acosh", "atanh", "pow", "fabs", "floor", "ceil", "fmod", "fmin", "fmax", "hypot", "copysign"),
)
#: How C spells each operation, by CasADi's name for it.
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
#: CasADi has no operation for a choice between two values.
_SPELLING["EITHER"] = "SC_EITHER({} != 0.0, {}, {})"
_ARITHMETIC = ("ADD", "SUB", "MUL", "NEG", "SQ", "TWICE", "ASSIGN")
#: A call of the C library costs about as much as this many additions. A side is skipped from that cost on.
_COSTLY = 16
#: A product becomes a loop from so many rows and columns on.
_LEAST_SIDE = 6


@dataclass
class _Operation:
    name: str
    #: The places of its operands in the list of operations.
    operands: list[int]
    #: The C of a constant, or of the memory that is read or written.
    text: str = ""
    #: The operation whose value must be true for this one to be needed, if there is one.
    guard: int | None = None
    #: For a choice, the operation that negates its condition.
    negation: int | None = None
    #: The place in memory of what is read from the cache.
    address: int | None = None
    #: For the first row of a matrix product: the count of rows, and the C that computes them all.
    rows: int = 0
    loop: list[str] = field(default_factory=list)
    #: For each row of a product, the C of its value.
    element: str = ""
    #: Whether any result depends on it.
    needed: bool = True


def statements(function: ca.Function, segments: Mapping[str, slice]) -> list[str]:
    """The body of a function on scalars, which reads and writes the memory `m`.

    It reaches the segments x, y and next through pointers of those names, so that a loop need not copy them. It
    leaves a sum in `probe`. If a result in y or next is not finite, either the probe is not, or else some state
    is not after this step and after all that follow it.
    """
    operations = _operations(function, segments)
    _find_choices(operations)
    probed = _to_probe(operations)
    _find_products(operations)
    _find_guards(operations)
    order = _order(operations)
    lines = [f"sc_real v{place} = SC_NUMBER(0.0);" for place in order if operations[place].guard is not None]
    lines += [f"sc_real p{place}[SC_ROWS({rows})];" for place in order if (rows := operations[place].rows)]
    guard = None
    for place in order:
        operation = operations[place]
        if operation.guard != guard:
            lines += [] if guard is None else ["}"]
            guard = operation.guard
            lines += [] if guard is None else [f"if (SC_ANY({_name(operations, guard)})) {{"]
        operands = [_name(operations, operand) for operand in operation.operands]
        if operation.name == "OUTPUT":
            lines.append(f"{operation.text} = {operands[0]};")
        else:
            value = operation.element or _SPELLING[operation.name].format(*operands)
            lines += [*operation.loop, f"{'sc_real' if guard is None else ' '} v{place} = {value};"]
    terms = [_name(operations, place) for place in probed]
    return [*lines, *([] if guard is None else ["}"]), f"probe = {_sum(terms)};"]


def _to_probe(operations: Sequence[_Operation]) -> list[int]:
    """The results that could be infinite or NaN without leaving a lasting mark on the state.

    Arithmetic passes such a value on. So a state that is computed from itself by arithmetic never loses it again.
    """
    passed_on = [operation.operands if operation.name in _ARITHMETIC else [] for operation in operations]
    states: list[int] = []  # for each operation, a bit for each state that it passes on
    for operation, operands in zip(operations, passed_on, strict=True):
        states.append(reduce(or_, (states[k] for k in operands), _bit(operation.text, "x")))
    results = [(op.text, op.operands[0]) for op in operations if op.text.startswith(("y[", "next["))]
    marking = {place for text, place in results if states[place] & _bit(text, "next")}
    for place in reversed(range(len(operations))):
        marking.update(passed_on[place] if place in marking else ())
    others = (place for _, place in results if place not in marking and not operations[place].text.startswith("x["))
    return list(dict.fromkeys(others))


def _bit(text: str, segment: str) -> int:
    return 1 << int(text[len(segment) + 1 : -1]) if text.startswith(segment + "[") else 0


def _sum(terms: Sequence[str]) -> str:
    """In pairs, so that few additions wait for each other."""
    if len(terms) <= 1:
        return terms[0] if terms else "SC_NUMBER(0.0)"
    return f"({_sum(terms[: len(terms) // 2])} + {_sum(terms[len(terms) // 2 :])})"


def _name(operations: Sequence[_Operation], place: int) -> str:
    return operations[place].text or f"v{place}"


def _operations(function: ca.Function, segments: Mapping[str, slice]) -> list[_Operation]:
    """CasADi's instructions, which reuse registers, as operations that each have a name of their own."""
    reads, writes = function.name_in(), function.name_out()

    def element(segment: str, index: int) -> str:
        return f"{segment}[{index}]" if segment in ("x", "y", "next") else f"m[{segments[segment].start + index}]"

    operations: list[_Operation] = []
    latest: dict[int, int] = {}
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if name == "OUTPUT":
            operations.append(_Operation(name, [latest[sources[0]]], element(writes[targets[0]], targets[1])))
            continue
        if name == "INPUT":
            address = segments["cache"].start + sources[1] if reads[sources[0]] == "cache" else None
            operations.append(_Operation(name, [], element(reads[sources[0]], sources[1]), address=address))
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


def _find_choices(operations: list[_Operation]) -> None:
    """Replace −(−a if c else 0) − (−b if not c else 0), which is how a trace spells a choice, by one operation."""

    def operand_of(name: str, place: int) -> int | None:
        return operations[place].operands[0] if operations[place].name == name else None

    for place, operation in enumerate(operations):
        if operation.name != "SUB" or (first := operand_of("NEG", operation.operands[0])) is None:
            continue
        then, otherwise = operations[first], operations[operation.operands[1]]
        if (
            then.name == otherwise.name == "IF_ELSE_ZERO"
            and operand_of("NOT", otherwise.operands[0]) == then.operands[0]
        ):
            a, b = operand_of("NEG", then.operands[1]), operand_of("NEG", otherwise.operands[1])
            if a is not None and b is not None:
                choice = _Operation("EITHER", [then.operands[0], a, b], negation=otherwise.operands[0])
                operations[place] = _Operation("ASSIGN", [a]) if a == b else choice


def _find_products(operations: list[_Operation]) -> None:
    """Replace sums 0 + a₁x₁ + a₂x₂ + … that share their x by the rows of one loop."""
    uses = Counter(operand for operation in operations for operand in operation.operands)
    sums: dict[int, list[tuple[int, int]]] = {}  # the places of each a and x
    for place, operation in enumerate(operations):
        for start, term in (operation.operands, operation.operands[::-1]) if operation.name == "ADD" else ():
            begins = operations[start].text == "SC_NUMBER(0.0)"
            if operations[term].name == "MUL" and (begins or (start in sums and uses[start] == 1)):
                a, x = sorted(operations[term].operands, key=lambda k: not _is_coefficient(operations[k]))
                if _is_coefficient(operations[a]):
                    sums[place] = [*sums.pop(start, []), (a, x)]
                    break
    products: dict[tuple[int, ...], list[int]] = {}
    for place, terms in sums.items():
        products.setdefault(tuple(x for _, x in terms), []).append(place)
    for vector, rows in products.items():
        if min(len(vector), len(rows)) >= _LEAST_SIDE:
            rows.sort(key=lambda row: operations[sums[row][0][0]].address or 0)
            matrix = [[operations[a] for a, _ in sums[row]] for row in rows]
            first = min(rows)
            if loop := _product_loop(f"p{first}", matrix, [_name(operations, x) for x in vector]):
                for index, row in enumerate(rows):
                    operations[row] = _Operation("ROW", [first], element=f"p{first}[{index}]")
                operations[first].operands, operations[first].rows, operations[first].loop = [*vector], len(rows), loop


def _is_coefficient(operation: _Operation) -> bool:
    return operation.name == "CONST" or operation.address is not None


def _product_loop(result: str, matrix: Sequence[Sequence[_Operation]], vector: Sequence[str]) -> list[str]:
    """Nothing, unless the matrix is constant or stands column by column in the cache."""
    rows, columns = len(matrix), len(vector)
    if all(entry.name == "CONST" for row in matrix for entry in row):
        numbers = [row[j].text.removeprefix("SC_NUMBER") for j in range(columns) for row in matrix]
        table, stride = f"static const double a[{rows * columns + 8}] = {{{', '.join(numbers)}}};", rows
    else:
        addresses = np.array([[-1 if entry.address is None else entry.address for entry in row] for row in matrix])
        table, stride = f"const sc_real *a = m + {addresses[0, 0]};", addresses[0, 1] - addresses[0, 0]
        if stride < 0 or (addresses != addresses[0, 0] + np.arange(rows)[:, None] + stride * np.arange(columns)).any():
            return []
    call = f"SC_PRODUCT({result}, a, {stride}, vector, {rows}, {columns})"
    return [f"{{ {table}", f"  const sc_real vector[] = {{{', '.join(vector)}}};", f"  {call} }}"]


def _find_guards(operations: Sequence[_Operation]) -> None:
    """Guard what is used only by selections on one condition, where that is enough work to be worth a branch."""
    asked: dict[int, int | None] = {}
    for place in reversed(range(len(operations))):
        operation = operations[place]
        operation.needed = operation.name == "OUTPUT" or place in asked
        if not operation.needed:
            continue
        guard = operation.guard = None if operation.text else asked[place]
        for position, operand in enumerate(operation.operands):
            wanted = guard
            if guard is None and position and operation.name in ("IF_ELSE_ZERO", "EITHER"):
                wanted = operation.operands[0] if position == 1 else operation.negation
            asked[operand] = wanted if asked.get(operand, wanted) == wanted else None
        if guard is None and operation.negation is not None:
            asked[operation.negation] = None
    costs: dict[int | None, int] = {}
    for operation in operations:
        cost = _COSTLY if operation.loop or operation.name.lower() in _CALLS else operation.name != "NEG"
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

    computed = [place for place, operation in enumerate(operations) if operation.operands and operation.needed]
    # A state is copied last. To read as a vector what the step before has only just written in parts is slow.
    copies = {k for k in computed if operations[k].name == "OUTPUT" and operations[operations[k].operands[0]].text}
    return sorted(computed, key=lambda place: (place in copies, stage(place), operations[place].guard or -1))
