"""A pythonfmu FMU carries the library that it was exported with."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hosting import altered

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock, export_fmu

HOST = """
import sys, fmpy
import safecascade  # the host's own, of another version
print(*(fmpy.simulate_fmu(path, stop_time=0.6)["y1" if "loop" in path else "y"][-1] for path in sys.argv[1:]))
print(safecascade.__version__, [name for name in sys.modules if name.startswith("safecascade.")])
"""


def test_it_runs_beside_another_version_of_the_library(exported, tmp_path):
    class Own(b.Block):
        def __init__(self):
            super().__init__(outputs={"y": b.Output(b.Scalar(), self.rising)})

        def rising(self, t, x, u, p):
            b.require(t < 1, "too late")  # `b` is a module of the library
            return 2 * t

    own = export_fmu(Own(), tmp_path / "own.fmu", backend="pythonfmu", step=0.1)
    loop = (exported("pythonfmu") / "closed_loop.fmu").read_bytes()
    (tmp_path / "loop.fmu").write_bytes(loop)
    (tmp_path / "safecascade.py").write_text("__version__ = '99'")
    command = [sys.executable, "-c", HOST, "own.fmu", "loop.fmu"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True, check=True)
    values, library = done.stdout.splitlines()
    here = Diagram(own=FMUBlock(own), loop=FMUBlock(tmp_path / "loop.fmu")).simulate(0.6, 1e-3)
    np.testing.assert_allclose(list(map(float, values.split())), [1.2, here["loop.y1"][-1]], rtol=1e-9)
    assert library == "99 []"


RELEASED_SCRIPT = """from pythonfmu import Fmi2Slave
from safecascade.fmus._slave import Slave, retain
retain(globals())
class Model(Slave, Fmi2Slave):
    pass
"""


@pytest.mark.parametrize(
    "resources, message",
    [
        ({"needs.json": json.dumps({"python": "2.7"})}, "needs Python 2.7"),
        (
            {
                "needs.json": json.dumps({"python": "3.11", "safecascade": "0.1.0"}),
                "slavemodule.txt": "safecascade_slave",
                "safecascade_slave.py": RELEASED_SCRIPT,
            },
            r"needs Python 3.11 and safecascade 0.1.0: install them, or export it again",
        ),
    ],
    ids=["another Python", "from version 0.1.0"],
)
def test_one_that_cannot_run_says_what_it_needs(resources, message, tmp_path):
    path = export_fmu(b.Constant(1), tmp_path / "one.fmu", backend="pythonfmu")
    files = {f"resources/{name}": content for name, content in resources.items()}
    with pytest.raises(b.InputError, match=message):
        Diagram(f=FMUBlock(altered(path, tmp_path / "old.fmu", keep=lambda n: n not in files, **files))).simulate(1, 1)
