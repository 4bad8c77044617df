import numpy as np
import pytest

from safecascade import Diagram
from safecascade.blocks import FunctionBlock, InputError, StateLayout

STATE = StateLayout(position=2, clock=(), table=(2, 2))


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_named_parts_move_as_their_equations_say(engine):
    def derivative(t, x, u, p):
        state = STATE.unpack(x)
        return STATE.pack(clock=1, table=np.eye(2) * state.clock, position=[1, 2 * state.clock])

    block = FunctionBlock(x0=np.zeros(STATE.size), derivative=derivative, outputs={"x": lambda t, x, u, p: x})
    assert Diagram(b=block).simulate(3, 1, engine=engine)["b.x"][-1] == pytest.approx([3, 9, 3, 4.5, 0, 0, 4.5])


@pytest.mark.parametrize(
    "parts, message",
    [({"clok": 0}, "did you mean clock"), ({}, "lacks clock"), ({"clock": [1, 2]}, r"shape \(2,\), but \(\)")],
)
def test_refusals(parts, message):
    with pytest.raises(InputError, match=message):
        STATE.pack(position=np.zeros(2), table=np.eye(2), **parts)
