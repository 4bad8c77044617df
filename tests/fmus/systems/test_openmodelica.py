"""The files for OpenModelica. Its order of calls is replayed here, and omc itself runs where it is on the PATH."""

import re
import shutil
import subprocess
import zipfile

import fmpy
import numpy as np
import pytest
from hosting import AsOpenModelica, hosted
from lxml import etree

from safecascade import Diagram, Scenario
from safecascade import blocks as b
from safecascade.fmus import export_system
from safecascade.fmus.export import Exporter
from safecascade.fmus.systems._imported import imported_files
from safecascade.fmus.systems._network import Network

CHANGES = {"plant.lambda": 11, "plant.b": 6, "delta.M": 5000, "controller.c": 9, "plant.Y0[0]": -5}


@pytest.fixture(scope="module")
def changed():
    return Scenario("case1-unsafe", CHANGES | {"simulation.stop": 1.5}).run(engine="continuous")


def test_parameters_that_come_in_its_order_take_effect(exported, changed, tmp_path):
    path, times = exported("fmi2") / "closed_loop.fmu", changed.time[::10]
    values = {"plant_lambda": 11, "plant_b": 6, "delta_M": 5000, "controller_c": 9, "plant_Y0_1": -5}
    with hosted(path, tmp_path, fmi_type="ModelExchange") as (instance,):
        y1, least = AsOpenModelica(instance, fmpy.read_model_description(path), values).simulate(times, "y1", "min_h")
    np.testing.assert_allclose(y1, changed["plant.y1"][::10], atol=1e-6 * np.abs(y1).max())
    assert least[-1] == pytest.approx(changed.summary["min_h"], abs=1e-5)


def connections(model):
    return re.findall(r"connect\((\S+), (\S+)\);", model)


def test_the_model_has_the_wires_of_the_ssp_with_one_lag_on_u(exported):
    folder = exported("fmi2")
    model, script = ((folder / name).read_text() for name in ("SafeCascade.mo", "system.mos"))
    with zipfile.ZipFile(folder / "system.ssp") as archive:
        wires = [wire.attrib for wire in etree.fromstring(archive.read("SystemStructure.ssd")).iter("{*}Connection")]
    expected = [
        ("{startElement}.{startConnector}".format_map(w), "{endElement}.{endConnector}".format_map(w)) for w in wires
    ]
    lagged = [("controller_U_lagged.y" if source == "controller.U" else source, target) for source, target in expected]
    assert sorted(connections(model)) == sorted([*lagged, ("controller.U", "controller_U_lagged.u")])
    assert set(re.findall(r'importFMU\("(\w+).fmu"', script)) == {wire["endElement"] for wire in wires}


def test_tied_parameters_follow_their_leaders(exported):
    def ties(file):
        return set(re.findall(r"final (\w+) = ([\w.]+)", (exported("fmi2") / file).read_text(encoding="utf-8")))

    assert ties("SafeCascade.mo") >= {("c", "controller.c"), ("epsilon", "plant.epsilon"), ("t_1", "identifier.period")}
    assert ties("PlantAndControl.mo") == {("controller_epsilon", "plant.epsilon")}
    assert "controller_epsilon = rod.epsilon" in (exported("fmi2") / "SafeCascadeControl.mo").read_text(
        encoding="utf-8"
    )


def two_loops():
    """x′ = −x through a gain, and beside it a block that feeds itself."""
    integrator = b.FunctionBlock(
        inputs=["u"], x0=[1.0], derivative=lambda t, x, u, p: [u.u], outputs={"y": lambda t, x, u, p: x[0]}
    )
    loop = Diagram(lag=integrator, gain=b.Gain(-1), own=integrator)
    return loop.connect("lag.y", "gain.u").connect("gain.y", "lag.u").connect("own.y", "own.u")


def test_each_cycle_of_any_diagram_gets_one_lag_on_its_own_time_scale(exported, tmp_path):
    assert "parameter Real lag = 1e-08 " in (exported("fmi2") / "SafeCascade.mo").read_text()
    export_system(two_loops(), tmp_path, step=10, stop=1e4)
    model = (tmp_path / "SafeCascade.mo").read_text()
    assert len([target for _, target in connections(model) if target.endswith("_lagged.u")]) == 2
    assert float(re.search(r"parameter Real lag_ = (\S+)", model)[1]) == pytest.approx(1e-4)


