"""An engine that continues from a checkpoint gives the rows of an unbroken run."""

from contextlib import closing

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.engines._compiled import CompiledEngine
from safecascade.diagrams.engines._continuous import ContinuousEngine
from safecascade.diagrams.engines._python import PythonEngine
from safecascade.diagrams.graph import flatten


def rows(kind, diagram, key, step, steps, checkpoint=None):
    with closing(kind(flatten(diagram), [key], step, steps)) as engine:
        if checkpoint:
            engine.resume(checkpoint)
        engine.fill(table := np.empty((steps + 1 - engine.done, 1)))
        return table[:, 0], engine.checkpoint()


def busy():
    """It has a continuous state, sampled ones, a slow block, an update and an event."""
    total = b.FunctionBlock(
        inputs="u", x0=[0], update=lambda t, x, u, p: x + u.u, period=0.3, outputs={"y": lambda t, x, u, p: x[0]}
    )
    loop = Diagram(source=b.Step(0.65, initial=-1), lag=b.StateSpace(-1, 1, 1)).connect("source.y", "lag.u")
    path = {"noise": b.Noise(0.1), "total": total, "slow": b.Gain(2).every(4), "delay": b.Delay(0.2, step=0.1)}
    return loop.insert("source.y", **path, slew=b.RateLimiter(5))


@pytest.mark.parametrize("kind, tolerance", [(PythonEngine, 0), (CompiledEngine, 0), (ContinuousEngine, 1e-9)])
@pytest.mark.parametrize("pause", [6, 7], ids=["at an update", "between updates"])
def test_a_paused_run_goes_on_as_an_unbroken_one(kind, tolerance, pause):
    whole, _ = rows(kind, busy(), "lag.y", 0.1, 15)
    _, checkpoint = rows(kind, busy(), "lag.y", 0.1, pause)
    rest, _ = rows(kind, busy(), "lag.y", 0.1, 15, checkpoint)
    np.testing.assert_allclose(rest, whole[pause:], rtol=0, atol=tolerance)


def test_the_adaptive_loop_goes_on_exactly():
    loop = Scenario("case1-unsafe").diagram()
    whole, _ = rows(PythonEngine, loop, "controller.U", 1e-3, 1100)
    _, checkpoint = rows(PythonEngine, loop, "controller.U", 1e-3, 730)
    np.testing.assert_array_equal(rows(PythonEngine, loop, "controller.U", 1e-3, 1100, checkpoint)[0], whole[730:])


def test_a_checkpoint_of_other_blocks_is_refused():
    _, checkpoint = rows(PythonEngine, busy(), "lag.y", 0.1, 5)
    with pytest.raises(b.InputError, match="the block delay is not as in the saved run"):
        rows(PythonEngine, busy().swap(delay=b.Gain(1)), "lag.y", 0.1, 9, checkpoint)
