"""What every layer stands on: the block contract, ports, grids, errors, logic that also works on symbols, files."""

from . import limits
from ._block import NEVER, Block, Equation, Names, Output, Parameter, as_vector, identifier
from ._errors import EndOfRun, GuaranteeWarning, InputError, TraceError, WiringError, attribute, blaming, suggest
from ._files import PathLike, atomic, render, shipped, together, write_csv, write_json, write_text
from ._grid import (
    DEFAULT_GRID,
    Grid,
    fastest_rate,
    interpolation,
    laplacian,
    modes,
    moment_rate,
    quadrature,
    second_derivative,
    spline,
)
from ._logic import Symbolic, cached, describe, require, require_positive, when
from ._names import plain
from ._ports import SCALAR, Field, Scalar, Signal, Vector, mismatch, signal_of
from ._progress import progress_bar
from ._slow import unwrapped
from ._state import StateLayout
from ._surroundings import Guard, LinearDynamics, Surroundings
from ._values import Array, Value, array, choice, integer, number, paper_matrix, positive, vector, whole_steps

__all__ = [
    "DEFAULT_GRID", "NEVER", "SCALAR", "Array", "Block", "EndOfRun", "Equation", "Field", "Grid", "GuaranteeWarning",
    "Guard", "InputError", "LinearDynamics", "Names", "Output", "Parameter", "PathLike", "Scalar", "Signal",
    "StateLayout", "Surroundings", "Symbolic", "TraceError", "Value", "Vector", "WiringError", "array", "as_vector",
    "atomic", "attribute", "blaming", "cached", "choice", "describe", "fastest_rate", "identifier", "integer",
    "interpolation", "laplacian", "limits", "mismatch", "modes", "moment_rate", "number", "paper_matrix", "plain",
    "positive", "progress_bar", "quadrature", "render", "require", "require_positive", "second_derivative", "shipped",
    "signal_of", "spline", "suggest", "together", "unwrapped", "vector", "when", "whole_steps", "write_csv",
    "write_json", "write_text",
]  # fmt: skip