def test_a_lag_avoids_a_signal_that_is_latched_at_the_start_or_else_checks_it():
    class Keeper(b.Block):
        start_reads = ("u",)

        def __init__(self):
            output = b.Output(b.Scalar(), lambda t, x, u, p: p.first)
            super().__init__(inputs={"u": b.Scalar()}, outputs={"y": output})

        def start(self, t, x, u, p):
            return {"first": u.u}

    def lags(loop):
        exporter = Exporter("pythonfmu", 2, None, 1, 1)
        network = Network(loop, {name: exporter.build(loop[name], name, {}).face for name in loop.graph})
        return re.findall(
            r"Lag (\w+)_lagged\(.*?(latched)?(?: = true)?\);", imported_files(network, "M", "m", 1, 1)["M.mo"]
        )

    plant = two_loops()["own"]
    free = Diagram(plant=plant, keeper=Keeper()).connect("plant.y", "keeper.u").connect("keeper.y", "plant.u")
    assert lags(free) == [("keeper_y", "")]
    assert lags(Diagram(plant=plant, keeper=Keeper()).connect("plant.y", "plant.u", "keeper.u")) == [
        ("plant_y", "latched")
    ]


def test_the_package_has_the_nodes_and_asks_for_the_rods_own(exported):
    package = (exported("fmi2") / "SafeCascadeControl.mo").read_text(encoding="utf-8")
    nodes = re.search(r"constant Real nodes\[N\] = \{(.*?)\}", package)[1]
    assert list(map(float, nodes.split(","))) == b.Grid("spectral", 20).nodes[:-1].tolist()
    assert re.search(r'parameter Real x\[N\] "', package), "x must have no default"


def test_files_of_an_earlier_export_do_not_stay(tmp_path):
    (tmp_path / "system.mos").write_text("// of a native export")
    written = export_system(Diagram(one=b.Constant(1)), tmp_path, step=0.1, stop=1, backend="pythonfmu")
    assert sorted(tmp_path.iterdir()) == written


needs_omc = pytest.mark.skipif(not shutil.which("omc"), reason="needs OpenModelica")


def omc(folder, script, *replacements):
    """Run a copy of an exported script, and give what it printed."""
    text = (folder / script).read_text()
    for old, new in replacements:
        text = text.replace(old, new)
    (folder / "test.mos").write_text(text)
    return subprocess.run(["omc", "test.mos"], cwd=folder, capture_output=True, text=True, check=True).stdout


@needs_omc
@pytest.mark.parametrize(
    "script, result, column, overrides",
    [
        (
            "system.mos",
            "SafeCascade",
            "plant.y1",
            "plant.lambda=11,plant.b=6,delta.M=5000,controller.c=9,plant.Y0_1=-5",
        ),
        (
            "example.mos",
            "Example",
            "rod.Y[1]",
            "rod.lambda=11,rod.b=6,control.delta_M=5000,control.controller_c=9,rod.Y0[1]=-5",
        ),
    ],
    ids=["imported FMUs", "package"],
)
def test_in_omc_with_changed_parameters(exported, changed, tmp_path, script, result, column, overrides):
    import pandas

    folder = shutil.copytree(exported("fmi2"), tmp_path / "out")
    said = omc(folder, script, ("outputFormat", f'stopTime = 1.5, simflags = "-override={overrides}", outputFormat'))
    assert "The simulation finished successfully" in said, said
    table = pandas.read_csv(folder / f"{result}_res.csv")
    expected = np.interp(table["time"], changed.time, changed["plant.y1"])
    on_grid = np.abs(1000 * table["time"] - np.round(1000 * table["time"])) < 1e-6
    assert np.abs(table[column] - expected)[on_grid].max() < 1e-6 * np.abs(expected).max()


@needs_omc
def test_in_omc_an_evenly_spaced_rod_is_refused(exported, tmp_path):
    folder = shutil.copytree(exported("fmi2"), tmp_path / "out")
    model = "model Even extends SafeCascadeControl.Example(control(x = {(i - 1) / 20 for i in 1:20})); end Even;"
    said = omc(folder, "example.mos", ("simulate(SafeCascadeControl.Example", f'loadString("{model}"); simulate(Even'))
    assert "needs u[2] at x = 0.0087" in said
    assert "The simulation finished successfully" not in said
