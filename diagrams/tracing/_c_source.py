"""A program's functions as C. CasADi writes those on arrays, and _straight_line.py those on scalars."""

import re
from collections.abc import Mapping

import casadi as ca

from safecascade.core import render, shipped

_EVERY_STEP = ("step", "outputs", "derivative", "switches", "latched_outputs", "latched_derivative")
#: Counts of operations, of which a loop over arrays is worth several.
_LOOP, _LONG, _TOO_LONG = 3, 12_000, 40_000
_LIBRARY_CALL = re.compile(r"SC_CALL\((\w+)\)\([^,;]*(,?)")
#: Two FMUs' sources must link into one program.
_GLOBAL_FUNCTION = re.compile(r"^(?=(?:int|void|casadi_int|casadi_real|const \w+\*) ?\w+\()", re.MULTILINE)
_DENSE_PRODUCT = re.compile(r"^static void casadi_mtimes_dense\(.*?^}\n", re.MULTILINE | re.DOTALL)


def c_source(
    functions: Mapping[str, ca.Function],
    unrolled: Mapping[str, list[str]],
    segments: Mapping[str, slice],
    work: int,
    size: int,
) -> str:
    """`unrolled` has the statements of those functions that are on scalars."""
    generator = ca.CodeGenerator("model", {"with_export": False, "static_aux": True, "verbose": False})
    looped = {name: function for name, function in functions.items() if name not in unrolled}
    for function in looped.values():
        generator.add(function)
    generated = re.sub(_GLOBAL_FUNCTION, "static ", generator.dump())
    generated = _DENSE_PRODUCT.sub(lambda _: shipped("diagrams.tracing", "c/product.h"), generated)
    marks = {name: _mark(name, function) for name, function in functions.items()}
    for name in looped:
        end_of_comment = generated.index("\n", generated.index(f"/* sc_{name}:")) + 1
        generated = generated[:end_of_comment] + marks[name] + generated[end_of_comment:]
    layout = {"segments": segments, "work": work, "size": size, "marks": marks}
    model = render("diagrams.tracing", "model.c.j2", generated=generated, looped=looped, unrolled=unrolled, **layout)
    return model + shipped("diagrams.tracing", "c/portable.h")


def c_source_for_lanes(lines: list[str], segments: Mapping[str, slice], lanes: int) -> str:
    used = {name: ["a", "b"][: 1 + bool(comma)] for name, comma in _LIBRARY_CALL.findall("\n".join(lines))}
    model = render("diagrams.tracing", "lanes.c.j2", lines=lines, calls=used, segments=segments, lanes=lanes)
    return model + shipped("diagrams.tracing", "c/portable.h")


def _mark(name: str, function: ca.Function) -> str:
    """How hard the compiler is to optimise. Its time grows much faster than the length of a function."""
    if _length(function) > _TOO_LONG:
        return "SC_HUGE "
    return "SC_HOT " if name in _EVERY_STEP and is_optimised(function) else ""


def is_optimised(function: ca.Function) -> bool:
    return _length(function) <= _LONG


def _length(function: ca.Function) -> int:
    return int(function.n_instructions()) * (1 if function.is_a("SXFunction") else _LOOP)
