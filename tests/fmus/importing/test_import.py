import re
import subprocess
import sys
import tempfile
import zipfile

import numpy as np
import pytest
from hosting import altered

from safecascade import blocks as b
from safecascade.core import limits
from safecascade.diagrams import Diagram, Scenario
from safecascade.fmus import FMUBlock


def foreign(text):
    """As a Modelica tool would write it: arrays with brackets, and none of our notes."""
    return re.sub(r'name="([Yu])_(\d+)"', r'name="\1[\2]"', re.sub(r"<Ports>.*</Ports>", "<Other/>", text))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fmi2", "fmi3"])
@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_foreign_plant_takes_the_place_of_ours(exported, tmp_path, kind, interface):
    path = altered(exported(kind) / "plant.fmu", tmp_path / "rod.fmu", foreign)
    scenario = Scenario("case1-unsafe", {"plant.lambda": 11, "simulation.stop": 1.1})
    with pytest.raises(b.WiringError, match="vector of 20"):
        scenario.diagram().swap(plant=FMUBlock(path))
    plant = FMUBlock(path, interface=interface, types={"u": b.Field(b.Grid())}, parameters={"lambda": 11})
    result = scenario.diagram().swap(plant=plant).simulate(1.1, 1e-3)
    np.testing.assert_allclose(result["plant.Y"], scenario.run()["plant.Y"], atol=1e-4)
    assert result.safe


def test_time_events_of_a_model_exchange_fmu(exported):
    loop = Diagram(f=FMUBlock(exported("fmi2") / "closed_loop.fmu", interface="ModelExchange"))
    assert loop.simulate(0.6, 0.3)["f.b_hat"] == pytest.approx([7, 7, 5], abs=1e-5)


def test_missing_dependencies_mean_feedthrough_unless_overridden(exported, tmp_path):
    path = altered(
        exported("fmi2") / "plant.fmu", tmp_path / "rod.fmu", lambda text: re.sub(' dependencies="[^"]*"', "", text)
    )
    loop = Scenario("case1-unsafe").diagram()
    with pytest.raises(b.WiringError, match="algebraic loop"):
        loop.swap(plant=FMUBlock(path)).simulate(0.01, 1e-3)
    assert loop.swap(plant=FMUBlock(path, reads={"Y": [], "u": []})).simulate(1.1, 1e-3).safe


COUNTER = """
from pythonfmu import Boolean, Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V, Integer, Real
class Counter(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.on, self.count, self.left, self.right, self.by = False, 0, 1.5, 2.5, 1
        self.register_variable(Boolean("on", causality=C.input, variability=V.discrete))
        self.register_variable(Integer("count", causality=C.output, variability=V.discrete))
        self.register_variable(Integer("by", causality=C.parameter, variability=V.fixed))
        for name in ("left", "right"):
            self.register_variable(Real(name, causality=C.output))
    def do_step(self, time, step):
        self.count += self.on * self.by
        return True
"""


def test_integers_booleans_and_named_groups_of_another_tools_fmu(tmp_path):
    (tmp_path / "counter.py").write_text(COUNTER)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "counter.py"], cwd=tmp_path, check=True)
    counter = FMUBlock(tmp_path / "Counter.fmu", parameters={"by": 3}, ports={"pair": ["right", "left"]})
    result = Diagram(on=b.TimeFunction(lambda t: t >= 2), f=counter).connect("on.y", "f.on").simulate(4, 1)
    assert result["f.count"].tolist() == [0, 0, 0, 3, 6]
    assert result["f.pair"][0].tolist() == [2.5, 1.5]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"../outside": "x"}, "leaves the archive"),
        ({"resources\\..\\..\\outside": "x"}, "leaves the archive"),
        ({"/outside": "x"}, "leaves the archive"),
        ({"keep": lambda name: "binaries" not in name}, "no binary for this platform"),
        ({"keep": lambda name: "xml" not in name}, "no modelDescription.xml"),
        ({"description": lambda text: text[:300]}, "cannot be read"),
        ({"description": lambda text: text.replace('Identifier="delta', 'Identifier="../delta')}, "no plain name"),
    ],
)
def test_bad_archives(exported, tmp_path, change, message):
    with pytest.raises(b.InputError, match=message):
        FMUBlock(altered(exported("fmi2") / "delta.fmu", tmp_path / "bad.fmu", **change))


def test_missing_cut_and_oversized_files(exported, tmp_path, monkeypatch):
    good = exported("fmi2") / "delta.fmu"
    (tmp_path / "cut.fmu").write_bytes(good.read_bytes()[:5000])
    monkeypatch.setattr(limits, "FMU_BYTES", 10_000)
    for path, message in (
        (tmp_path / "none.fmu", "cannot read"),
        (tmp_path / "cut.fmu", "damaged"),
        (good, "unpacked size"),
    ):
        with pytest.raises(b.InputError, match=message):
            FMUBlock(path)


def test_temporary_folders_go_whatever_happens(exported, tmp_path, monkeypatch):
    good = exported("fmi2") / "closed_loop.fmu"
    (binary,) = (name for name in zipfile.ZipFile(good).namelist() if "binaries" in name)
    broken = altered(good, tmp_path / "broken.fmu", keep=lambda name: name != binary, **{binary: "no code"})
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    Diagram(f=FMUBlock(good)).simulate(0.1, 0.1)
    with pytest.raises(b.InputError, match=r"broken\.fmu failed"):
        Diagram(f=FMUBlock(good), g=FMUBlock(broken)).simulate(0.1, 0.1)
    with pytest.raises(b.TraceError, match="imported FMU"):
        Diagram(f=FMUBlock(good)).simulate(0.1, 0.1, engine="compiled")
    assert list(scratch.iterdir()) == []
