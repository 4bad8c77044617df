import subprocess
import sys
import zipfile
from importlib import resources

import numpy as np
import pytest
from helpers import assert_agree, y1_error
from lxml import etree

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.tracing import toolchain
from safecascade.fmus import FMUBlock, export_fmu, export_system


@pytest.mark.slow
@pytest.mark.parametrize("engine, name", [("fmu", "case1-unsafe"), ("pythonfmu", "case2-unsafe")])
def test_the_fmu_engines_agree_with_python(engine, name):
    """Over two updates of the identifier, and the end of the recovery."""
    loop = Scenario(name).diagram()
    assert_agree(loop.simulate(1.1, 1e-3, engine=engine), loop.simulate(1.1, 1e-3))


def valid_structure(package):
    def schema(name):
        return etree.XMLSchema(file=str(resources.files("fmpy") / f"ssp/schema/SystemStructure{name}.xsd"))

    with zipfile.ZipFile(package) as archive:
        root = etree.fromstring(archive.read("SystemStructure.ssd"))
        assert {part.get("source") for part in root.iter("{*}Component")} < set(archive.namelist())
    schema("Description").assertValid(root)
    for name, inline in (("ParameterValues", "{*}ParameterValues/*"), ("ParameterMapping", "{*}ParameterMapping/*")):
        for element in root.iterfind(f".//{{*}}ParameterBinding/{inline}"):
            schema(name).assertValid(element)
    return root


def test_the_ssp_is_valid_and_wires_every_input_once(folder):
    for package in folder.glob("*.ssp"):
        root = valid_structure(package)
        inputs = [
            (pin.getparent().getparent().get("name"), pin.get("name"))
            for pin in root.iter("{*}Connector")
            if pin.get("kind") == "input"
        ]
        assert sorted(inputs) == sorted(
            (wire.get("endElement"), wire.get("endConnector")) for wire in root.iter("{*}Connection")
        )
        boxes = sorted((float(box.get("x1")), float(box.get("x2"))) for box in root.iter("{*}ElementGeometry"))
        assert len(boxes) == 5
        assert np.all(np.diff(np.ravel(boxes)) > 0)
    assert (folder / "system.ssp").exists()


@pytest.mark.parametrize(
    "loop",
    [Diagram(), Diagram(idle=b.FunctionBlock(outputs={})), Diagram(a=b.Constant(1), system=b.Constant(2))],
    ids=["no block", "no port", "no wire"],
)
def test_an_ssp_with_little_in_it_is_valid(loop, tmp_path):
    export_system(loop, tmp_path, step=0.1, stop=1, backend="pythonfmu")
    valid_structure(tmp_path / "system.ssp")


def mapped(package):
    """For each parameter of the whole system, the parameters of components that it sets."""
    found = {}
    for entry in valid_structure(package).iter("{*}MappingEntry"):
        found.setdefault(entry.get("source"), set()).add(entry.get("target"))
    return found


def test_tied_parameters_are_one_parameter_of_the_ssp(folder):
    assert mapped(folder / "system.ssp") == {
        "controller.c": {"controller.c", "delta.c"},
        "plant.epsilon": {"plant.epsilon", "controller.epsilon", "identifier.epsilon"},
        "identifier.period": {"identifier.period", "barrier.t_1"},
    }


def test_ties_reach_into_inner_diagrams_and_across_one_block(tmp_path):
    pair = b.FunctionBlock(parameters={"v": [1.0, 2.0], "w": [1.0, 2.0]}, outputs={"y": lambda t, x, u, p: p.v @ p.w})
    inner = Diagram(pair=pair).expose(y="pair.y")
    export_system(
        Diagram(a=pair, nested=inner).tie("a.v", "a.w", "nested.pair.v"), tmp_path, step=1, stop=1, backend="pythonfmu"
    )
    assert mapped(tmp_path / "system.ssp") == {
        f"a.v_{i}": {f"a.v_{i}", f"a.w_{i}", f"nested.pair_v_{i}"} for i in (1, 2)
    }


