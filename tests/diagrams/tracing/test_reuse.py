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


def rig():
    """Things that a block can read, each of which gives 1."""
    gain = 1.0

    def defaults(first=1.0, *, second=1.0):
        return first * second

    def set_gain(value):
        nonlocal gain
        gain = value

    class Base:
        gain = 1.0

    class Other:
        gain = 5.0

    class Child(Base):
        pass

    scope = {}
    exec("def by_global():\n    return abs(gain)", scope | {"gain": 1.0}, scope)
    return types.SimpleNamespace(
        array=np.ones(2), items=[1.0], keys={1}, table={"a": 1.0}, enclosed=lambda: gain, set_gain=set_gain,
        defaults=defaults, Base=Base, Other=Other, Child=Child, child=Child(), by_global=scope["by_global"],
        bound=functools.partial(defaults, second=1.0),
    )  # fmt: skip


@pytest.mark.parametrize(
    "part, read, change",
    [
        ("array", lambda it: it[1], lambda r: r.array.fill(5)),
        ("array", len, lambda r: setattr(r.array, "shape", (1, 2))),
        ("items", sum, lambda r: r.items.append(4.0)),
        ("items", sum, lambda r: r.items.__setitem__(0, 5.0)),
        ("keys", sum, lambda r: r.keys.symmetric_difference_update({1, 5})),
        ("table", lambda it: it.get("a", 5.0), lambda r: r.table.update(b=r.table.pop("a"))),
        ("enclosed", lambda it: it(), lambda r: r.set_gain(5.0)),
        ("defaults", lambda it: it(), lambda r: setattr(r.defaults, "__defaults__", (5.0,))),
        ("defaults", lambda it: it(), lambda r: r.defaults.__kwdefaults__.update(second=5.0)),
        ("defaults", lambda it: it(), lambda r: setattr(r.defaults, "__code__", (lambda first: 5.0).__code__)),
        ("bound", lambda it: it(), lambda r: r.bound.keywords.update(second=5.0)),
        ("child", lambda it: it.gain, lambda r: setattr(r.child, "gain", 5.0)),
        ("child", lambda it: it.gain, lambda r: setattr(r.Base, "gain", 5.0)),
        ("child", lambda it: it.gain, lambda r: setattr(r.Child, "gain", 5.0)),
        ("child", lambda it: it.gain, lambda r: setattr(r.child, "__class__", r.Other)),
        ("child", lambda it: it.gain, lambda r: setattr(r.child, "__dict__", {"gain": 5.0})),
        ("child", lambda it: it.gain, lambda r: setattr(r.Child, "__bases__", (r.Other,))),
        ("child", lambda it: hasattr(it, "gain"), lambda r: delattr(r.Base, "gain")),
        ("by_global", lambda it: it(), lambda r: r.by_global.__globals__.update(gain=5.0)),
        ("by_global", lambda it: it(), lambda r: r.by_global.__globals__.update(abs=lambda value: 5.0)),
    ],
)
def test_the_key_of_the_very_same_block_follows_a_change_in_place(part, read, change):
    things = rig()
    thing = getattr(things, part)
    model = flatten(diagram(lambda: read(thing)))
    before, value = structure(model), read(thing)
    assert before is not None and structure(model) == before
    change(things)
    assert read(thing) != value and structure(model) != before


def test_a_copy_of_a_block_follows_what_its_ports_read_from_the_original():
    class Amplifier(Block):
        def __init__(self):
            super().__init__(outputs={"y": Output(Scalar(), self.level)}, parameters={"k": 1.0})
            self.boost = 1.0

        def level(self, t, x, u, p):
            return self.boost * p.k * t

    original = Amplifier()
    loop = Diagram(b=original.with_parameters(k=2.0))
    for original.boost in (1.0, 5.0):
        assert loop.simulate(1, 0.5, engine="compiled")["b.y"][-1] == loop.simulate(1, 0.5)["b.y"][-1]
