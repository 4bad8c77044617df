"""Least squares over the unknown keys: a wide search on short records, and a descent on the whole ones."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from safecascade.core import Array, InputError

from ._problem import Between, Problem, Record, Values
from ._records import averaged, liveliest
from ._residuals import Residuals, residuals_of

#: No sensor is trusted to more than this fraction of its signal, so that a log without noise has finite weights.
_LEAST_NOISE = 1e-6
#: A descent is held to its start as if by a measurement with this deviation, in moves. It stills keys that do nothing.
_LEASH = 10.0
_SHORT_ROWS = 600
#: The wide search tries so many points for each key, within these many moves of the guess, and descends from the best.
_TRIES, _REACH, _MOST_DESCENTS = 12, 7.0, 8
_FREE_MODES = 3


@dataclass(frozen=True)
class Trial:
    """The model with some values, beside the records.

    A key's unit of change is a *move*: a factor of e for a positive key, and its size or its scale for another.
    """

    problem: Problem
    values: Values
    #: The size of the noise, for each record and sensor.
    noise: Array
    between: Between

    @cached_property
    def residuals(self) -> list[Residuals]:
        model = self.problem.model(self.values, self.problem.intervals)
        return [
            residuals_of(model, record, 1 / noise, self.between, self.problem)
            for record, noise in zip(self.problem.records, self.noise, strict=True)
        ]

    def errors(self) -> Array:
        """All residuals over their noise, in one vector. It is infinite for values that the model refuses."""
        try:
            with np.errstate(all="ignore"):
                parts = [(own.values / noise).ravel() for own, noise in zip(self.residuals, self.noise, strict=True)]
        except (InputError, np.linalg.LinAlgError):
            parts = [np.full(record.readings.size, np.inf) for record in self.problem.records]
        return np.concatenate(parts)

    @cached_property
    def cost(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.sum(self.errors() ** 2), nan=math.inf, posinf=math.inf))

    @property
    def deviance(self) -> float:
        """−2 log likelihood, up to a constant, which compares trials that have different noise."""
        counts = np.array([record.known.sum(axis=0) for record in self.problem.records])
        return self.cost + 2 * float(np.sum(counts * np.log(self.noise)))

    def moved(self, moves: Array) -> "Trial":
        values = {}
        for unknown, move in zip(self.problem.unknowns, moves.tolist(), strict=True):
            value = self.values[unknown.key]
            if unknown.scale is None:
                values[unknown.key] = value * math.exp(min(max(move, -50), 50))
            else:
                values[unknown.key] = value + move * max(abs(value), unknown.scale(self.values))
        return replace(self, values=values)

    def jacobian(self, at: Array, errors: Array | None = None) -> Array:
        """How the errors change with each move: by central differences, or by cheaper forward ones from `errors`."""
        columns = np.empty((len(at), sum(record.readings.size for record in self.problem.records)))
        nudge = 1e-4 if errors is None else 1e-5
        for column, step in zip(columns, nudge * np.eye(len(at)), strict=True):
            behind, span = (self.moved(at - step).errors(), 2 * nudge) if errors is None else (errors, nudge)
            with np.errstate(invalid="ignore"):
                column[:] = np.nan_to_num((self.moved(at + step).errors() - behind) / span, posinf=0, neginf=0)
        return columns.T

    def reweighted(self) -> "Trial":
        """The same, with the noise taken from the residuals."""
        left = [own.values for own in self.residuals]
        return replace(self, noise=np.maximum(_spread(self.problem, left), _LEAST_NOISE * _signal(self.problem)))

    def descended(self) -> "Trial":
        """The nearest least-squares optimum."""
        count = len(self.problem.unknowns)
        last: tuple[Array, Trial] = (np.zeros(count), self)

        def trial_at(moves: Array) -> "Trial":
            nonlocal last
            if not np.array_equal(moves, last[0]):
                last = (moves.copy(), self.moved(moves))
            return last[1]

        found = least_squares(
            lambda moves: np.r_[trial_at(moves).errors(), moves / _LEASH],
            np.zeros(count),
            jac=lambda moves: np.vstack([self.jacobian(moves, trial_at(moves).errors()), np.eye(count) / _LEASH]),
            # With the right noise the cost is about the count of readings, and a change of 0.01 in it means nothing.
            ftol=0.01 / len(self.errors()),
            xtol=1e-10,
            gtol=None,
            max_nfev=20 + 5 * count,
        )
        return trial_at(found.x)

    def settled(self) -> "Trial":
        """Descend and reweight in turn, until neither the weights nor the values change."""
        trial = self.reweighted()
        for _ in range(8):
            before, descended = trial, trial.descended()
            trial = descended.reweighted()
            if np.allclose(trial.noise, before.noise, rtol=0.02, atol=0):
                break
        return trial


def _spread(problem: Problem, deviations: Sequence[Array]) -> Array:
    """For each record and sensor, the root mean square over all sensors of its quantity."""
    spread = np.zeros((len(problem.records), len(problem.sensors)))
    for row, record, values in zip(spread, problem.records, deviations, strict=True):
        squares, counts = np.nansum(values**2, axis=0), record.known.sum(axis=0)
        for sensors in map(list, problem.quantities):
            row[sensors] = math.sqrt(squares[sensors].sum() / max(counts[sensors].sum(), 1))
    return spread


def _signal(problem: Problem) -> Array:
    """How much the readings vary. Where they stand still it is 1, as any weight will then do."""
    deviations = [r.readings - np.nansum(r.readings, 0) / np.maximum(r.known.sum(0), 1) for r in problem.records]
    spread = _spread(problem, deviations)
    return np.where(spread > 0, spread, 1.0)


def first_trial(problem: Problem, records: Sequence[Record], between: Between) -> Trial:
    """The guesses, with each quantity weighted by its own variation."""
    problem = replace(problem, records=records)
    return Trial(problem, {unknown.key: unknown.guess for unknown in problem.unknowns}, _signal(problem), between)


def best_start(problem: Problem, between: Between) -> Trial:
    """Values near the best optimum, even if the guesses are wrong by orders of magnitude."""
    guess = first_trial(problem, problem.records, between)
    guess.residuals  # noqa: B018 - what the model refuses about the guesses is the user's to hear
    shortened = [first_trial(problem, [averaged(record, _SHORT_ROWS) for record in problem.records], "linear")]
    longest = max(len(record.time) for record in problem.records)
    if longest <= 2 * _SHORT_ROWS:
        shortened = [guess]
    elif longest > 5 * _SHORT_ROWS:
        shortened.append(first_trial(problem, [liveliest(r, _SHORT_ROWS) for r in problem.records], between))
    found = [replace(guess, values=_searched(short).values) for short in shortened]
    return min([*found, guess], key=lambda trial: trial.cost)


def _searched(guess: Trial) -> Trial:
    """Descend from the guess and from the best of many random points, until the best optimum is met twice."""
    # A very slow rod could draw almost any curve from a free initial profile, and would attract every descent. So
    # only a few modes start free here. Offsets are allowed in any case, since a wrong level would drown the motion.
    # A hundredth of the signal is about the noise of a good fit, which the leash and the stopping rule expect.
    stiff = replace(guess.problem, free_modes=_FREE_MODES, offsets=True)
    start = replace(guess, problem=stiff, noise=guess.noise / 100)
    unexplained = 100**2 * sum(int(record.known.sum()) for record in stiff.records)
    ends: list[Trial] = []
    for trial in itertools.islice(_starts(start), _MOST_DESCENTS):
        ends.append(trial.descended())
        least = min(end.cost for end in ends)
        # An earlier end is kept unless a later one is clearly better, which keeps idle keys near their guesses.
        best = [end for end in ends if end.cost <= 1.01 * least + 1]
        if len(best) > 1 and least < unexplained / 2:
            break
    if not ends:
        return guess
    # Where the initial profile dominates a log, the few free modes mislead, so the guess keeps a chance of its own.
    finalists = [best[0]] if best[0] is ends[0] else [best[0], ends[0]]
    settled = [_revived(replace(guess, values=end.values).settled()) for end in finalists]
    return min(settled, key=lambda trial: trial.deviance)


def _revived(trial: Trial) -> Trial:
    """A positive key that has run off towards 0 or infinity has no slope to come back on. Start it from its guess."""
    for unknown in trial.problem.unknowns:
        if unknown.scale is None and abs(math.log(trial.values[unknown.key] / unknown.guess)) > _REACH:
            again = replace(trial, values={**trial.values, unknown.key: unknown.guess})
            if math.isfinite(again.cost):
                trial = min(trial, again.settled(), key=lambda trial: trial.deviance)
    return trial


def _starts(guess: Trial) -> Iterator[Trial]:
    if math.isfinite(guess.cost):
        yield guess
    unknowns, random = guess.problem.unknowns, np.random.default_rng(0)
    # With many keys a point far out is rarely good in all of them, so the points have different reaches.
    spots = random.uniform(-1, 1, (_TRIES * len(unknowns), len(unknowns)))
    spots *= np.resize([1, 1, 0.5, 0.2], (len(spots), 1))
    # A positive key is tried evenly in its logarithm. Another is tried on both sides, mostly near its guess.
    is_positive = np.array([unknown.scale is None for unknown in unknowns])
    tries = [guess.moved(moves) for moves in np.where(is_positive, _REACH * spots, np.sinh(4 * spots**3) + spots)]
    yield from sorted((trial for trial in tries if math.isfinite(trial.cost)), key=lambda trial: trial.cost)
