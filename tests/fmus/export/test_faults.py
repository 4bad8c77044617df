"""The seven kinds of fault that users of FMU exporters report most."""

import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from helpers import ROOT, decay, y1_error
from hosting import hosted

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.tracing import toolchain
from safecascade.fmus import FMUBlock, export_fmu

NAMES = {"plant", "barrier", "delta", "identifier", "controller", "control_system", "closed_loop"}


# 1. The binary and the sources


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_sources_compile_alone_and_export_every_function_without_a_prefix(exported, tmp_path, version):
    unpacked = Path(fmpy.extract(exported(f"fmi{version}") / "identifier.fmu", tmp_path))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Werror", "-Wno-unused", "-shared", "-fPIC"]
    subprocess.run(
        [*toolchain.compiler(), *strict, "model.c", "-o", tmp_path / "again.so", "-lm"],
        cwd=unpacked / "sources",
        check=True,
    )
    functions = re.findall(r"_Export \w+TYPE +(\w+);", (unpacked / "sources" / f"fmi{version}Functions.h").read_text())
    assert len(functions) >= 44
    for binary in (tmp_path / "again.so", *unpacked.glob("binaries/*/*")):
        assert [name for name in functions if not hasattr(ctypes.CDLL(str(binary)), name)] == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads the loader's log")
def test_a_c_host_runs_it_without_python(exported, tmp_path):
    unpacked = Path(fmpy.extract(exported("fmi2") / "closed_loop.fmu", tmp_path / "fmu"))
    subprocess.run(
        [*toolchain.compiler(), ROOT / "examples/host.c", "-I", unpacked / "sources", "-o", tmp_path / "host", "-ldl"],
        check=True,
    )
    command = [
        tmp_path / "host",
        *unpacked.glob("binaries/*/*"),
        fmpy.read_model_description(unpacked).guid,
        "700",
        "20",
    ]
    done = subprocess.run(command, env={"LD_DEBUG": "files"}, capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[0]) == pytest.approx(Scenario("case1-unsafe").run()["plant.y1"][700], rel=1e-9)
    assert "closed_loop.so" in done.stderr
    assert "libpython" not in done.stderr


# 2. Metadata


def test_every_export_validates(folder):
    assert {path.stem: validate_fmu(str(path)) for path in folder.glob("*.fmu")} == {name: [] for name in NAMES}


@pytest.mark.parametrize("options", [{}, {"fmi": 3}, {"backend": "pythonfmu"}], ids=str)
def test_awkward_names_and_text_stay_harmless(tmp_path, options):
    text = '*/ "<b>&amp; %s \\ ??/ é'

    def output(t, x, u, p):
        b.require(u.time < 5, text + " {}", u.time)
        return p.end * u.time + u.v_1 + u.v[0]

    block = b.FunctionBlock(
        inputs={"time": b.Scalar(unit="<°C>", description=text), "v": b.Vector(1), "v_1": b.Scalar()},
        parameters={"end": b.Parameter(2, text)},
        outputs={"λ": output},
    )
    path = export_fmu(block, tmp_path / "2 é-x.fmu", **options)
    assert validate_fmu(str(path)) == []
    variables = fmpy.read_model_description(path).modelVariables
    assert all(re.fullmatch(r"[A-Za-z]\w*", v.name, re.ASCII) for v in variables)
    assert [(v.name, v.unit) for v in variables if v.description == text] == [("time_", "<°C>"), ("end_", None)]
    loop = (
        Diagram(f=FMUBlock(path), t=b.TimeFunction("t"), v=b.Constant([10]))
        .connect("t.y", "f.time", "f.v_1")
        .connect("v.y", "f.v")
    )
    assert loop.simulate(1, 1)["f.λ"].tolist() == [10, 13]
    with pytest.raises(b.InputError, match='"<b>&amp; %s'):
        loop.simulate(6, 1)


# 3. Instances, reset and state


def test_instances_are_independent_and_reset_is_fresh(folder, tmp_path):
    with hosted(folder / "closed_loop.fmu", tmp_path, 3) as (first, other, alone):
        expected = alone.initialize().run(60, 0.01)
        other["plant_b"] = 6
        first.initialize(), other.initialize()
        turns = np.array([[first.run(1, 0.01)[0], other.run(1, 0.01)[0]] for _ in range(60)])
        np.testing.assert_array_equal(turns[:, 0], expected)
        assert abs(turns[-1, 1] - expected[-1]) > 0.01
        other.fmu.reset()
        np.testing.assert_array_equal(other.initialize().run(60, 0.01), expected)


