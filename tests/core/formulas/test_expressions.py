import math
import operator
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safecascade.blocks import InputError
from safecascade.core.formulas._parser import formula
from safecascade.core.formulas._series import Series, padded


def read(text):
    return formula("h", text, "y1", "t")


@pytest.mark.parametrize(
    "text, expected",
    [
        ("y_1 + Y1 + y₁", 6),
        ("π*2e-3", math.pi / 500),
        ("e^(-3*t)", math.exp(-1.5)),
        ("−y1² × 10²", -400),
        ("2^3^2 - 2**-1", 511.5),
        ("-y1^2", -4),
        ("1/2*y1", 1),
        ("LN(y1) + .5 + 007", math.log(2) + 7.5),
        ("max(y1, 3) - abs(-t)", 2.5),
    ],
)
def test_formulas_as_people_write_them(text, expected):
    assert read(text)(2.0, 0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text, message",
    [
        ("sin(4pi t)", r"write sin\(4\*pi\*t\)"),
        ("2(y1 + 1)", r"write 2\*\(y1\+1\)"),
        ("0,5*y1", "decimals with a point"),
        ("epx(t)", "did you mean exp"),
        ("sin t", "needs brackets"),
        ("y1 >= 0", "character '>'"),
        ("__import__('os')", "character"),
        ("y1.real", "character"),
        ("(y1", "brackets"),
        ("", "whole formula"),
        ("9^9^9^9", "not a finite number"),
        ("1/0 + y1", "not a finite number"),
        ("(" * 900 + "y1" + ")" * 900, "limit of 60"),
        ("-" * 1500 + "y1", "limit of 60"),
        ("y1+" * 700 + "1", "limit of 2,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*"+-*/^(),. 09eπ²", "y1", "t", "sin", "max", "1e308", "**"]), max_size=12)
    | st.text(max_size=12)
)
def test_any_text_is_read_or_refused(pieces):
    try:
        parsed = read("".join(pieces))
    except InputError as error:
        assert str(error).startswith("h ")
    else:
        with np.errstate(all="ignore"):
            assert isinstance(parsed(0.3, 0.7), float)


def combine(parts):
    binary = {"+": operator.add, "-": operator.sub, "*": operator.mul}
    unary = {name: getattr(mpmath, name) for name in ("sin", "cos", "tanh", "atan", "asinh")}
    return st.builds(
        lambda a, sign, b: (f"({a[0]} {sign} {b[0]})", lambda t: binary[sign](a[1](t), b[1](t))),
        parts,
        st.sampled_from(list(binary)),
        parts,
    ) | st.builds(
        lambda name, a: (f"{name}({a[0]})", lambda t: unary[name](a[1](t))), st.sampled_from(list(unary)), parts
    )


LEAVES = [
    ("t", lambda t: t),
    ("1.5", lambda t: 1.5),
    ("t^3", lambda t: t**3),
    ("2^t", lambda t: 2**t),
    ("1/(1 + t)", lambda t: 1 / (1 + t)),
    ("(1 + t)^-1.5", lambda t: (1 + t) ** -1.5),
    *((f"{name}(t)", getattr(mpmath, name)) for name in ("exp", "log", "sqrt", "tan", "sinh", "cosh")),
]


@settings(max_examples=80)
@given(st.recursive(st.sampled_from(LEAVES), combine, max_leaves=4))
def test_values_derivatives_and_series_match_mpmath(pair):
    parsed = read(pair[0])
    with mpmath.workdps(40):
        expected = np.array(mpmath.taylor(pair[1], mpmath.mpf(0.7), 6), dtype=float)
    assert padded(parsed(0.0, Series([0.7, 1.0], 7)), 7) == pytest.approx(expected, rel=1e-9, abs=1e-10)
    assert parsed.derivative("t")(0.0, 0.7) == pytest.approx(expected[1], rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("text", ["y1 - T", "80 - Y1 - T", "y1 - 14*exp(-3*T)", "y1 - 2*E", "y1 - \U0001d447"])
def test_a_capital_that_could_be_another_quantity_is_not_folded(text):
    with pytest.raises(InputError, match="none of its variables"):
        read(text)


@pytest.mark.parametrize("text", ["14*EXP(-3*T) - Y1", "14*E^(-3*t) - Y1", "1.4E1*Exp(-3*t) - y1"])
def test_capitals_that_leave_no_doubt_are_read(text):
    assert read(text) == read("14*exp(-3*t) - y1")


@pytest.mark.parametrize("t", [-300, -9, 0.1, 9, 300])
@pytest.mark.parametrize(
    "text, exact",
    [
        ("tanh(2*t)", lambda t: mpmath.tanh(2 * t)),
        ("1 + tanh(2*t)", lambda t: 1 + mpmath.tanh(2 * t)),
        ("1 - tanh(2*t)", lambda t: 1 - mpmath.tanh(2 * t)),
        ("tanh(2*t) - 1", lambda t: mpmath.tanh(2 * t) - 1),
        ("-1 - tanh(2*t)", lambda t: -1 - mpmath.tanh(2 * t)),
        ("3/(2 + exp(-4*t))", lambda t: 3 / (2 + mpmath.exp(-4 * t))),
        ("expm1(1e-12*t) + log(1 + 1e-12*t)", lambda t: mpmath.expm1(t / 10**12) + mpmath.log1p(t / 10**12)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_smooth_step_keeps_its_digits_far_from_the_rise(text, exact, t):
    with mpmath.workdps(120):
        expected = np.array(mpmath.taylor(exact, mpmath.mpf(t), 5, chop=False), dtype=float)
    with np.errstate(over="ignore"):
        series, slope = read(text)(0.0, Series([t, 1.0], 6)), read(text).derivative("t")(0.0, t)
    assert padded(series, 6) == pytest.approx(expected, rel=1e-11, abs=1e-35)
    assert slope == pytest.approx(expected[1], rel=1e-11, abs=1e-35)


def test_shared_subexpressions_are_computed_once():
    def nested(y1, t):
        for _ in range(19):  # written out, this has 3^19 terms
            y1 = np.sin(y1) * np.cos(y1) + y1
        return y1

    h = formula("h", nested, "y1", "t")
    assert h(0.3, 0.0) == nested(0.3, 0.0)
    assert h.derivative("y1")(0.0, 0.0) == 2**19
    assert h(Series([0.0, 1.0], 3), 0.0).terms[1] == 2**19
    assert pickle.loads(pickle.dumps(h)) == h
    assert len(h.text) < 2100


@pytest.mark.parametrize("y1, slope", [(-0.5, 1), (0.5, -1), (1.5, -3), (4, -8)])
def test_derivatives_through_kinks(y1, slope):
    band = read("min(2 - abs(y1), 4 - max(3*y1, y1^2)) + sign(y1)")
    assert band.derivative("y1")(y1, 0.0) == slope


def test_a_formula_shows_its_text_or_writes_one_that_reads_the_same():
    assert read(" 2 -  Y1 ").text == "2 - Y1"
    written = formula("h", lambda y1, t: -((y1 - (t - 1)) ** 2) / (3 * t) + abs(2.0**-t), "y1", "t")
    assert read(written.text) == written
