"""The C sources inside an FMU, as a host that compiles them meets them."""

import ctypes
import subprocess
import sys
from importlib import resources
from pathlib import Path

import fmpy
import pytest

from safecascade import blocks as b
from safecascade.diagrams.tracing import toolchain
from safecascade.fmus import export_fmu

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the symbols of ELF objects")


def listed_source(block, name, version, folder):
    unpacked = Path(fmpy.extract(export_fmu(block, folder / f"{name}.fmu", fmi=version), folder / name))
    (configuration,) = fmpy.read_model_description(unpacked).buildConfigurations
    (file,) = configuration.sourceFileSets[0].sourceFiles
    return unpacked / "sources" / file


def compiled(target, *arguments):
    subprocess.run([*toolchain.compiler(), "-fPIC", *arguments, "-o", target, "-lm"], check=True)
    return target


@pytest.mark.parametrize("version", [2, 3])
def test_two_fmus_link_into_one_program_under_their_prefixes(version, tmp_path):
    objects = []
    for name, block in {"first": b.Gain(2), "second": b.Saturation(1)}.items():
        objects.append(compiled(tmp_path / f"{name}.o", "-c", listed_source(block, name, version, tmp_path)))
        table = subprocess.run(["nm", "-g", "--defined-only", objects[-1]], capture_output=True, text=True, check=True)
        assert {line.split()[-1].partition(f"fmi{version}")[0] for line in table.stdout.splitlines()} == {f"{name}_"}
    both = ctypes.CDLL(compiled(tmp_path / "both.so", "-shared", *objects))
    assert hasattr(both, f"first_fmi{version}DoStep")
    assert hasattr(both, f"second_fmi{version}DoStep")


@pytest.mark.parametrize(
    "version, option",
    [
        (2, "-DFMI2_OVERRIDE_FUNCTION_PREFIX"),
        (3, "-DFMI3_OVERRIDE_FUNCTION_PREFIX"),
        (2, f"-I{resources.files('fmpy') / 'c-code'}"),
    ],
    ids=["override 2", "override 3", "the importer's own header"],
)
def test_an_importer_can_drop_the_prefix(version, option, tmp_path):
    source = listed_source(b.Gain(2), "first", version, tmp_path)
    assert hasattr(ctypes.CDLL(compiled(tmp_path / "plain.so", "-shared", option, source)), f"fmi{version}DoStep")
