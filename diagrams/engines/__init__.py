"""The python, continuous and compiled engines, and the one driver over them."""

from ._batch import head_start, simulate_batch
from ._driver import ENGINES, simulate
from ._python import PythonEngine

__all__ = ["ENGINES", "PythonEngine", "head_start", "simulate", "simulate_batch"]
