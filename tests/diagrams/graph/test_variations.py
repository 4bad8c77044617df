"""The quick way to a model with other values gives what the plain way gives."""

import numpy as np
import pytest

from safecascade import Scenario
from safecascade import blocks as b
from safecascade.diagrams.graph import Variations, flatten

LOOP = Scenario("case1-unsafe").diagram().insert("plant.Y", late=b.Delay(0.002, step=1e-3))


@pytest.mark.parametrize(
    "values",
    [{}, {"plant.b": 4, "delta.M": 10}, {"plant.Y0": [3, 1]}, {"barrier.t_a": 0.7}, {"late.time": 0.001}]
    + [{key: 1.1 * LOOP.parameters[key]} for pair in flatten(LOOP).ties.items() for key in pair],
    ids=str,
)
def test_the_same_parameters_ties_and_requirements(values):
    quick, plain = Variations(LOOP).with_parameters(values), flatten(LOOP.with_parameters(values))
    for name, block in plain.blocks.items():
        np.testing.assert_equal(dict(quick.blocks[name].parameters), dict(block.parameters))
    assert (quick.ties, quick.requirements, quick.signals) == (plain.ties, plain.requirements, plain.signals)


@pytest.mark.parametrize("values", [{"plant.bb": 1}, {"plnt.b": 1}, {"plant.b": -1}, {"plant.Y0": [1, 2, 3]}], ids=str)
def test_the_same_errors(values):
    with pytest.raises(b.InputError) as plain:
        LOOP.with_parameters(values)
    with pytest.raises(b.InputError) as quick:
        Variations(LOOP).with_parameters(values)
    assert str(quick.value) == str(plain.value)
