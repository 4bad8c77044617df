"""How far the fitted values may be off, when the residuals need not be white.

To first order a key's error is influence · noise, summed over all readings. In a cosine basis the components of
steady noise are nearly uncorrelated, so the variance is a sum over frequencies of influence² times the noise's
spectrum. The spectrum, with the correlation between sensors, is read from the residuals.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from safecascade.core import Array

from ._problem import Record
from ._search import Trial

LEVEL = 0.95
#: The spectrum is averaged over bands of at least this many frequencies, or half the band's lowest one.
_NARROWEST_BAND = 10
#: Below this fraction of the strongest, a direction's effect on the readings is rounding in the differences.
_NO_EFFECT = 1e-7
_LAGS = 20


class Uncertainty(NamedTuple):
    """All in moves, with an entry for each key."""

    half_width: Array
    #: The half-width over what it would be if the residuals were white.
    widening: Array
    #: How the optimum moves if the errors change: by −influence @ change.
    influence: Array
    white_covariance: Array


def uncertainty_of(trial: Trial) -> Uncertainty:
    count = len(trial.problem.unknowns)
    directions, strengths, axes = np.linalg.svd(trial.jacobian(np.zeros(count)), full_matrices=False)
    has_effect = strengths > max(_NO_EFFECT * strengths[0], 1e-4)
    spreads = axes.T / np.where(has_effect, strengths, 1e-4)
    white_covariance = spreads @ spreads.T
    influence = (spreads * has_effect) @ directions.T

    # The variance from each band, and the degrees of freedom with which it is known.
    bands, freedoms, unsmoothed = [], [], np.zeros(count)
    spent = count
    ends = np.cumsum([record.readings.size for record in trial.problem.records])[:-1]
    parts = zip(np.split(influence.T, ends), np.split(directions * has_effect, ends), strict=True)
    for record, own, noise, (weights, fitted) in zip(trial.problem.records, trial.residuals, trial.noise, parts):  # noqa: B905
        errors = _cosines(record, bridged(record, own.values) / noise)[..., 0]
        weights, leverage = _cosines(record, weights), np.sum(_cosines(record, fitted) ** 2, axis=(1, 2))
        # The offsets have taken the mean out of the residuals, and each slow mode about one low frequency.
        rates = np.abs(own.modes.poles) * record.duration / np.pi
        leverage[0] += trial.problem.offsets
        leverage[: min(np.sum(rates < _NARROWEST_BAND), _NARROWEST_BAND)] += 0.5
        spent += len(rates) + len(noise) * trial.problem.offsets
        for band in _bands(len(errors)):
            size = band.stop - band.start
            freedom = max(size - leverage[band].sum(), size / 3)
            spectrum = errors[band].T @ errors[band] / freedom
            bands.append(np.sum(weights[band] * (spectrum @ weights[band]), axis=(0, 1)))
            freedoms.append(freedom)
        for sensors in map(list, trial.problem.quantities):
            power = np.convolve(np.mean(errors[:, sensors] ** 2, axis=1), np.ones(3) / 3, mode="same")
            unsmoothed += power @ np.sum(weights[:, sensors] ** 2, axis=1)

    readings = sum(int(record.known.sum()) for record in trial.problem.records)
    left = max(readings - spent, 1)
    white = _quantile(left) * np.sqrt(np.diag(white_covariance) * readings / left)
    variances = np.array(bands) + 1e-150
    satterthwaite = variances.sum(axis=0) ** 2 / np.sum(variances**2 / np.array(freedoms)[:, None], axis=0)
    smoothed = _quantile(satterthwaite) * np.sqrt(variances.sum(axis=0))
    # A model's own error under a periodic input sits at single frequencies, which a band's mean would water down.
    # The fit has already absorbed its share along the keys, so the share that is left in any sensor stands for it.
    half_width = np.maximum.reduce([white, smoothed, _quantile(left) * np.sqrt(unsmoothed)])
    return Uncertainty(half_width, half_width / white, influence, white_covariance)


def feedback_shift(trial: Trial, white_covariance: Array) -> Array:
    """How far the optimum of an unstable plant moves if its controller acted on the very noise that was logged.

    The likelihood then has the further term duration · Σ Re(pole) over the growing modes, from Bode's integral.
    A log does not say whether that was so, and the interval is made to cover both cases.
    """

    def growth(moves: Array) -> float:
        nearby = trial.moved(moves)
        poles = np.linalg.eigvals(trial.problem.model(nearby.values, trial.problem.intervals).A).real
        return float(poles[poles > 0].sum()) * sum(record.duration for record in trial.problem.records)

    count = len(white_covariance)
    if not any(own.modes.grow_within(r.duration).any() for own, r in zip(trial.residuals, trial.problem.records)):  # noqa: B905
        return np.zeros(count)
    slope = np.array([growth(step) - growth(np.zeros(count)) for step in 1e-5 * np.eye(count)]) / 1e-5
    is_felt = np.diag(white_covariance) < 1  # the poles of a load that no sensor sees are not in the likelihood
    return -white_covariance @ (slope * is_felt)


def _quantile(freedom: float | Array) -> Array:
    return np.asarray(special.stdtrit(freedom, (1 + LEVEL) / 2))


def _cosines(record: Record, values: Array) -> Array:
    """The orthonormal cosine transform along the rows, with the axes frequency, sensor and key."""
    return fft.dct(values.reshape(*record.readings.shape, -1), axis=0, norm="ortho")


def _bands(count: int) -> Iterator[slice]:
    start = 0
    while start < count:
        stop = start + max(_NARROWEST_BAND, start // 2)
        stop = count if stop + _NARROWEST_BAND > count else stop
        yield slice(start, stop)
        start = stop


def bridged(record: Record, residuals: Array) -> Array:
    """With straight lines over missing readings. Zeros there would make slow noise look weaker than it is."""
    rows, filled = np.arange(len(residuals)), residuals.copy()
    for sensor, known in enumerate(record.known.T):
        if known.any() and not known.all():
            filled[:, sensor] = np.interp(rows, rows[known], residuals[known, sensor], left=0, right=0)
    return filled


def autocorrelation(residuals: Array, known: NDArray[np.bool_], lags: int) -> Array:
    """Of one sensor's residuals, at the lags 0, 1, … in readings."""
    values = residuals[known]
    power = np.abs(fft.rfft(values, size := fft.next_fast_len(2 * len(values) + 2))) ** 2
    products = fft.irfft(power, size)[: min(lags + 1, max(len(values), 2))]
    return products / products[0] if products[0] > 0 else np.r_[1.0, np.zeros(len(products) - 1)]


def chance_if_white(correlations: Sequence[float], count: int) -> float:
    """The Ljung–Box test: how likely white noise of so many readings is to show correlations this large."""
    lags = np.arange(1, min(_LAGS, count // 4, len(correlations) - 1) + 1)
    statistic = count * (count + 2) * np.sum(np.asarray(correlations)[lags] ** 2 / (count - lags))
    return float(special.chdtrc(len(lags), statistic)) if len(lags) else 1.0
