"""From the blocks' NumPy functions to CasADi, C and a cached library.

symbols/          arrays of symbols that behave as NumPy's do
_symbolic_runner  the runner on those symbols, which says why a block cannot be traced
_trace            every function of a run, as CasADi expressions
_switches         the switching functions of its comparisons; _switching evaluates them for a run in Python
_program          the expressions as functions over one flat memory
_c_source         those functions in C, with _straight_line; `toolchain` builds it
_executors        a program with its memory, run as C or by CasADi
_agreement        the comparison of a trace with its Python
_cache_key        all that a block's trace has read; _watch tells whether any of that has changed
_structure        those keys for a whole model, which say when its trace can be used again
"""

from . import toolchain
from ._agreement import Comparison, verify
from ._executors import Interpreter, Machine, Native
from ._program import Program
from ._structure import structure
from ._switches import Switch
from ._switching import Switching
from ._symbolic_runner import untraceable
from .toolchain import cache_folder

__all__ = [
    "Comparison",
    "Interpreter",
    "Machine",
    "Native",
    "Program",
    "Switch",
    "Switching",
    "cache_folder",
    "structure",
    "toolchain",
    "untraceable",
    "verify",
]
