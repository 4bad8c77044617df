"""The numbers that a user wants of each run, beside those of its summary."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from safecascade.core import InputError
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result

#: A function of a run's result that gives one number.
Metric: TypeAlias = Callable[[Result], float]


class Metrics:
    """The user's metrics, and the signals to keep.

    A diagram with no requirement has no summary to speak of. Unless the user asks for other numbers, it gets the last
    value and the peak of each exposed output, or else of each scalar one.
    """

    def __init__(self, model: Model, given: Mapping[str, Metric] | None, keep: str | Iterable[str]) -> None:
        if given is not None and not (isinstance(given, Mapping) and all(map(callable, given.values()))):
            raise InputError('metrics must map names to functions of a result, as in {"top": lambda r: r["a.y"].max()}')
        self.keep = list(dict.fromkeys([keep] if isinstance(keep, str) else keep))
        for name in self.keep:
            model.resolve(name)
        self.given = list((given or {}).values())
        self.names, self._functions = [str(name) for name in given or {}], list(self.given)
        if given is None and not (model.requirements or model.doubt):
            scalars = [key for key in _recorded(model) if not model.signals[model.resolve(key)].shape]
            for key in self.keep or list(model.outputs) or scalars or _recorded(model):
                self.names += [f"final {key}", f"peak {key}"]
                self._functions += [partial(_final, key), partial(_peak, key)]

    def record(self, model: Model, *, everything: bool = False) -> list[str]:
        """What a run must record. A metric may read any output that a run records by default."""
        kept = [name for name in self.keep if name in model.signals or name in model.aliases]
        return list(dict.fromkeys([*_recorded(model), *kept])) if everything or self._functions else kept

    def of(self, result: Result) -> tuple[dict[str, Any], list[float | None]]:
        """The summary and the metrics. A metric that fails is empty, and the summary's warnings say why."""
        summary = result.summary
        if summary.get("verdict") == "diverged":  # a part of a run would give numbers that look like a whole one's
            return summary, [None] * len(self.names)
        values: list[float | None] = []
        for name, function in zip(self.names, self._functions, strict=True):
            try:
                if (given := function(result)) is None:
                    raise TypeError("it returned None")
                value = float(np.asarray(given, dtype=float).item())
                values.append(None if math.isnan(value) else value)
            except Exception as error:
                values.append(None)
                failure = f"the metric {name} gave no single number ({type(error).__name__}: {error})"
                summary = summary | {"warnings": [*summary["warnings"], failure]}
        return summary, values


def _recorded(model: Model) -> list[str]:
    return [*model.recorded, *model.aliases]


def _final(key: str, result: Result) -> float:
    """Of a vector, its first element."""
    return float(np.ravel(result[key][-1])[0])


def _peak(key: str, result: Result) -> float:
    return float(np.abs(result[key]).max())
