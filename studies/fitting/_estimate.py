"""The course of a fit: search, settle, check the grid, and say how sure each value is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from safecascade.core import Array, InputError

from ._problem import Between, Problem
from ._result import Comparison, Estimate, Estimates

if TYPE_CHECKING:
    from ._search import Trial
    from ._uncertainty import Uncertainty

_MOST_INTERVALS = 160
#: Two explanations are told apart if their deviances differ by this much, times the widening squared.
_DECISIVE = 10.0
#: Residuals are called not white if white noise would look like them less often than this.
_RARE = 1e-3
_OUTLIER = 10.0


def estimate(problem: Problem, notes: Sequence[str] = ()) -> Estimates:
    """The values of the unknowns that explain the records best. `notes` open the result's warnings."""
    from ._search import best_start  # only now, since it imports SciPy

    readings = sum(int(record.known.sum()) for record in problem.records)
    if readings < (needed := len(problem.unknowns) + (problem.intervals + len(problem.sensors)) * len(problem.records)):
        raise InputError(f"the logs have {readings} readings, and the fit has {needed} unknowns: give longer logs")
    ways: list[Between] = [problem.between] if problem.between else ["linear", "held"]
    trials = [best_start(problem, ways[0]).settled()]
    trials += [replace(trials[0], between=way).settled() for way in ways[1:]]
    best, *rivals = _plausible(trials)
    best, uncertainty, is_resolved = _on_a_fine_enough_grid(_with_idle_keys_at_their_guesses(best))
    values = _intervals(best, uncertainty, rivals)
    comparisons = [_comparison(best, index) for index in range(len(problem.records))]
    warnings = [*notes, *_doubts(values, comparisons, has_offsets=problem.offsets)]
    if not is_resolved:
        warnings.append(f"the values still depend on the grid at {best.problem.intervals} intervals, and may be wrong")
    return Estimates(values, comparisons, best.between, best.problem.intervals, warnings)


def _plausible(trials: Sequence["Trial"]) -> list["Trial"]:
    """Those that the logs cannot rule out, in their order. The more the residuals are correlated, the less they say."""
    from ._uncertainty import uncertainty_of

    likeliest = min(trials, key=lambda trial: trial.deviance)
    widening = float(np.max(uncertainty_of(likeliest).widening)) if len(trials) > 1 else 1.0
    return [trial for trial in trials if trial.deviance - likeliest.deviance < _DECISIVE * widening**2]


def _with_idle_keys_at_their_guesses(trial: "Trial") -> "Trial":
    """The wide search leaves a key that changes nothing wherever it happened to try it."""
    for unknown in trial.problem.unknowns:
        reset = replace(trial, values={**trial.values, unknown.key: unknown.guess})
        if abs(reset.cost - trial.cost) < 1e-4:
            trial = reset
    return trial


def _on_a_fine_enough_grid(trial: "Trial") -> tuple["Trial", "Uncertainty", bool]:
    """Double the intervals until doing so would move no value by more than a quarter of its interval's half-width."""
    from ._uncertainty import uncertainty_of

    while True:
        uncertainty = uncertainty_of(trial)
        finer = replace(trial, problem=replace(trial.problem, intervals=2 * trial.problem.intervals))
        shift = uncertainty.influence @ (finer.errors() - trial.errors())
        is_resolved = bool(np.all(np.abs(shift) <= np.maximum(uncertainty.half_width / 4, 1e-5)))
        if is_resolved or finer.problem.intervals > _MOST_INTERVALS:
            return trial, uncertainty, is_resolved
        trial = finer.settled()


def _intervals(best: "Trial", uncertainty: "Uncertainty", rivals: Sequence["Trial"]) -> dict[str, Estimate]:
    """Each interval also covers what the logs cannot rule out: the other kind of input, and noise that was fed back."""
    from ._uncertainty import feedback_shift

    shift, half_width = feedback_shift(best, uncertainty.white_covariance), uncertainty.half_width
    lows = [trial.moved(np.minimum(shift, 0) - half_width).values for trial in (best, *rivals)]
    highs = [trial.moved(np.maximum(shift, 0) + half_width).values for trial in (best, *rivals)]
    estimates = {}
    for index, (key, widening) in enumerate(zip(best.values, uncertainty.widening, strict=True)):
        if half_width[index] < 1 and _far_values_are_worse(best, uncertainty, index):
            low, high = min(values[key] for values in lows), max(values[key] for values in highs)
            estimates[key] = Estimate(best.values[key], low, high, float(widening))
        else:
            estimates[key] = Estimate(best.values[key], None, None, None)
    return estimates


def _far_values_are_worse(best: "Trial", uncertainty: "Uncertainty", index: int) -> bool:
    """An interval rests on the curvature at the optimum, and even pure noise has dips. So look three moves away."""
    covariance = uncertainty.white_covariance[index]
    valley = 3 * covariance / covariance[index]  # the other keys follow as far as they can make up for this one
    rise = min(best.moved(valley).cost, best.moved(-valley).cost) - best.cost
    return bool(rise > 2 * _DECISIVE * uncertainty.widening[index] ** 2)


def _comparison(trial: "Trial", index: int) -> Comparison:
    from ._uncertainty import autocorrelation, chance_if_white

    problem, record, own = trial.problem, trial.problem.records[index], trial.residuals[index]
    correlations = [autocorrelation(left, known, 100) for left, known in zip(own.values.T, record.known.T, strict=True)]
    chances = [chance_if_white(list(r), int(count)) for r, count in zip(correlations, record.known.sum(0), strict=True)]
    return Comparison(
        name=record.name,
        time=record.time,
        lines=record.lines,
        sensors=problem.sensors,
        quantities=problem.quantities,
        readings=record.readings,
        residuals=np.where(record.known, own.values, np.nan),
        offsets=own.offsets,
        correlations=correlations,
        is_white=min(chances) * len(chances) * len(problem.records) > _RARE,
    )


def _doubts(values: dict[str, Estimate], comparisons: Sequence[Comparison], has_offsets: bool) -> Iterator[str]:
    if lost := [key for key, value in values.items() if not value.determined]:
        remedy = "set log.offsets = false if the sensors are calibrated, " * (has_offsets and "plant.ambient" in lost)
        yield (
            f"the logs cannot determine {', '.join(lost)}: {remedy}log a livelier input or more sensors, "
            "or take keys out of log.free"
        )
    if coloured := [log.name for log in comparisons if not log.is_white]:
        yield (
            f"{', '.join(coloured)}: the residuals are not white, so the model misses something or the noise is "
            "correlated. The intervals are widened for that, but cannot cover every error of the model"
        )
    for log in comparisons:
        for name, readings, left in zip(log.sensors, log.readings.T, log.residuals.T, strict=True):
            if (known := ~np.isnan(left)).sum() > 1:
                yield from _doubts_on_a_sensor(
                    f"{log.name}: {name}", log, readings[known], left[known], log.lines[known]
                )


def _doubts_on_a_sensor(who: str, log: Comparison, readings: Array, left: Array, lines: Array) -> Iterator[str]:
    signal, worst = float(np.std(readings)), int(np.argmax(np.abs(left)))
    if np.ptp(readings) == 0:
        yield f"{who} never changes: check that the sensor works"
    elif np.std(left) > signal / 2 and not log.is_white:
        yield f"{who} is poorly explained by the model: check its place, the input's column and the fixed keys"
    if abs(left[worst]) > max(_OUTLIER * np.quantile(np.abs(left), 0.9), 0.01 * signal) > 0:
        yield f"{who} is {readings[worst]:g} in line {lines[worst]}, far from the model: empty it if it is a glitch"
