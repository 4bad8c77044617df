import re
import shlex
from pathlib import Path

import numpy as np

from safecascade.blocks import FunctionBlock, Vector
from safecascade.diagrams import Diagram, Scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "tests" / "reference"
A = [[0, 1], [2, -1]]
PRESETS = ["case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe"]
LOOPS = [(name, adaptive) for name in [*PRESETS, "third-order"] for adaptive in (False, True)]
LOOPS += [("set-point", False), ("wavy-boundary", False)]
PAPER_SCHEME = {"grid.scheme": "finite-difference", "plant.stepper": "euler"}
NOMINAL = {"identifier.enabled": False}


def scenario(name, adaptive=True, changes=None):
    return Scenario(REFERENCE / f"{name}.toml", {"identifier.enabled": adaptive, **(changes or {})})


def y1_error(time, y1, name, adaptive=True):
    """Relative to the reference's peak, at those of its times that the run covers."""
    table = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    expected, covered = table["y1_adaptive" if adaptive else "y1_nominal"], table["time"] <= time[-1] + 1e-9
    return np.abs(np.interp(table["time"], time, y1) - expected)[covered].max() / np.abs(expected).max()


def assert_agree(result, expected, tolerance=1e-9):
    assert list(result) == list(expected)
    np.testing.assert_array_equal(result.time, expected.time)
    for name, values in expected.items():
        errors = np.abs(result[name] - values).max(axis=0)
        assert np.all(errors <= tolerance * np.abs(values).max(axis=0)), name


def decay(rate=1.0, x0=1.0):
    return FunctionBlock(
        x0=[x0],
        parameters={"rate": rate},
        derivative=lambda t, x, u, p: -p.rate * x,
        outputs={"y": lambda t, x, u, p: x[0]},
    )


def applied(function):
    """A diagram in which `f.y` is the function of a moving vector of three."""
    source = FunctionBlock(outputs={"v": lambda t, x, u, p: np.array([0.3 + t, np.cos(9 * t) - 0.4, 1.5 - 4 * t])})
    block = FunctionBlock(inputs={"v": Vector(3)}, outputs={"y": lambda t, x, u, p: function(u.v)})
    return Diagram(source=source, f=block).connect("source.v", "f.v")


def fenced(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run_page(text, cli, capsys, skip=()):
    """A comment after a `print` is its output. A command's status is 0 unless its comment says "exits 2" or 3.

    A `toml` block that opens with the comment "# NAME.toml" is written to that file first.
    """
    names = {"__name__": "__main__"}
    blocks = re.findall(r"```(toml|console|python)\n(.*?)```", text, re.DOTALL)
    lines = [line for language, code in blocks if language == "console" for line in code.splitlines()]
    if all(line.partition("#")[0].strip() in skip for line in lines):
        blocks = [block for block in blocks if block[0] != "console"]
    for language, code in blocks:
        if language == "python":
            exec(code, names)
            assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
        elif language == "console":
            for line in code.splitlines():
                status, _, error = cli(*shlex.split(line, comments=True)[1:])
                assert status == int((re.findall(r"exits (\d)", line) or [0])[0]), f"{line}: {error}"
        elif file := re.match(r"# (\w+\.toml)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
