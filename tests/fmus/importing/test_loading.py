"""Finding and loading the binary: other processors, and several threads."""

import os
import platform
import sys
from concurrent.futures import ThreadPoolExecutor

import fmpy
import pytest
from hosting import altered

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock

DECAY = {
    "variables": "state x=1; parameter k=1; output y()",
    "interfaces": "ModelExchange",
    "derivatives": 'dx[0] = -$k * $x; if ($k > 7) { say(ERROR, "k is %g", $k); return ERROR; }',
    "outputs": "$y = -log($x);",
}


@pytest.mark.skipif(sys.platform != "linux", reason="names the folders of Linux")
@pytest.mark.parametrize("version, folder", [(2, "aarch64-linux"), (2, "linux64"), (3, "aarch64-linux")])
def test_the_folders_of_an_arm_machine(make_fmu, monkeypatch, tmp_path, version, folder):
    """Only the processor's name is pretended. FMPy has no CVode for ARM Linux, so none may be needed."""
    path = make_fmu(version=version, **DECAY)
    binary = {f"binaries/{folder}/m.so": path.with_name("m.so").read_bytes()}
    path = altered(path, tmp_path / "arm.fmu", keep=lambda name: "binaries" not in name, **binary)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setitem(sys.modules, "fmpy.sundials", None)
    monkeypatch.setattr(fmpy, "platform", "one without the logging proxy")
    assert Diagram(f=FMUBlock(path)).simulate(1, 1)["f.y"][-1] == pytest.approx(1)


def test_threads_keep_their_values_their_messages_and_the_working_directory(make_fmu, monkeypatch):
    loop = Diagram(f=FMUBlock(make_fmu(**DECAY)))
    monkeypatch.setattr(os, "chdir", lambda path: pytest.fail("other threads would lose their relative paths"))

    def outcome(k):
        try:
            return round(loop.with_parameters({"f.k": k}).simulate(0.5, 0.25)["f.y"][-1] * 2, 4)
        except b.InputError as error:
            return str(error).split(": ")[-1].split(" (")[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(outcome, [*range(12)] * 3)) == [*range(8), *(f"k is {k}" for k in range(8, 12))] * 3
