"""A rod, an ODE and eight running integrals under fixed linear feedback, stepped by Euler's method.

Every tool is given these same right-hand sides, so that what differs is the tool's own cost.
"""

from types import ModuleType

import numpy as np
from scipy.linalg import solve_discrete_are

STEP, STEPS, CELLS = 1e-3, 5000, 20
NODES = np.arange(CELLS) / CELLS

_rod = CELLS**2 * (np.eye(CELLS, k=1) + np.eye(CELLS, k=-1)) + (10 - 2 * CELLS**2) * np.eye(CELLS)
_rod[0, 1] *= 2
DYNAMICS = np.block([[np.array([[0, 1], [2, -1]]), np.outer([0, 5], NODES == 0)], [np.zeros((CELLS, 2)), _rod]])
ENTRY = CELLS**2 * np.eye(CELLS + 2)[-1]
MOMENT = np.r_[0, 0, np.sin(np.pi * NODES) / CELLS]
START, NO_INTEGRALS = np.r_[10, 0, NODES**2 * np.sin(3 * np.pi * NODES)], np.zeros(8)


def _regulator() -> np.ndarray:
    F, G = np.eye(CELLS + 2) + STEP * DYNAMICS, STEP * ENTRY
    cost = solve_discrete_are(F, G[:, None], np.diag(np.r_[1, 1, np.full(CELLS, 1 / CELLS)]), [[1]])
    return -(G @ cost @ F) / (1 + G @ cost @ G)


GAIN = _regulator()


def rod_rate(x: np.ndarray, U: float) -> np.ndarray:
    return DYNAMICS @ x + ENTRY * U


def push(t: float, xp: ModuleType = np) -> float:
    return 3000.0 * xp.exp(-3.0 * t)


def feedback(x: np.ndarray, delta: float) -> float:
    return GAIN @ x + delta


def integrands(z: np.ndarray, x: np.ndarray, U: float, xp: ModuleType = np) -> np.ndarray:
    first, second, third = z[0], z[1], z[2]
    return xp.array(
        [MOMENT @ x, x[2], U, first * first, first * second, first * third, second * second, second * third]
    )
