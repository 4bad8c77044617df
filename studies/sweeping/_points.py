"""The values that a sweep tries."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import InputError, integer, limits, suggest
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.runs import Row


class Points:
    """Each point of a grid, so many times over with values that are drawn. The last axis changes fastest."""

    def __init__(self, system: Recipe | Diagram, vary: Mapping[str, Any], samples: int | None, seed: int) -> None:
        self.keys = _keys(system, vary)
        axes = {key: values for key, values in vary.items() if not hasattr(values, "rvs")}
        for key, values in axes.items():
            if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
                raise InputError(f"vary: {key} needs a list of values or a distribution of scipy.stats, got {values!r}")
        if (len(axes) < len(vary)) != (samples is not None):
            raise InputError("samples and distributions go together: give both or neither")
        draws = integer("samples", 1 if samples is None else samples, 1, limits.SWEEP_RUNS)
        self._count = repeats = math.prod(map(len, axes.values())) * draws
        limits.at_most(self._count, limits.SWEEP_RUNS, "the count of runs in the sweep", "vary fewer values")
        generator = np.random.default_rng(integer("seed", seed, 0, 2**53))
        #: For each key, its values and for how many runs in a row each of them holds.
        self._columns: list[tuple[list[Any] | NDArray[Any], int]] = []
        for key, values in vary.items():
            if key in axes:
                repeats //= len(values)
                self._columns.append(([np.asarray(value).tolist() for value in values], repeats))
            else:
                self._columns.append((np.asarray(values.rvs(size=self._count, random_state=generator)), 1))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, run: int) -> Row:
        return [
            values[run // repeats % len(values)] if isinstance(values, list) else values[run].tolist()
            for values, repeats in self._columns
        ]

    def column(self, key: str) -> list[Any]:
        values, repeats = self._columns[self.keys.index(key)]
        if not isinstance(values, list):
            return list(values.tolist())
        return [value for value in values for _ in range(repeats)] * (self._count // (repeats * len(values)))

    @property
    def identity(self) -> list[Any]:
        """Short, and equal only for the same points."""
        columns = [
            (values if isinstance(values, list) else hashlib.sha256(values.tobytes()).hexdigest(), repeats)
            for values, repeats in self._columns
        ]
        return [self.keys, self._count, columns]


def _keys(system: Recipe | Diagram, vary: Mapping[str, Any]) -> list[str]:
    if isinstance(system, Recipe):
        keys = [system.spelling(key) for key in vary]
    else:
        keys = list(vary)
        for key in set(keys) - set(system.parameters):
            raise InputError(f"there is no parameter {key}: {suggest(key, system.parameters)}")
    if not keys or len(set(keys)) < len(keys):
        raise InputError('vary must name one or more keys, each once, as in {"plant.b": [3, 5, 7]}')
    for key in keys:
        if (whole := key.partition("[")[0]) != key and whole in keys:
            raise InputError(
                f"vary names {whole} and also its element {key}, so one would overwrite the other: keep one"
            )
    return keys
