"""A linear block's motion within a step, against SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm

from safecascade.core import LinearDynamics
from safecascade.diagrams.safety.paths._linear_flow import LinearFlow, _carrying, _changes, swing_weights


@pytest.mark.parametrize("size", [1e-9, 0.05, 1, 30])
def test_the_exponentials_of_a_stack(size):
    F = size * np.random.default_rng(0).normal(size=(5, 6, 6))
    for ours, theirs in zip(_carrying(_changes(F, 0.3)), expm(0.3 * F), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())


@pytest.mark.parametrize("step", [1e-3, 0.1, 2, 10])
@pytest.mark.parametrize("seed", range(5))
def test_the_swing_of_a_batch_covers_the_true_path(seed, step):
    rng = np.random.default_rng(seed)
    F, row, z = np.zeros((6, 6)), rng.normal(size=4), np.r_[rng.normal(size=5), 1]
    F[:4] = 3 * rng.normal(size=(4, 6)) - np.eye(4, 6) * [1, 1, 10, 100, 0, 0]
    flow = LinearFlow(LinearDynamics(A=F[:4, :4], B=F[:4, 4:5], outputs={}, drift=F[:4, 5]), row, step)
    share = np.linspace(0, 1, 401) ** 3
    y = (expm(step * share[:, None, None] * F) @ z)[:, :4] @ row
    off_the_chord = np.abs(y - y[0] - share * (y[-1] - y[0]))[1:-1]
    assert np.all(off_the_chord <= (4 * share * (1 - share))[1:-1] * (swing_weights([[flow]])[0, 0] @ np.abs(z)))
