"""Turn what users pass into finite floats and arrays, or say why not."""

import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import limits
from ._errors import InputError, suggest

Array: TypeAlias = NDArray[np.float64]
#: A float or an array in a run, or its symbolic stand-in while a block is traced.
Value: TypeAlias = Any
#: The abstract class comes last, as it is slow to ask.
_REAL = (float, int, numbers.Real)


def as_numpy(value: Value) -> Value:
    """Python's floats and booleans as NumPy's, so that they behave as in a trace: `~(2.0 > 1)` is −2, which is true."""
    kind = type(value)
    return np.float64(value) if kind is float else np.bool_(value) if kind is bool else value


def number(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise InputError(f"{name} must be a number, got {reprlib.repr(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} is {'NaN' if math.isnan(result) else 'infinite'}: give a finite number")
    return result


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, got {result:g}")
    return result


def integer(name: str, value: object, least: int, most: int) -> int:
    result = number(name, value)
    if result != int(result) or result < least:
        raise InputError(f"{name} must be a whole number from {least} up, got {result:g}")
    limits.at_most(result, most, name, "lower it")
    return int(result)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} cannot be {reprlib.repr(value)}: {suggest(str(value), options)}")
    return value


def array(name: str, value: object) -> Array:
    """A read-only copy, of any shape."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and np.isfinite(value).all():
        result = np.array(value, dtype=float)
    else:
        try:
            cells = np.array(value, dtype=object)
        except ValueError:
            cells = None
        if cells is None or any(isinstance(cell, list | tuple | np.ndarray) for cell in cells.flat):
            raise InputError(f"{name} has rows of different lengths: give every row as many numbers")
        result = np.array([number(name, cell) for cell in cells.flat]).reshape(cells.shape)
    result.flags.writeable = False
    return result


def vector(name: str, value: object, size: int | None = None, meaning: str = "") -> Array:
    result = np.atleast_1d(array(name, value))
    if result.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, got shape {result.shape}")
    if size is not None and len(result) != size:
        raise InputError(f"{name} must have length {size}{meaning and f' ({meaning})'}, got {len(result)}")
    return result


def whole_steps(name: str, duration: float, step: float) -> int:
    """How many steps make up the duration; one that is no multiple of the step is refused."""
    limits.at_most(duration / step, limits.STEPS, f"{name} / step", "take longer steps, or fewer")
    count = round(duration / step)
    if count < 1 or abs(duration / step - count) > 1e-9 * count:
        count = math.ceil(duration / step)
        raise InputError(
            f"{name} = {duration:g} is not a whole number of steps of {step:g}: "
            f"make it {count * step:.15g}, or the step {duration / count:.15g}"
        )
    return count
