"""A trace that would give other numbers than the block's Python, at any time in a run, is refused."""

import random

import numpy as np
import pytest
from helpers import assert_agree

from safecascade.blocks import Block, FunctionBlock, Output, Scalar, TraceError, when
from safecascade.diagrams import Diagram, Diverged
from safecascade.diagrams.engines import _builds
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import Program, toolchain, verify

pytestmark = pytest.mark.filterwarnings("ignore:no C compiler")


@pytest.fixture(autouse=True)
def without_a_compiler(monkeypatch):
    """CasADi's evaluator runs the same trace, and needs no time to build."""
    monkeypatch.setattr(toolchain, "compiler", lambda: None)
    monkeypatch.setattr(_builds, "_built", [])


def output(function, **parameters):
    """y = function(t, p)."""
    return FunctionBlock(outputs={"y": lambda t, x, u, p: function(t, p)}, parameters=parameters)


def updated(function):
    return FunctionBlock(x0=[0.0], period=1.3, update=lambda t, x, u, p: function(t, x), outputs={"y": first})


def first(t, x, u, p):
    return x[0]


class Holder(Block):
    def __init__(self, initial, following):
        self.initial, self.following = initial, following
        super().__init__(outputs={"y": Output(Scalar(), lambda t, x, u, p: 1.0 * p.value)})

    def start(self, t, x, u, p):
        return {"value": self.initial}

    def schedule(self, p):
        return 0.5, 0.5

    def update(self, t, x, u, p):
        return x, {"value": self.following(t, p.value)}


def compiled(block, stop=4, step=0.1):
    return Diagram(b=block).simulate(stop, step, engine="compiled")


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "block",
    [
        updated(lambda t, x: np.random.randn(1)),
        updated(lambda t, x: x + np.random.default_rng().normal()),
        output(lambda t, p: np.where(t > 1, np.random.randn(), 0.0)),
        output(lambda t, p: t + (random.random() < 1e-9)),
        output(lambda t, p: t + (GENERATOR.random() < 1e-9)),
        Holder(0.0, lambda t, value: value + (np.random.rand() < 1e-9)),
    ],
)
def test_random_numbers_are_refused_however_late_or_rare(block):
    with pytest.raises(TraceError, match=r"block b\b.*random numbers"):
        compiled(block)


def test_a_seeded_generator_that_is_made_anew_is_pure():
    block = output(lambda t, p: t * np.random.default_rng(5).normal())
    assert_agree(compiled(block), Diagram(b=block).simulate(4, 0.1))


def by_type(t):
    """It goes another way on a symbol than on a number, but only from t = 3 on."""
    return np.maximum(t - 3, 0) if isinstance(t, float) else 0 * t


LATE = [
    output(lambda t, p: by_type(t)),
    updated(lambda t, x: x + by_type(t)),
    Holder(0.0, lambda t, value: by_type(t)),
    FunctionBlock(x0=[1e5], derivative=lambda t, x, u, p: 1e-3 * by_type(t) + 0 * x, outputs={"y": first}),
]


@pytest.mark.parametrize("block", LATE)
def test_a_difference_is_found_late_in_a_run_and_before_an_export(block):
    compiled(block, stop=1, step=1e-3)  # and a longer run is compared again
    with pytest.raises(TraceError, match=r"block b: .* different numbers at t = 3"):
        compiled(block, step=1e-3)
    with pytest.raises(TraceError, match="different numbers"):
        verify(Program(flatten(Diagram(b=block)), ["b.y"], ["step"]), 1e-3, {})


def test_a_difference_is_found_for_other_parameters():
    loop = Diagram(b=output(lambda t, p: p.k * by_type(t + 3), k=0.0))
    loop.simulate(1, 0.1, engine="compiled")
    with pytest.raises(TraceError, match="different numbers"):
        loop.with_parameters({"b.k": 1.0}).simulate(1, 0.1, engine="compiled")


def test_a_memory_in_p_or_in_a_closure_is_refused():
    def in_p(t, p):
        p.last = t
        return t

    calls = []

    def counting(t, p):
        calls.append(None)
        return t + (len(calls) == 700)

    with pytest.raises(TraceError, match=r"memory of its own, as it changes p\.last"):
        compiled(output(in_p))
    with pytest.raises(TraceError, match="memory of its own"):
        compiled(output(counting), stop=100)


def test_a_harmless_side_effect_is_allowed():
    calls = []
    assert compiled(output(lambda t, p: calls.append(None) or 2 * t))["b.y"][-1] == 8


def test_cancellation_is_no_difference():
    weights = np.cos(np.arange(50.0)) * 1e9
    block = output(lambda t, p: np.sum(weights * (t + 0.1)) - weights[::-1] @ np.full_like(weights * t, t + 0.1))
    assert np.abs(compiled(block)["b.y"]).max() < 1e-3


@pytest.mark.parametrize(
    "initial, following",
    [
        (False, lambda t, on: ~on),
        (False, lambda t, on: on + (t > 1)),
        (0, lambda t, count: (count + 3) & 5),
        (0, lambda t, peak: np.maximum(peak, t / 3)),
        (False, lambda t, on: when(t > 1, lambda: True, lambda: False)),
    ],
)
def test_held_values_keep_their_type(initial, following):
    block = Holder(initial, following)
    assert_agree(compiled(block), Diagram(b=block).simulate(4, 0.1), 0)


@pytest.mark.parametrize(
    "function", [lambda v: np.sqrt(v) ** 2, lambda v: np.maximum(v, 0) / np.maximum(v, 0), lambda v: 0 * np.log(v)]
)
def test_a_run_stops_at_nan_as_in_python(function):
    with pytest.raises(Diverged, match=r"b\.y .* NaN at t = 1\.1"):
        compiled(output(lambda t, p: function(1.05 - t)))


def test_an_integer_that_outgrows_a_double_is_refused_when_it_does():
    with pytest.raises(TraceError, match=r"block b: an integer is beyond 2\^53"):
        compiled(Holder(3, lambda t, value: value * 1001))


def test_a_write_that_would_be_lost_is_refused():
    def add_load(force, t):
        force += t

    def total(t, p):
        force = np.zeros(2)
        add_load(force, t)
        return force

    with pytest.raises(TraceError, match=r"changes a plain array in place.*np\.zeros_like"):
        compiled(output(total))
