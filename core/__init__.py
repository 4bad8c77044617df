"""What every layer stands on: the block contract, ports, grids, errors, logic that also works on symbols, files."""

from . import limits
from ._block import (
    NEVER,
    Block,
    Equation,
    Names,
    Output,
    Parameter,
    are_twins,
    as_vector,
    identifier,
    named_values,
    runge_kutta_piece,
)
from ._errors import (
    BlowUp,
    EndOfRun,
    GuaranteeWarning,
    InputError,
    TraceError,
    WiringError,
    attribute,
    blaming,
    suggest,
)
from ._exponential import exponential_changes
from ._grid import DEFAULT_GRID, Grid, interpolation, laplacian, quadrature, spline
from ._logic import SMOOTH, Symbolic, cached, describe, require, require_positive, smooth, trying, when
from ._ports import SCALAR, Field, Scalar, Signal, Vector, mismatch, signal_of
from ._slow import unwrapped
from ._state import StateLayout
from ._surroundings import Guard, LinearDynamics, Surroundings
from ._values import Array, Value, array, as_numpy, choice, integer, number, positive, vector, whole_steps
from .files import PathLike, atomic, plain, progress_bar, render, shipped, together, write_csv, write_json, write_text

__all__ = [
    "DEFAULT_GRID", "NEVER", "SCALAR", "SMOOTH", "Array", "Block", "BlowUp", "EndOfRun", "Equation", "Field", "Grid",
    "GuaranteeWarning", "Guard", "InputError", "LinearDynamics", "Names", "Output", "Parameter", "PathLike", "Scalar",
    "Signal", "StateLayout", "Surroundings", "Symbolic", "TraceError", "Value", "Vector", "WiringError", "are_twins",
    "array", "as_numpy", "as_vector", "atomic", "attribute", "blaming", "cached", "choice", "describe",
    "exponential_changes", "identifier", "integer", "interpolation", "laplacian", "limits", "mismatch", "named_values",
    "number", "plain", "positive", "progress_bar", "quadrature", "render", "require", "require_positive",
    "runge_kutta_piece", "shipped", "signal_of", "smooth", "spline", "suggest", "together", "trying", "unwrapped",
    "vector", "when", "whole_steps", "write_csv", "write_json", "write_text",
]  # fmt: skip
