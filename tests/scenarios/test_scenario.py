import re
import tomllib

import numpy as np
import pytest
from helpers import REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st

from safecascade.blocks import InputError
from safecascade.diagrams import Scenario
from safecascade.scenarios._keys import KEYS, SECTIONS

CLEAN = (REFERENCE / "case2-unsafe.toml").read_text()
NOTED = "# température à λ\n" + CLEAN


def load(folder, content):
    (folder / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario(folder / "s.toml")


SAVED = {
    "bom": NOTED.encode("utf-8-sig"),
    **{name: NOTED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": NOTED.encode("cp1252", "replace"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper": CLEAN.upper(),
    "lower": CLEAN.lower(),
    "quoted": re.sub(r"(?<=[ \[])(-?[\d.]+)(?=[,\]\n])", r'"\1"', CLEAN),
    "minus": CLEAN.replace("-", "−"),
    "word": CLEAN.replace(" = ", "\u00a0=\u00a0").replace('= "', "= “").replace('"\n', "”\n"),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(tmp_path, name):
    saved, clean = load(tmp_path, SAVED[name]).diagram(), Scenario("case2-unsafe").diagram()
    np.testing.assert_equal(saved.parameters, clean.parameters)
    assert saved["barrier"].h == clean["barrier"].h


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN.replace("pi", "π").encode("cp1253"), "line 7.* UTF-8"),
        (CLEAN.replace("0.001", "0,001"), "line 32.* point"),
        (CLEAN.replace("lambda =", "lamda ="), "did you mean plant.lambda"),
        (CLEAN.replace("[delta]", "[detla]"), "did you mean delta"),
        (CLEAN.replace("c = 12", "c = 12\nM = 1"), "did you mean delta.M"),
        (CLEAN.replace("c = 12", "c = 12\nC = 1"), "twice"),
        (CLEAN.replace("c = 12", ""), r"controller\.c is missing"),
        (CLEAN.replace("[delta]", "[[delta]]"), "one table"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
    ],
    ids=range(10),
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("plant.A", [[1, 0], [1, 1]], "plant.A and direction leave y1 out of the rod's reach"),
        ("plant.direction", [1, -3], "plant.A and direction give the load a zero in the right half plane, at s = 2"),
        ("plant.direction", [1, 1], "barrier.kappa must have length 1"),
        ("plant.direction", [0, 0], "plant.direction is all zeros"),
        ("plant.near_load", [1], "plant.near_load must have length 2"),
        ("plant.near_loss", 250, "coupled too firmly"),
        ("plant.far_loss", 1, 'plant.far_loss has no meaning .* "flux"'),
        ("barrier.t_sigma", 0, "barrier.t_sigma must be positive"),
        ("delta.floor", -1, "delta.floor must not be negative"),
        ("limits.input", [3, 1], "limits.input must have its lower end first"),
        ("limits.input", 20, r"limits.input must be \[lower, upper\]"),
        ("limits.rod", [float("nan"), 1], "limits.rod is NaN"),
        ("limits.input_rate", [1, 2], "limits.input_rate must include 0"),
        ("sensors.noise", -1, "sensors.noise must not be negative"),
        ("disturbance.bound", -1, "disturbance.bound must not be negative"),
        ("disturbance.signal", "sin(x)", "disturbance.signal = .* unknown name x"),
        ("target.y1", -1, "the target y1 = -1 lies outside the safe set"),
        ("target.y1", "min(t, 1)", "target.y1 must be smooth"),
        ("target.y1", "sqrt(t)", "target.y1 or its slope is not finite at t = 0"),
        ("target.y1", "2 + sin(5000*t)", "target.y1 moves too fast"),
        ("units.rod", 3, "units.rod must be text"),
        ("units.time", "a\nb", "units.time must be a short label"),
        ("plant.A", [[0, 1], [1]], "plant.A has rows of different lengths"),
        ("plant.A", [[0, 1]], "plant.A must be a square"),
        ("plant.A", np.eye(13, k=1), "limit of 12"),
        ("plant.b", 0, "plant.b must be positive"),
        ("plant.b", True, "plant.b must be a number"),
        ("plant.b", "1,5", "ambiguous"),
        ("plant.epsilon", -1, "plant.epsilon must be positive"),
        ("plant.lambda", float("nan"), "plant.lambda is NaN"),
        ("plant.Y0", [1, 2, 3], "plant.Y0 must have length 2"),
        ("plant.u0", "1/x", "plant.u0 is not finite at x = 0"),
        ("barrier.kappa", [23], "barrier.kappa must have length 2"),
        ("barrier.kappa", [23, 13], "controller.c must be at least the last barrier gain kappa, 13"),
        ("barrier.kappa", "atuo", "did you mean auto"),
        ("controller.c", 900, "too large for double precision"),
        ("delta.M", -1, "delta.M must not be negative"),
        ("identifier.lambda_bounds", [12, 8], "identifier.lambda_bounds are in the wrong order"),
        ("identifier.b_bounds", [0, 8], "identifier.b_bounds must be positive"),
        ("identifier.b0", 9, "identifier.b0 = 9 lies outside"),
        ("identifier.window", 2.5, "identifier.window must be a whole number"),
        ("identifier.window", 1001, "limit of 1,000"),
        ("identifier.modes", 20, "identifier.modes must be fewer"),
        ("identifier.period", 0.002, "four steps"),
        ("grid.intervals", 10**9, "grid.intervals .* limit of 400"),
        ("simulation.stop", 1.0005, "simulation.stop = 1.0005 is not a whole number of steps"),
        ("simulation.step", 1e-300, "limit of 100,000,000"),
        ("simulation.stop", 50_000, "recorded values .* raise record_every"),
    ],
)
def test_each_bad_value_has_its_own_message(key, value, message):
    for build in (
        lambda: Scenario("case1-unsafe", {key: value}),
        lambda: Scenario("case1-unsafe").with_values({key: value}),
    ):
        with pytest.raises(InputError, match=message):
            build().run()


