"""Values on their way to and from an FMU: what users give, and the C types that the FMU takes."""

import ctypes
import itertools
import os
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, InputError, array, suggest

from ._description import Variable

#: FMI 2's own types. Those of FMI 3, such as "UInt16", are NumPy's in lower case.
_FMI2_TYPES = {"Real": np.float64, "Integer": np.int32, "Boolean": np.int32}


class Batch:
    """Variables of one type, which one call gets or sets, and the memory for their values."""

    def __init__(self, variables: Sequence[Variable], version: int) -> None:
        first = variables[0]
        self.name, self.is_structural = first.name, first.causality == "structuralParameter"
        self.type = ("Integer" if version == 2 else "Int64") if first.type == "Enumeration" else first.type
        self.references = (ctypes.c_uint * len(variables))(*(variable.reference for variable in variables))
        self.size = sum(variable.size for variable in variables)
        self.dtype: np.dtype[Any] = np.dtype(object)
        if first.is_number:
            self.dtype = np.dtype(
                _FMI2_TYPES[self.type] if version == 2 else self.type.lower().replace("boolean", "bool")
            )
        self.values = np.zeros(self.size, self.dtype)
        self.address = ctypes.c_void_p(self.values.ctypes.data)

    def converted(self, values: Any) -> NDArray[Any]:
        """A flat array that fits the FMU's type. Integers are rounded, and anything but 0 is true."""
        values = np.ravel(values)
        if self.type == "Boolean":
            values = values != 0
        elif self.dtype.kind != "f":
            values, limits = np.rint(values), np.iinfo(self.dtype)
            # max + 1 is a power of two, and so is exact as a float where max is not.
            for value in values[~((values >= limits.min) & (values < float(limits.max + 1)))]:
                raise InputError(f"{self.name} is of the type {self.type}, which cannot hold {value:g}")
        return values


def batches(variables: Sequence[Variable], version: int) -> list[Batch]:
    """The variables in their order, in as few calls as their types allow."""
    return [Batch(list(alike), version) for _, alike in itertools.groupby(variables, lambda variable: variable.type)]


def start_of(variable: Variable) -> Array | None:
    """The start value of a numeric variable, if it has a finite one that fills its shape."""
    words = [{"true": "1", "false": "0"}.get(word, word) for word in (variable.start or "").split()]
    try:
        values = np.array(words, dtype=float)
    except ValueError:
        return None
    if not variable.size or len(values) not in (1, variable.size) or not np.isfinite(values).all():
        return None
    return np.resize(values, variable.shape)


def numbers_for(variable: Variable, given: Any) -> Array:
    """What a user gave for a numeric variable, as floats of its shape."""
    cells = np.array(given, dtype=object)
    values = array(variable.name, np.reshape([_number(variable, c) for c in cells.flat], cells.shape).tolist())
    if values.shape != variable.shape and not (values.size == variable.size == 1):
        expected = f"have shape {variable.shape}" if variable.shape else "be one number"
        raise InputError(f"{variable.name} must {expected}, got shape {values.shape}")
    if not variable.is_real:
        allowed = [0, 1] if variable.type == "Boolean" else list(variable.items.values())
        for value in values[~np.isin(values, allowed) if allowed else values != np.rint(values)].flat:
            expected = f"one of {', '.join(map(str, variable.items or (False, True)))}" if allowed else "a whole number"
            raise InputError(f"{variable.name} must be {expected}, got {value:g}")
    return values.reshape(variable.shape)


def _number(variable: Variable, cell: Any) -> Any:
    if isinstance(cell, str) and variable.items:
        if cell not in variable.items:
            raise InputError(f"{variable.name} cannot be {cell!r}: {suggest(cell, variable.items)}")
        return variable.items[cell]
    if isinstance(cell, bool | np.bool_) and variable.type == "Boolean":
        return float(cell)
    if isinstance(cell, str | bool | list | tuple | type(None)):
        raise InputError(f"{variable.name} must be a number, got {reprlib.repr(cell)}")
    if isinstance(cell, int | np.integer) and not variable.is_real and abs(int(cell)) > 2**53:
        raise InputError(f"{variable.name} is {cell}, but a block holds whole numbers exactly only up to 2^53")
    return cell


def texts_for(variable: Variable, given: Any) -> list[bytes]:
    """What a user gave for a String or Binary variable, as the bytes of each element."""
    cells = list(np.array(given, dtype=object).flat)
    if len(cells) != variable.size:
        raise InputError(f"{variable.name} takes {variable.size} of the type {variable.type}, got {len(cells)}")
    if variable.type == "Binary":
        if not all(isinstance(cell, bytes) for cell in cells):
            raise InputError(f"{variable.name} must be bytes, got {reprlib.repr(given)}")
        return cells
    if not all(isinstance(cell, str | os.PathLike) and "\0" not in str(cell) for cell in cells):
        raise InputError(f"{variable.name} must be a string without a null character, got {reprlib.repr(given)}")
    return [str(cell).encode(errors="surrogateescape") for cell in cells]