@pytest.mark.parametrize("moment", [0, 3, 5])
def test_the_whole_state_moves_to_another_instance(folder, tmp_path, moment):
    with hosted(folder / "closed_loop.fmu", tmp_path, 2) as (first, second):
        first["plant_lambda"] = 11
        first.initialize().run(moment, 0.1)
        fmu, word = first.fmu, "FMUState" if first.new else "FMUstate"
        state, time = getattr(fmu, f"get{word}")(), first.time
        stored = getattr(fmu, f"serialize{word}")(state)
        expected = first.run(8, 0.1)
        copy = getattr(second.fmu, f"de{'s' if first.new else 'S'}erialize{word}")(stored)
        for instance, saved in ((first, state), (second, copy)):
            getattr(instance.fmu, f"set{word}")(saved)
            getattr(instance.fmu, f"free{word}")(saved)
            instance.time = time
            np.testing.assert_array_equal(instance.run(8, 0.1), expected)


def test_many_pythonfmu_runs_and_failures_in_one_process(tmp_path):
    paths = [export_fmu(decay(rate), tmp_path / str(rate) / "same.fmu", backend="pythonfmu") for rate in (1, 2)]
    loop = Diagram(a=FMUBlock(paths[0]), b=FMUBlock(paths[1]))
    for _ in range(15):
        result = loop.simulate(0.01, 0.01)
        assert [result["a.y"][-1], result["b.y"][-1]] == pytest.approx(np.exp([-0.01, -0.02]))
    with hosted(paths[0], tmp_path, 20) as instances:
        for instance in instances:
            with pytest.raises(fmpy.fmi1.FMICallException):
                instance["y"] = 3


# 4. The first sample, the start time and overrides


def test_the_first_sample_is_real_and_inputs_start_at_their_signals(folder):
    expected = Scenario("case1-unsafe", {"simulation.stop": 0.001}).run()
    for name in ("closed_loop", "control_system", "controller"):
        assert fmpy.simulate_fmu(folder / f"{name}.fmu", stop_time=0.001)["U"][0] == pytest.approx(
            expected["controller.U"][0], rel=1e-12
        )


