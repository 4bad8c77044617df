"""What a fit is given: a model as a function of its unknowns, and the records to compare it with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array

#: What the input does between two rows of a log.
Between = Literal["linear", "held"]
#: A number for each unknown, by its key.
Values = Mapping[str, float]


class Observed(NamedTuple):
    """x′ = A x + B U + drift, and the sensors read C x. The first `load_order` states are the load's."""

    A: Array
    B: Array
    drift: Array
    C: Array
    load_order: int


class Unknown(NamedTuple):
    """A number to fit."""

    key: str
    guess: float
    #: What counts as a large change of it, given all values. None for a positive number, which is fitted by ratios.
    scale: Callable[[Values], float] | None = None


@dataclass(frozen=True)
class Record:
    """An unbroken stretch of a log."""

    name: str
    time: Array
    input: Array
    #: A column for each sensor, with NaN where it has no reading.
    readings: Array
    #: For each row, where the user finds it.
    lines: NDArray[np.int64]

    @cached_property
    def steps(self) -> tuple[Array, NDArray[np.intp]]:
        """The different lengths of steps, and which of them each step has. Even sampling has only a few."""
        lengths, kinds = np.unique(np.diff(self.time), return_inverse=True)
        return lengths, kinds

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.readings)

    @cached_property
    def alike(self) -> list[list[int]]:
        """The sensors, in sets that have their gaps in the same rows."""
        sets: dict[bytes, list[int]] = {}
        for sensor, column in enumerate(self.known.T):
            sets.setdefault(np.packbits(column).tobytes(), []).append(sensor)
        return list(sets.values())

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])


@dataclass(frozen=True)
class Problem:
    """Each record has its own unknown initial state and, with `offsets`, its own unknown offset for each sensor."""

    #: The model for some values, on a grid of so many intervals. It raises InputError for impossible values.
    model: Callable[[Values, int], Observed]
    unknowns: Sequence[Unknown]
    records: Sequence[Record]
    sensors: Sequence[str]
    #: The sensors, in sets that measure the same quantity and so are weighted alike.
    quantities: Sequence[Sequence[int]]
    intervals: int = 20
    offsets: bool = True
    #: None lets the records decide.
    between: Between | None = None
    #: How many modes of the rod have an unknown start, the slowest first. None is all of them.
    free_modes: int | None = None
