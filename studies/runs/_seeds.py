"""Repeating a run with other noise, and the statistics of the repeats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from safecascade.blocks.general import Noise
from safecascade.core import unwrapped
from safecascade.diagrams.model import Model

from ._table import NUMBERS, Table

#: A column's name with this ending is that of its standard deviation.
SPREAD = "_std"
#: Each repeat moves every seed on by this much, so that blocks with neighbouring seeds never share their noise.
_STRIDE, _SEEDS = 10_007, 2**31 - 1
_WORST_FIRST = ("diverged", "unsafe", "failed", "undecided", "safe", None)


def reseeded(model: Model, repeat: int) -> Model | None:
    """The model with the noise of this repeat; None if it has no noise. Repeat 0 has the model's own."""
    noises = {
        name: block.with_parameters(seed=(block.parameters["seed"] + _STRIDE * repeat) % _SEEDS)
        for name, block in model.blocks.items()
        if isinstance(unwrapped(block), Noise)
    }
    return replace(model, blocks={**model.blocks, **noises}) if noises else None


def worst_first(summary: Mapping[str, Any]) -> tuple[int, float]:
    """A key that sorts runs by their verdict, and then by their least h."""
    least = summary.get("min_h")
    return _WORST_FIRST.index(summary.get("verdict")), -math.inf if least is None else least


def over_seeds(runs: Table) -> Table:
    """One row for the neighbouring rows that differ only in their last key, the seed.

    It has the worst run's verdict, and the mean and the standard deviation of each number that all its runs have.
    """
    numbers = [*NUMBERS, *runs.extras]
    shares = ["runs", "safe_share", "undecided_share"]
    table = Table(runs.keys[:-1], [*runs.extras, *shares, *(name + SPREAD for name in numbers)])
    for keys, rows in groupby(runs, lambda row: row[: len(table.keys)]):
        repeats = [dict(zip(runs.columns, row, strict=True)) for row in rows]
        worst, verdicts = min(repeats, key=worst_first), [repeat["verdict"] for repeat in repeats]
        means, spreads = zip(*(_statistics([repeat[name] for repeat in repeats]) for name in numbers), strict=True)
        summary = worst | dict(zip(numbers, means, strict=True)) | {"warnings": filter(None, [worst["warnings"]])}
        counts = [verdicts.count(each) / len(verdicts) if any(verdicts) else None for each in ("safe", "undecided")]
        table.add(keys, summary, [*means[len(NUMBERS) :], len(repeats), *counts, *spreads])
    return table


def _statistics(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """A mean over only some runs would flatter: those that never recover have no recovery time."""
    if None in values:
        return None, None
    if len(set(values)) == 1:
        return values[0], 0.0
    with np.errstate(all="ignore"):
        return float(np.mean(np.array(values))), float(np.std(np.array(values), ddof=1))
