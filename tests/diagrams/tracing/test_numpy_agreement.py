"""The tracer gives NumPy's values, shapes and types, or it refuses. NumPy itself is the reference."""

import ctypes
import itertools
import random
import re

import casadi as ca
import numpy as np
import pytest

from safecascade.blocks import Block, Output, Vector, when
from safecascade.diagrams import Diagram
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import Native, Program, toolchain
from safecascade.diagrams.tracing._symbolic_runner import calling
from safecascade.diagrams.tracing.symbols import FUNCTIONS, UFUNCS, UNBOUNDED, Tape, Untraceable, lift, symbol

ORDINARY = [0.0, 1.0, -1.0, 0.5, -0.5, 1.5, 2.5, -2.5, 2.0, 3.0, -7.0, 0.1, 0.3, 0.49999999999999994, 12.75]
SPECIAL = [np.nan, np.inf, -np.inf, -0.0, 1e300, -1e300, 1e-300, 800.0]
M = np.array([[2.0, 0, 1], [-1, 3, 0], [0.5, 0, 4]])
LONG = np.linspace(-3, 3, 40) ** 3


def samples(seed, count=40, special=0.15):
    """Rows of twelve numbers: round ones that tie, any others, and in the second half NaN and the like."""
    rng = np.random.default_rng(seed)
    rows = np.where(rng.random((count, 12)) < 0.6, rng.choice(ORDINARY, (count, 12)), rng.normal(0, 2, (count, 12)))
    odd = (rng.random((count, 12)) < special) & (np.arange(count)[:, None] >= count // 2)
    return np.where(odd, rng.choice(SPECIAL, (count, 12)), rows)


def operands(row):
    """Fresh operands of each type and shape: s a scalar, v and w vectors, m a matrix, b booleans, i and j integers."""
    v, w = row[:3] * 1, row[3:6] * 1
    i = np.where(v > 2, 7, np.where(v > 0, 2, np.where(v < -1, -5, 0)))
    j = np.where(w > 1, 3, np.where(w < 0, -2, np.where(w > 0, 1, 0)))
    named = {"s": row[11], "v": v, "w": w, "m": row[3:].reshape(3, 3) * 1, "b": v > 0, "c": w <= 1, "i": i, "j": j}
    return named | {"np": np, "M": M, "LONG": LONG, "when": when}


def evaluated(program, row):
    """The value of the last of the statements."""
    *statements, last = program.split("; ")
    names = operands(row)
    exec("\n".join(statements), names)
    result = eval(last, names)
    return list(result) if isinstance(result, tuple | list) else [result]


def disagreement(program, rows, tolerance=1e-12):
    """None if they agree wherever NumPy gives a result and the trace does not refuse, or else what differs."""
    unknown = ca.MX.sym("row", 12)
    with Tape().recording() as tape:
        with calling("test"):
            traced = [lift(part) for part in evaluated(program, symbol(unknown, UNBOUNDED))]
        refused = ca.mmax(ca.vertcat(0, *(check.failed for check in tape.checks)))
        function = ca.Function("f", [unknown], [ca.vertcat(*(part.column() for part in traced)), refused])
    values, refusals = (table.full().T for table in function(rows.T))
    compared = 0
    for row, flat, refusal in zip(rows, values, refusals, strict=True):
        if refusal:
            continue
        with np.errstate(all="ignore"):
            expected = [np.asarray(part) for part in evaluated(program, row)]
        if (kinds := [(e.shape, e.dtype) for e in expected]) != [(part.shape, part.dtype) for part in traced]:
            return f"NumPy gives {kinds}, and the trace {[(part.shape, part.dtype) for part in traced]}"
        wanted = np.concatenate(expected, axis=None, dtype=float)
        if not np.allclose(flat, wanted, tolerance, tolerance, equal_nan=True):
            return f"on {row.tolist()} NumPy gives {wanted}, and the trace {flat}"
        compared += 1
    return None if compared else "it is always refused"


KINDS = ["v", "i", "b"], ["w", "j", "c", "s", "2", "0.5", "-1", "0", "True", "M[0]"]
ELEMENTWISE = sorted(ufunc.__name__ for ufunc in UFUNCS if ufunc is not np.matmul)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_every_ufunc_on_every_type(name):
    ufunc, accepted = getattr(np, name), 0
    pairs = [*itertools.product(*KINDS), ("2", "v"), ("0", "v"), ("-2.5", "i"), ("v", "v"), ("s", "s")]
    for arguments in pairs if ufunc.nin == 2 else [(kind,) for kind in (*KINDS[0], "s", "m.T")]:
        program = f"np.{name}({', '.join(arguments)})"
        try:
            with np.errstate(all="ignore"):
                types = {np.asarray(part).dtype.name for part in evaluated(program, np.ones(12))}
        except (TypeError, ValueError):  # what NumPy refuses must not be computed
            with pytest.raises((TypeError, ValueError, AssertionError)):
                assert disagreement(program, samples(0, 4)) is None
            continue
        if types <= {"float64", "int64", "bool"} and program != "np.reciprocal(i)":
            assert disagreement(program, samples(1, 16, special=0.5)) is None, program
            accepted += 1
        else:
            with pytest.raises(Untraceable):
                disagreement(program, samples(0, 2))
    assert accepted


def each(template, *words):
    return [template.replace("@f", word) for word in " ".join(words).split()]


ALONG_AXES = "sum prod nansum nanprod max amax min amin nanmax nanmin all any ptp mean average var std count_nonzero"
TABLE = [
    *each("np.@f(v), np.@f(m, 0), np.@f(m, axis=-1, keepdims=True), np.@f(m, axis=(0, 1))", ALONG_AXES),
    *each("np.@f(i), np.@f(s)", ALONG_AXES),
    *each("np.@f(b), np.@f(m > 0, axis=1)", ALONG_AXES.replace("ptp", "")),
    *each("np.@f(v, where=c, initial=2.0), np.@f(m, axis=0, initial=s)", "sum prod max min"),
    *each("np.@f(v), np.@f(m), np.@f(m, axis=1), np.@f(b), np.@f(i)", "cumsum cumprod nancumsum nancumprod"),
    *each("np.@f(v), np.@f(m, axis=0), np.@f(m, axis=None), np.@f(i), np.@f(b)", "argmax argmin sort median"),
    *each("v.@f(), m.@f(axis=0)", "sum prod max min all any mean var std cumsum cumprod argmax argmin"),
    "np.sum(v[:0]), np.sum(b, dtype=float), np.any(v, where=c), np.var(v, ddof=1), np.average(m, 1, weights=[1, 2, 4])",
    "np.add.reduce(m), np.subtract.reduce(v), np.maximum.accumulate(v), np.multiply.outer(v, i)",
    "np.add(i, j, dtype=float)",
    *each("np.linalg.norm(v, @f), np.linalg.norm(m, @f, axis=1, keepdims=True)", "None 0 1 2 3 np.inf -np.inf"),
    *each("np.linalg.norm(m, @f)", "None 'fro' 1 -1 np.inf"),
    *each("np.@f(m)", "copy diag diagflat diagonal flip fliplr flipud matrix_transpose ravel real real_if_close rot90"),
    *each("np.@f(m)", "squeeze transpose tril triu atleast_1d atleast_2d atleast_3d trace zeros_like ones_like"),
    *each("np.@f(m)", "iscomplex iscomplexobj isreal isrealobj ndim shape size tril_indices_from triu_indices_from"),
    *each(
        "np.@f(m, 1)", "array_split delete expand_dims hsplit repeat resize roll rollaxis split take tile vsplit diag"
    ),
    *each("np.@f([v, i, b])", "block column_stack concatenate dstack hstack stack vstack"),
    "np.diag_indices_from(m)",
    "np.moveaxis(m, 0, 1), np.swapaxes(m, 0, 1), np.reshape(m, 9, order='F'), np.broadcast_to(s, (2, 2)), m.mT",
    "(*np.broadcast_arrays(v, m, 1), *np.meshgrid(v, i), np.empty_like(v).size, np.concatenate([i, j], dtype=float))",
    "np.append(i, s), np.insert(i, 1, 2.7), np.insert(v, [0, 2], s), np.full_like(i, 2.5), np.full_like(v, s, shape=2)",
    "np.pad(v, 2), np.pad(m, 1, constant_values=s), np.pad(v, (1, 2), 'edge'), np.pad(v, 2, mode='reflect')",
    "np.where(v, w, 1), np.where(b, i, c), np.where(s > 0, 1, 0), np.where([True, False, True], v, i)",
    "np.where(b, 0, v)",
    "np.select([b, c], [v, i], s), np.choose(1 * b + c, [v, w, 3]), np.isin(v, [1, 2]), np.isin(v, w, invert=True)",
    "np.clip(v, -1, w), np.clip(v, None, s), np.clip(i, 0, 3), np.clip(v, min=2, max=1), v.clip(0), np.clip(M, s, 2)",
    "np.round(v), np.around(v, 1), np.round(v * 10, -1), np.round(i), v.round(2), np.fix(v), np.sinc(v / 7)",
    "np.nan_to_num(v), np.nan_to_num(v, nan=s, posinf=9), np.isposinf(v), np.isneginf(v), np.array_equal(v, w)",
    "np.isclose(v, w), np.isclose(v, v, equal_nan=True), np.isclose(v, 0, atol=0.5), np.allclose(v, w, rtol=2)",
    "np.searchsorted([0, 1, 1, 2], v), np.searchsorted(M[2, 1:] + 0 * i[0], s, side='right')",
    "np.eye(9, k=1) @ m.ravel(), np.hstack([v, w, v]) @ np.eye(9)[:, :7]",
    "np.digitize(v, [0, 1, 2]), np.digitize(v, [0, 1], right=True), np.digitize(v, [2, 1, 0])",
    "np.interp(v, [-1, 0, 2.5], [3, 1, 2]), np.interp(s, [0, 1], [1, 2], left=-1, right=w[0]), np.interp(i, [1], [4])",
    "np.interp(v, [0, 1, 1, 2], [0, 1, 5, 4]), np.interp(m, LONG, np.cos(LONG)), np.interp(s, LONG, i[0] * LONG)",
    "np.interp(np.clip(v, -9, 9), [0.5, 2, -0.25], [1, 2, 3], period=3)",
    "np.interp(s, np.sort(v), w)",
    "v @ w, m @ v, v @ m, m @ m, M @ v, v @ M, M @ m, m @ M, i @ j, b @ c",
    "np.zeros((2, 3)) @ v, np.stack([m, m.T]) @ v",
    "np.dot(m, v), np.dot(2, v), v.dot(M), np.inner(m, m), np.inner(v, w), np.vdot(m, m)",
    "np.outer(v, b), np.outer(M, v)",
    "np.tensordot(m, m), np.tensordot(m, v, 1), np.tensordot(m, M, ([0], [1]))",
    "np.einsum('ij,j->i', m, v), np.einsum('ii', m), np.cross(v, w), np.kron(v, i), np.kron(i, j), np.vander(v, 3)",
    "np.convolve(v, w), np.convolve(v, [1, 2], 'valid'), np.correlate(v, w, mode='same'), np.trace(m, 1)",
    "np.linalg.matrix_power(m, 3), np.linalg.matrix_power(m, 0), np.polyval([1, 2, 3], v), np.polyval(v, s)",
    "np.diff(v), np.diff(m, 2, axis=0), np.diff(b), np.diff(v, prepend=0, append=w), np.ediff1d(m, to_begin=s)",
    "np.trapezoid(v), np.trapezoid(m, dx=s, axis=0), np.trapezoid(m, w), np.cov(m), np.cov(v, ddof=0)",
    "np.gradient(v), np.gradient(m, 0.5, axis=1, edge_order=2), np.gradient(v, [0, 1, 3])",
    "np.linspace(s, 2, 5), np.linspace(v, w, 3, endpoint=False)",
    "v.astype(bool), b.astype(float), b.astype(int) + c, sum(b), divmod(v, 2)[1], abs(i), -i, ~i, v**2, v**-3, 2**v",
    "np.astype(v, int), v.astype(int) // j",
    "1 / -np.where(b, v, 0), 1 / np.where(b, -v, w), 1 / (0 * i), np.arctan2(-np.maximum(v, 1) * 0, -1)",
    "np.sqrt(v) ** 2, v / v, 0 * v, v - v, v != v, (v + w) - w, np.log(np.exp(v)), v * v >= 0, v**0, (v * w) / w",
    # Writing in place, through views and through arrays of objects.
    "a = v; a += w; a[0] *= 2; a[1:][0] = s; v",
    "a = s; a += 1; s, a",
    "a = np.where(s > 0, s, 1); z = a; a += 1; z",
    "a = v[[0, 0, 1]]; a[0] = 9; a, v",
    "m.T[0] = v; m.ravel()[4] = s; m.T.ravel()[0] = 7; (m.T * 2).reshape(9)[0] = 1; m",
    "v[1:] = v[:-1]; w += w[::-1]; v, w",
    "v[v > 1] = s; i[0] = 2.7; b[1] = 0.5; w.fill(s); v, i, b, w",
    "np.add(v, 1, out=w, where=b); np.clip(v, 0, 1, out=v); np.sum(m, axis=0, out=m[0]); np.sin(v, v); v, w, m",
    "np.fill_diagonal(m, v); np.put(v, [0], s); np.copyto(w, 3, where=b); np.nan_to_num(w, copy=False); m, v, w",
    "np.matmul(M, v, out=w); np.dot(M, w, out=v); np.cumsum(v, out=v); v, w",
    "a = np.array([v[0], w[1]]); z = a; a += s; np.minimum(a, s, out=a); z[0] = 1; a, z",
    "a = np.asarray(v); a[0] = s; v[1] = 2; np.array(w)[0] = 5; a, v, w",
    "a = np.zeros(3); a += v; a *= w; a",
    "def add(a):\n a += v\n return a; a = np.ones(3); a = add(a); a",
    "np.float32(0.1) * b * v, np.int32(2) * b + i, np.where(b, np.float32(0.1), 0.3) * v",
    "z = when(s > 0, lambda: v.__imul__(2)[0], lambda: v.__iadd__(w)[1]); v, z",
    "np.exp(np.array([v[0], s])), np.array([[v[0], 1], [0, s]]) @ w[:2], np.array([b[0], c[0]]) * 2.0",
    "np.array([b[0], b[1], c[0]]).sum() * 1.0",
]
#: NumPy does not define the order of these operations, so they are compared on finite, regular matrices.
SOLVED = [
    "a = np.tanh(m) + 4 * np.eye(3); np.linalg.pinv(a), np.linalg.pinv(a[:2]), np.corrcoef(a)",
    "np.logspace(s, 1, 4), np.geomspace(-abs(s) - 1, -9, 3), np.linalg.outer(v, w), np.std(i, dtype=float)",
    "a = np.kron(np.tanh(m), M) + 20 * np.eye(9)[::-1]; np.linalg.solve(a, m.ravel()), np.linalg.inv(a)",
    "np.linalg.multi_dot([m, M, v])",
    "a = np.tanh(m) + 4 * np.eye(3)[[2, 0, 1]]; np.linalg.solve(a, v), np.linalg.solve(a, m), np.linalg.inv(a)",
    "np.linalg.solve(M, v), np.linalg.det(m), np.linalg.matrix_power(np.tanh(m) + 4 * np.eye(3), -2)",
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("program", TABLE + SOLVED)
def test_every_function_with_its_keywords(program):
    rows = samples(2, special=0 if program in SOLVED else 0.15)
    # Whether 1e300 swallows 1 depends on the order of a sum, which NumPy does not define.
    assert disagreement(program, np.where(np.abs(rows) == 1e300, 4.0, rows), 1e-10) is None


def test_the_table_names_every_function_that_is_traced():
    named = set(re.findall(r"\.(\w+)\(", " ".join(TABLE + SOLVED)))
    assert {function.__name__ for function in FUNCTIONS} <= named


@pytest.mark.parametrize(
    "program",
    [
        "a = np.zeros(3); z = a; a += v; z",
        "a = np.zeros(3); z = a[:2]; a += v; z * 2",
        "a = np.zeros(3); np.add(a, v, out=a); a + 1",
        "a = np.zeros(3); np.clip(v, 0, 1, out=a); a > 0",
        "a = [np.zeros(3)]; z = a[0]; z -= v; a[0]",
        "a = np.zeros((3, 3)); np.fill_diagonal(a, v); a",
        "a = np.zeros(3); z = (a, np.add(a, v, out=a))[0] * 2; a = 0; z",
        "np.add.at(v, [0, 0], 1); v",
        "np.add(v, 1, where=b)",
        "np.add(v, 1, dtype=np.float32)",
        "v.astype(np.uint8)",
        "np.sum(v, dtype=np.float32)",
        "np.pad(v, 1, 'mean')",
        "np.pad(v, 1, 'reflect', reflect_type='odd')",
        "np.roll(v, i[0])",
        "np.linalg.norm(m, 2)",
        "np.linalg.eigvals(m)",
        "np.where(b)",
        "v * 1j",
        "i << 2",
        "i * 2**60",
        "v + np.ma.array([1, 2, 3], mask=[0, 1, 0])",
        "v.flat = 0; v",
        "v.sort(); v",
    ],
)
def test_what_has_no_traced_form_is_refused(program):
    with pytest.raises((Untraceable, AttributeError)):
        disagreement(program, samples(0, 2))


@pytest.mark.parametrize(
    "program",
    [
        "np.linalg.solve(m, v)",
        "np.linalg.solve(np.sin(np.arange(7.0) + s * np.arange(7)[:, None]), LONG[:7])",
        "(i + 6) ** 25",
        "(j * j + 1) ** -(i * i + 1)",
        "np.interp(s, [1, 0] + 0 * i[:2], [1, 2])",
    ],
)
def test_what_only_numpy_can_compute_is_refused_when_it_occurs(program):
    assert disagreement(program, np.ones((2, 12))) == "it is always refused"


# Only operations that IEEE 754 rounds exactly, so that no comparison can hinge on a last digit.
FORMS = {
    "f": [
        *("v", "w", "s", "m[1]", "M[0]", "np.float64(0)", "({f} + {f})", "({f} - {n})", "({n} * {f})", "({f} / {f})"),
        *("({i} / {i})", "({f} // {f})", "({f} % {f})", "(-{f})", "abs({f})", "np.sqrt({f})", "np.square({f})"),
        *("np.floor({f})", "np.ceil({f})", "np.rint({f})", "np.trunc({f})", "np.sign({f})", "np.fmod({f}, {f})"),
        *("(np.maximum({f}, {n}) + 0.0)", "(np.fmin({f}, {f}) + 0.0)", "(np.clip({f}, {f}, {f}) + 0.0)"),
        *("np.where({b}, {f}, {n})", "np.heaviside({f}, {f})", "(np.max({f}) + 0.0)", "np.roll({f} + v, 1)"),
        *("np.cumsum({f} + w)", "when(np.any({b}), lambda: {f} + v, lambda: {f} * w)", "np.nan_to_num({f})"),
    ],
    "b": [
        *("b", "c", "({f} < {n})", "({n} >= {f})", "({f} == {f})", "({i} != {i})", "(~{b})", "({b} & {b})"),
        *("({b} | {b})", "({b} ^ {b})", "({b} + {b})", "({b} * {b})", "np.isnan({f})", "np.isfinite({f})"),
        *("np.logical_and({f}, {i})", "np.logical_not({f})", "np.all({f})", "np.maximum({b}, {b})"),
    ],
    "i": [
        *("i", "j", "np.int64(3)", "({i} + {b})", "({i} - {i})", "({b} * {i})", "({i} // {i})", "({i} % {i})"),
        *("({i} & {i})", "({i} | {b})", "({i} ^ 5)", "(~{i})", "abs({i})", "np.sum({b})", "np.where({b}, {i}, 2)"),
        *("np.argmax({f} + v)", "np.minimum({i}, {i})", "({i} ** 2)"),
    ],
}


def generated(rng, kind, depth):
    kind = rng.choice("ffib") if kind == "n" else kind
    forms = [form for form in FORMS[kind] if ("{" in form) == (depth > 0)]
    return re.sub(r"\{(\w)\}", lambda hole: generated(rng, hole[1], depth - rng.choice([1, 1, 2])), rng.choice(forms))


@pytest.mark.parametrize("seed", range(6))
def test_generated_expressions(seed):
    rng = random.Random(seed)
    for _ in range(50):
        program = generated(rng, "n", 4)
        assert disagreement(program, samples(seed, 16), 0) is None, program


@pytest.mark.slow
def test_the_c_agrees_too():
    """Through the whole path: hoisting, unrolling, skipped branches and the compiler."""
    rng = random.Random(99)
    programs = [f"np.{name}({'v, w' if getattr(np, name).nin == 2 else 'v'})" for name in ELEMENTWISE]
    programs = [program for program in programs if "bitwise" not in program and "invert" not in program]
    texts = [generated(rng, "f", 3).replace("float64(0)", "float64(2)") for _ in range(24)]  # a constant 0 has no sign
    programs += [text for text in texts if not re.search(r"[&|^]", text)]

    def results(row):
        return [np.hstack([1.0 * part for part in evaluated(text, row)]) for text in programs]

    def equation(t, x, u, p):
        return np.concatenate(results(np.concatenate([p.slow, u.fast])))

    with np.errstate(all="ignore"):
        rows = samples(3, 40, special=0.3)
        expected = [results(row) for row in rows]
    sizes = [len(part) for part in expected[0]]
    output = Output(Vector(sum(sizes)), equation, ["fast"])
    block = Block(inputs={"fast": Vector(10)}, outputs={"y": output}, parameters={"slow": [0, 0]})
    model = flatten(Diagram(f=block).expose(fast="f.fast"))
    program = Program(model, ["f.y"], ["outputs"])
    assert program.functions["outputs"].is_a("SXFunction")
    exported = '\n__attribute__((visibility("default"))) void safecascade_both(double *m) {'
    source = program.source + exported + "sc_call_hoist(m); sc_call_outputs(m);}"
    machine = Native(program, model, ctypes.CDLL(str(toolchain.build(source, toolchain.compiler()))))
    for row, wanted in zip(rows, expected, strict=True):
        machine["parameters"][:], machine["u"][:] = row[:2], row[2:]
        machine.run("both")
        for text, value, right in zip(programs, np.split(machine["y"], np.cumsum(sizes)), wanted, strict=False):
            assert np.allclose(value, right, 1e-12, 1e-12, equal_nan=True), f"{text} on {row.tolist()}"