def test_other_limits():
    fine = {"grid.scheme": "finite-difference"}
    for changes, limit in (
        (fine | {"grid.intervals": 2001}, "2,000"),
        (fine | {"grid.intervals": 1001}, "1,000"),
        ({"controller.law": "taylor", "controller.order": 13}, "12"),
    ):
        with pytest.raises(InputError, match=f"limit of {limit}"):
            Scenario("case1-safe", changes)


def test_dicts_elements_and_unknown_names():
    loop = Scenario(tomllib.loads(CLEAN), {"plant.Y0[1]": 3})
    assert loop["plant.y0"] == [18, 3]
    assert loop.with_values({"plant.b": 6})["plant.b"] == 6 != loop["plant.b"]
    with pytest.raises(InputError, match="did you mean case1-unsafe"):
        Scenario("case1-unsaef")


VALUES = st.recursive(
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=5)
    | st.sampled_from(["auto", "taylor", "y1", 1e-300, 0.5, 3]),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from(list(KEYS)), VALUES)
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        loop = Scenario("case1-unsafe", {key: value})
    except InputError as error:
        assert re.match(rf"({'|'.join(SECTIONS)})[.:]", str(error))
    else:
        assert {"plant", "barrier", "delta", "controller"} <= set(loop.draft().graph)


@settings(max_examples=150)
@given(place=st.integers(0, len(CLEAN)), junk=st.binary(max_size=4), cut=st.integers(0, 6))
def test_any_damage_to_a_file_is_taken_or_refused(tmp_path_factory, place, junk, cut):
    try:
        loop = load(tmp_path_factory.getbasetemp(), CLEAN[:place].encode() + junk + CLEAN[place + cut :].encode())
    except InputError as error:
        assert "\n" not in str(error).strip() or b"\n" in junk
    else:
        assert loop.stop > 0
