from pathlib import Path

import numpy as np

from safecascade.blocks import FunctionBlock, Vector
from safecascade.diagrams import Diagram, Scenario

ROOT = Path(__file__).parents[1]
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
