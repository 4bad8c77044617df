"""A trace is used again only if nothing that it read has changed."""

import dataclasses
import functools
import math
import os
import sys
import time
import types

import numpy as np
import pytest
from numpy import loadtxt
from scipy import linalg

from safecascade.blocks import Block, FunctionBlock, Output, Saturation, Scalar
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import structure

settings = types.ModuleType("settings")
settings.gain, settings.inner = 1.0, types.ModuleType("inner")
settings.inner.gain = 1.0
TABLE = {"gain": 1.0, "zero": 0.0, "one": 1, "rows": [np.ones(2)]}


def handed_on(config):
    return config.gain


def tuned():
    return tuned.gain


def with_default(options={"gain": 1.0}):  # noqa: B006 - the point of the test
    return options["gain"]


tuned.gain = 1.0


class Tuning:
    gain = 1.0

    def __getitem__(self, key):
        return TABLE[key]

    @property
    def doubled(self):
        return 2 * TABLE["gain"]


@dataclasses.dataclass
class Options:
    gain: float = 1.0


TUNING, OPTIONS = Tuning(), Options()


def diagram(read):
    return Diagram(b=FunctionBlock(outputs={"y": Output(Scalar(), lambda t, x, u, p: read() * t)}))


def key(read):
    return structure(flatten(diagram(read)))


@pytest.mark.parametrize(
    "read, owner, name, value",
    [
        (lambda: TABLE["gain"], TABLE, "gain", 5.0),
        (lambda: math.copysign(1, TABLE["zero"]), TABLE, "zero", -0.0),
        (lambda: ~TABLE["one"], TABLE, "one", True),
        (lambda: TABLE["rows"][0][1], TABLE, "rows", [np.arange(2.0)]),
        (lambda: settings.inner.gain, vars(settings.inner), "gain", 5.0),
        (lambda: handed_on(settings), vars(settings), "gain", 5.0),
        (lambda: hasattr(settings, "boost"), vars(settings), "boost", 5.0),
        (tuned, vars(tuned), "gain", 5.0),
        (with_default, with_default.__defaults__[0], "gain", 5.0),
        (functools.partial(handed_on, OPTIONS), vars(OPTIONS), "gain", 5.0),
        (lambda: TUNING.gain, vars(TUNING), "gain", 5.0),
        (lambda: TUNING["gain"], TABLE, "gain", 5.0),
        (lambda: TUNING.doubled, TABLE, "gain", 5.0),
    ],
)
def test_the_key_changes_with_whatever_a_block_reads(read, owner, name, value, monkeypatch):
    before = key(read)
    assert before is not None and key(read) == before
    monkeypatch.setitem(owner, name, value)
    assert key(read) != before


def imports():
    from knobs import GAIN

    return GAIN


@pytest.mark.parametrize(
    "read",
    [
        imports,
        lambda: np.loadtxt("gain.txt"),
        lambda: loadtxt("gain.txt"),
        lambda: float(os.environ["GAIN"]),
        lambda: time.time(),
        lambda: getattr(settings, "ga" + TABLE["suffix"]),
        functools.partial(np.load, "gain.npy"),
        functools.cache(tuned),
        TABLE.copy,
        np.frompyfunc(tuned, 0, 1),
    ],
)
def test_what_cannot_be_known_has_no_key(read):
    assert key(read) is None


def test_pure_libraries_and_new_parameters_keep_the_key():
    assert key(lambda: linalg.expm(np.eye(2))[0, 0] + max(math.pi, np.linalg.norm([1, 2]))) is not None
    first, second = (structure(flatten(Scenario("case2-unsafe", {"plant.b": b}).diagram())) for b in (4, 5))
    copy = structure(flatten(Scenario("case2-unsafe").diagram().with_parameters({"plant.b": 6})))
    assert first is not None and first == second == copy


def test_a_method_that_is_replaced_changes_the_key(monkeypatch):
    model = flatten(Diagram(b=Saturation(1)).expose(u="b.u"))
    before = structure(model)
    monkeypatch.setattr(Saturation, "prepare", lambda self, p: {"limit": 2.0})
    assert structure(model) != before


def test_a_second_run_sees_a_changed_file_or_import(tmp_path, monkeypatch):
    class FromFile(Block):
        def __init__(self):
            super().__init__(outputs={"y": Output(Scalar(), lambda t, x, u, p: p.gain * imports() * t)})

        def prepare(self, p):
            return {"gain": np.loadtxt(tmp_path / "gain.txt")}

    loop = Diagram(b=FromFile())
    for gain in (1.0, 5.0):
        np.savetxt(tmp_path / "gain.txt", [gain])
        monkeypatch.setitem(sys.modules, "knobs", types.SimpleNamespace(GAIN=gain))
        assert loop.simulate(1, 0.5, engine="compiled")["b.y"][-1] == gain**2
