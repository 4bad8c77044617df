"""Arrays of symbols that behave as NumPy's arrays do, or refuse.

A `Tracer` stands in for an array while a block's function runs, and a `Tape` records what is done to it. The other
modules are tables, built on _primitives, which give NumPy's functions their traced forms. They register when imported.
"""

from . import _algebra, _control, _elementwise, _linear_systems, _moves, _piecewise, _reductions  # noqa: F401
from ._aliases import Aliases
from ._tape import FAST, STATE, TIME, UNBOUNDED, Check, Choice, Relation, Tape, Untraceable, simplifying
from ._tracer import FUNCTIONS, UFUNCS, Tracer, is_traced, lift, symbol

__all__ = [
    "FAST",
    "FUNCTIONS",
    "STATE",
    "TIME",
    "UFUNCS",
    "UNBOUNDED",
    "Aliases",
    "Check",
    "Choice",
    "Relation",
    "Tape",
    "Tracer",
    "Untraceable",
    "is_traced",
    "lift",
    "simplifying",
    "symbol",
]
