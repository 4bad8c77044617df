"""What a fit found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, InputError, suggest

from ._figure import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval. If the logs cannot determine the value, there is no interval."""

    value: float
    low: float | None
    high: float | None
    #: How many times wider the interval is than one that takes the residuals for white noise.
    widening: float | None

    @property
    def determined(self) -> bool:
        return self.low is not None

    def at_least(self, least: float) -> "Estimate":
        low, high = (None if end is None else max(end, least) for end in (self.low, self.high))
        return Estimate(max(self.value, least), low, high, self.widening)

    def __str__(self) -> str:
        if self.low is None or self.high is None:
            return f"{self.value:.6g}, not determined"
        return f"{self.value:.6g}, from {self.low:.6g} to {self.high:.6g}"


@dataclass(frozen=True, eq=False)
class Comparison:
    """One log beside the fitted model. Arrays have a column for each sensor, and NaN where it has no reading."""

    name: str
    time: Array = field(repr=False)
    lines: NDArray[np.int64] = field(repr=False)
    sensors: Sequence[str]
    #: The sensors' columns, in sets that measure the same quantity.
    quantities: Sequence[Sequence[int]] = field(repr=False)
    readings: Array = field(repr=False)
    #: Reading minus model.
    residuals: Array = field(repr=False)
    offsets: Array
    #: For each sensor, the autocorrelation of its residuals at the lags 0, 1, … in readings.
    correlations: Sequence[Array] = field(repr=False)
    is_white: bool

    @property
    def model(self) -> Array:
        """What the fitted model reads, with the offsets."""
        return self.readings - self.residuals

    def rms(self, columns: Sequence[int]) -> float | None:
        """The root mean square of these sensors' residuals, or None if they have no reading."""
        values = self.residuals[:, list(columns)]
        return None if np.isnan(values).all() else float(np.sqrt(np.nanmean(values**2)))

    @property
    def summary(self) -> dict[str, Any]:
        sensors = {
            name: {
                "rms": self.rms([i]),
                "offset": float(self.offsets[i]),
                "correlation": float(self.correlations[i][1]),
            }
            for i, name in enumerate(self.sensors)
        }
        return {"name": self.name, "rows": len(self.time), "white": self.is_white, "sensors": sensors}


@dataclass(frozen=True, eq=False)
class Estimates:
    """The fitted keys, and how well the model explains each log."""

    estimates: Mapping[str, Estimate]
    logs: Sequence[Comparison]
    #: What the input was taken to do between two rows: "linear" or "held".
    between: str
    #: The count of spectral intervals that the model needed.
    intervals: int
    warnings: Sequence[str]

    def __getitem__(self, key: str) -> Estimate:
        if key not in self.estimates:
            raise InputError(f"{key} was not fitted: {suggest(key, self.estimates)}")
        return self.estimates[key]

    @property
    def values(self) -> dict[str, float]:
        return {key: estimate.value for key, estimate in self.estimates.items()}

    @property
    def summary(self) -> dict[str, Any]:
        """The content of fit.json."""
        keys = {key: vars(estimate) | {"determined": estimate.determined} for key, estimate in self.estimates.items()}
        logs = [log.summary for log in self.logs]
        return keys | {"logs": logs, "between": self.between, "intervals": self.intervals, "warnings": [*self.warnings]}

    def figure(self) -> "Figure":
        """For each log and quantity: the data with the model, the residuals, and their autocorrelation."""
        return draw(self.logs)

    def __str__(self) -> str:
        lines = [f"{key} = {estimate}" for key, estimate in self.estimates.items()]
        for log in self.logs:
            sizes = ", ".join(f"{rms:.3g}" for columns in log.quantities if (rms := log.rms(columns)) is not None)
            lines.append(f"{log.name}: residuals of {sizes} rms, {'white' if log.is_white else 'not white'}")
        return "\n".join(lines)