COSIM = """
import sys, numpy
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
run, seen = CosimExecution.from_ssp_file("system.ssp", step_size=100_000), CosimObserver.create_last_value()
run.add_observer(seen)
plant = next(slave.index for slave in run.slave_infos() if slave.name == b"plant")
y1 = next(variable.reference for variable in run.slave_variables(plant) if variable.name == b"y1")
numpy.save("y1.npy", [run.step(100) and seen.last_real_values(plant, [y1])[0] for _ in range(400)])
"""


def test_the_ssp_runs_in_libcosim(exported, tmp_path):
    pytest.importorskip("libcosimpy")
    (tmp_path / "system.ssp").write_bytes((exported("fmi2") / "system.ssp").read_bytes())
    subprocess.run([sys.executable, "-c", COSIM], cwd=tmp_path, capture_output=True, check=True)
    assert y1_error(np.arange(401) / 100, np.r_[-10, np.load(tmp_path / "y1.npy")], "case1-unsafe") < 1e-2


def test_the_control_system_closes_the_loop_around_our_plant(folder):
    scenario = Scenario("case1-unsafe", {"simulation.stop": 1})
    loop = Diagram(plant=scenario.diagram()["plant"], control=FMUBlock(folder / "control_system.fmu"))
    loop.connect("plant.Y", "control.Y").connect("plant.u", "control.u").connect("control.U", "plant.U")
    np.testing.assert_allclose(loop.simulate(1, 1e-3)["plant.Y"], scenario.run()["plant.Y"], atol=1e-8)


def test_a_nominal_loop_follows_its_plant_in_the_host(tmp_path):
    scenario = Scenario("case1-safe", {"identifier.enabled": False, "simulation.stop": 0.2})
    export_system(scenario, tmp_path, backend="pythonfmu")
    hosted = Diagram(f=FMUBlock(tmp_path / "closed_loop.fmu", parameters={"plant_b": 2})).simulate(0.2, 1e-3)
    assert "f.b_hat" not in hosted
    np.testing.assert_allclose(hosted["f.U"], scenario.with_values({"plant.b": 2}).run()["controller.U"], atol=1e-7)


def test_a_users_module_travels_inside_the_fmu(tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "mine.py").write_text("from scipy.special import j0\ndef wave(t):\n    return j0(t) if t > 0 else 7\n")
    export = (
        "import mine; from safecascade import blocks, fmus;"
        "fmus.export_fmu(blocks.TimeFunction(mine.wave), '../m.fmu', backend='pythonfmu')"
    )
    subprocess.run([sys.executable, "-c", export], cwd=home, check=True)
    assert Diagram(f=FMUBlock(tmp_path / "m.fmu")).simulate(1, 1)["f.y"] == pytest.approx([7, 0.7651976866])
    with zipfile.ZipFile(tmp_path / "m.fmu") as archive:
        assert b"safecascade==" in archive.read("resources/requirements.txt")
        assert b"scipy==" in archive.read("resources/requirements.txt")


def test_an_untraceable_block_is_refused_natively_and_runs_under_the_fmu_engine(tmp_path):
    block = b.TimeFunction(lambda t: 1.0 if t > 0.5 else 0.0)
    with pytest.raises(b.TraceError, match="pythonfmu"):
        export_fmu(block, tmp_path / "x.fmu")
    assert list(tmp_path.iterdir()) == []
    assert Diagram(f=block).simulate(1, 0.5, engine="fmu")["f.y"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"platforms": "all"}, "ziglang"),
        ({"platforms": "windos"}, "did you mean windows"),
        ({"fmi": 1}, "2 or 3"),
        ({"fmi": 3, "backend": "pythonfmu"}, "writes FMI 2"),
        ({"inputs": {"uu": 1}}, "did you mean u"),
    ],
)
def test_bad_options(tmp_path, monkeypatch, options, message):
    monkeypatch.setattr(toolchain, "zig", lambda: None)
    with pytest.raises(b.InputError, match=message):
        export_fmu(b.Gain(1), tmp_path / "x.fmu", **options)