def test_a_later_start_shifts_the_run(folder):
    early, late = (
        fmpy.simulate_fmu(folder / "closed_loop.fmu", start_time=t, stop_time=t + 1, output_interval=0.01)
        for t in (0, 7.3)
    )
    assert late["time"][0] == 7.3
    for name in ("y1", "sigma", "delta", "b_hat"):
        np.testing.assert_allclose(late[name], early[name], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("kind", ["fmi2", "pythonfmu"])
def test_overrides_take_effect_and_the_gains_follow(exported, kind):
    values = {
        "plant.lambda": 11,
        "plant.b": 6,
        "delta.M": 5000,
        "controller.c": 9,
        "barrier.t_a": 1.3,
        "barrier.beta": 2,
    }
    values |= {"identifier.lambda0": 9, "identifier.b0": 4, "plant.epsilon": 1.2, "identifier.period": 0.25}
    starts = {key.replace(".", "_"): value for key, value in values.items()} | {"barrier_kappa_2": 4, "plant_Y0_1": -5}
    hosted_run = fmpy.simulate_fmu(exported(kind) / "closed_loop.fmu", stop_time=1, start_values=starts)
    expected = Scenario("case1-unsafe", values | {"barrier.kappa[1]": 4, "plant.Y0[0]": -5, "simulation.stop": 1}).run()
    np.testing.assert_allclose(hosted_run["U"], expected["controller.U"], atol=1e-6)
    assert [hosted_run["lambda_hat"][-1], hosted_run["b_hat"][-1]] == pytest.approx([11, 6], abs=1e-3)


@pytest.mark.parametrize(
    "values, message",
    [
        ({"plant_b": -1}, "plant.b must be positive, got -1"),
        ({"barrier_beta": 0.5}, "kappa entry 1 must exceed 42"),
        ({"controller_c": 2}, "controller.c must be at least"),
        ({"identifier_b0": 9}, "outside b_bounds"),
        ({"plant_epsilon": 0.13}, "has not converged"),
    ],
)
def test_a_bad_value_is_an_error_with_a_message(folder, values, message):
    with pytest.raises(b.InputError, match=message):
        Diagram(f=FMUBlock(folder / "closed_loop.fmu", parameters=values)).simulate(1, 0.01)


def test_a_late_override_is_refused(folder, tmp_path):
    with hosted(folder / "closed_loop.fmu", tmp_path) as (loop,), pytest.raises(fmpy.fmi1.FMICallException):
        loop.initialize()["plant_b"] = 6


@pytest.mark.parametrize(
    "kind, interface", [("fmi2", "CoSimulation"), ("fmi2", "ModelExchange"), ("pythonfmu", "CoSimulation")]
)
def test_the_barrier_latches_an_input_that_comes_after_initialization(exported, tmp_path, kind, interface):
    with hosted(exported(kind) / "barrier.fmu", tmp_path, fmi_type=interface) as (barrier,):
        barrier["Y_1"] = -1000  # a placeholder for which κ would be too small
        barrier.initialize()["Y_1"] = -4
        assert barrier["sigma"] == 5
        barrier.fmu.setTime(0.5) if interface == "ModelExchange" else barrier.fmu.doStep(0, 0.5)
        barrier["Y_1"] = 3
        assert barrier["sigma"] == pytest.approx(5 * np.exp(-3))


# 5. Steps


@pytest.mark.parametrize("step", [1 / 60, 0.3, 7e-4])
def test_any_communication_step(folder, step):
    count = round(1.2 / step)
    result = fmpy.simulate_fmu(folder / "closed_loop.fmu", stop_time=count * step, output_interval=step)
    expected = Scenario("case1-unsafe", {"simulation.stop": 1.3}).run()
    assert len(result) == count + 1
    np.testing.assert_allclose(result["y1"], np.interp(result["time"], expected.time, expected["plant.y1"]), atol=0.02)
    np.testing.assert_allclose(result["b_hat"], np.where(result["time"] < 0.5 - 1e-9, 7, 5), atol=1e-3)


@pytest.mark.parametrize("backend", ["native", "pythonfmu"])
def test_sampled_blocks_keep_their_own_clock(tmp_path, backend):
    path = export_fmu(Diagram(d=decay().every(2)), tmp_path / "slow.fmu", step=0.01, backend=backend)
    assert fmpy.read_model_description(path).modelExchange is None
    result = fmpy.simulate_fmu(path, stop_time=0.5, output_interval=1 / 60)
    np.testing.assert_allclose(result["d_y"], np.exp(-0.02 * np.floor(result["time"] / 0.02 + 1e-9)), rtol=1e-8)


def test_the_switch_of_m_is_a_time_event(tmp_path):
    path = export_fmu(b.Delta(M=8, c=1, M_early=1, t_M=0.3), tmp_path / "d.fmu", inputs={"sign": 1})
    result = fmpy.simulate_fmu(path, fmi_type="ModelExchange", output_interval=0.5, start_values={"t_M": 0.123})
    assert result["delta"][result["time"] == 0.123] == pytest.approx(np.array([1, 8]) * np.exp(-0.123))


# 6. Feedthrough


def test_dependencies_are_declared_per_port(folder):
    def reads(name):
        outputs = fmpy.read_model_description(folder / f"{name}.fmu").outputs
        return {u.variable.name: {d.name for d in u.dependencies if d.causality == "input"} for u in outputs}

    assert set().union(*reads("plant").values(), *reads("identifier").values()) == set()
    assert reads("delta") == {"delta": {"sign"}}
    assert reads("control_system")["b_hat"] == set()
    assert {"delta", "b_hat"} < reads("controller")["U"]


def test_native_dependencies_are_exact(exported):
    description = fmpy.read_model_description(exported("fmi2") / "plant.fmu")
    needs = {u.variable.name: [d.name for d in u.dependencies] for u in description.outputs + description.derivatives}
    assert needs["y1"] == needs["Y_1"] == ["plant_state_1"]
    assert needs["der_plant_state_1"] == ["plant_state_2"]
    assert {u.variable.name: [d.name for d in u.dependencies] for u in description.initialUnknowns}["Y_2"] == ["Y0_2"]


# 7. Paths (every exported and unpacked folder above has a space, a % and an accent too)


def test_an_awkward_temporary_folder(tmp_path):
    (scratch := tmp_path / "tmp é 5%").mkdir()
    code = (
        "from helpers import *\n"
        "for e in ('fmu', 'pythonfmu'): print(Diagram(d=decay()).simulate(1, 0.01, engine=e)['d.y'][-1])"
    )
    environment = (
        os.environ | dict.fromkeys(("TMPDIR", "TEMP"), str(scratch)) | {"SAFECASCADE_CACHE": str(tmp_path / "é %")}
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT / "tests", env=environment, capture_output=True, check=True
    )
    assert list(map(float, done.stdout.split())) == pytest.approx([np.exp(-1)] * 2)
    assert list(scratch.iterdir()) == []


def test_the_closed_loop_matches_the_reference(folder):
    description = fmpy.read_model_description(folder / "closed_loop.fmu")
    assert [u.variable.name for u in description.outputs] == [
        "y1",
        "y2",
        "U",
        "h",
        "sigma",
        "delta",
        "lambda_hat",
        "b_hat",
        "min_h",
        "min_h_overall",
        "h_owed",
    ]
    for interface, tolerance in [("CoSimulation", 2e-2), ("ModelExchange", 1e-4)][
        : 1 + bool(description.modelExchange)
    ]:
        result = fmpy.simulate_fmu(folder / "closed_loop.fmu", fmi_type=interface)
        assert result["time"][-1] == 4
        assert y1_error(result["time"], result["y1"], "case1-unsafe") < tolerance
