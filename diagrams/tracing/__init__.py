"""From NumPy functions to CasADi, C and a cached library."""

from . import toolchain
from ._agreement import begin, verify
from ._cache_key import structure
from ._executors import Interpreter, Machine, Native
from ._program import Program
from .toolchain import cache_folder

__all__ = ["Interpreter", "Machine", "Native", "Program", "begin", "cache_folder", "structure", "toolchain", "verify"]
