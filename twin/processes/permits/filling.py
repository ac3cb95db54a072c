"""Multiple imputation of the days of a permit's window that were neither recorded nor forecast.

The "level" of a day, which is the logarithm of its mean, follows a first-order autoregression, AR(1). Each ensemble
member draws its own parameters from their posterior, so a short record gives a wide range. It also draws a seasonal
drift. Values are in the permit's unit, and ``record`` is a table of days as in ``ledger``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.processes.permits.ledger import COVERAGE, ERROR_SD, SAMPLES, TEMPERATURE, VALUE, WEIGHT, Indices

# All these values are assumptions. Standard deviations (SD) are those of the logarithm, unless a unit is given.
# The fraction of the limit that is added before taking the logarithm, so that zero can be represented.
_LOG_OFFSET = 0.1
# The grid of day-to-day autocorrelations, all equally likely a priori: correlation times of 0.5 to 30 days.
_AUTOCORRELATIONS = np.exp(-1 / np.geomspace(0.5, 30, 12))
# The prior SD of the daily level.
_PRIOR_SD = 0.3
# The weight of that prior, in days of data.
_PRIOR_DAYS = 2
# The SD of the seasonal drift, far from any recorded day.
_SEASONAL_SD = 0.5
# The distance in days from the record at which the drift reaches that SD.
_SEASON_DAYS = 120
# The SD of the variation within a day.
_WITHIN_DAY_SD = 0.3
# An imputed day is at most ten times the limit or the highest recorded day, whichever is higher.
_MAX_LOG_RATIO = np.log(10)
# The most recorded days to which the autoregression is fitted.
_FITTED_DAYS = 90
# With this many fitted days, half of the innovations are resampled from the residuals and half are Gaussian.
_HALF_RESAMPLED_DAYS = 20
# A day counts as recorded if at least this fraction of it is.
RECORDED_DAY = 0.5
# The SD of the change in water temperature over one day (K). It grows with the square root of time.
TEMPERATURE_STEP = 0.5


@dataclass(frozen=True)
class LogScale:
    """The logarithmic scale on which values are filled in."""

    limit: float

    def level(self, values: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(values, 0) + _LOG_OFFSET * self.limit))

    def value(self, levels: Floats) -> Floats:
        return np.asarray(np.maximum(np.exp(levels) - _LOG_OFFSET * self.limit, 0))

    def shifted(self, values: Floats, shift: Floats) -> Floats:
        return np.asarray(np.maximum((values + _LOG_OFFSET * self.limit) * np.exp(shift) - _LOG_OFFSET * self.limit, 0))


def normal_scores(count: int) -> Floats:
    """Equally likely quantiles of the standard normal distribution, in ascending order."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def join_record_and_forecast(
    slots: Floats, values: Floats, weights: Floats, recent: Floats, scale: LogScale
) -> tuple[Floats, Floats]:
    """The values and weights [slot, member] of the recorded ``slots``, followed by those of the forecast.

    The members must be in ascending order of their means. The record's systematic error and the values in its gaps get
    the same order, so that these errors add up and do not average out. Gaps are filled around the level of the
    ``recent`` values and the forecast.
    """
    known = np.isfinite(slots[:, VALUE])
    errors = normal_scores(values.shape[1])
    before = np.maximum(slots[:, VALUE, None] + slots[:, ERROR_SD, None] * errors, 0)
    weights_before = np.repeat(slots[:, WEIGHT, None], len(errors), axis=1)
    if not known.all():
        usual = scale.level(np.concatenate([recent[np.isfinite(recent)], values.mean(axis=1)]))
        before[~known] = scale.value(usual.mean() + np.hypot(usual.std(), _WITHIN_DAY_SD) * errors)
        weights_before[~known] = weights.mean()
    return np.vstack([before, values]), np.vstack([weights_before, weights])


@dataclass(frozen=True)
class Autoregression:
    """The parameters of the AR(1) model of the daily level, with one draw for each member."""

    mean: Floats
    sd: Floats  # of the stationary distribution
    autocorrelation: Floats  # from one day to the next
    residuals: Floats  # [fitted day, member], standardised


def draw_posterior(days: Floats, levels: Floats, count: int, random: np.random.Generator) -> Autoregression:
    """Draw ``count`` parameter sets, given the ``levels`` on these ``days``, which may have gaps.

    For a given autocorrelation this is a conjugate Bayesian regression, with a flat prior on the mean and a scaled
    inverse chi-square prior on the variance. The autocorrelation is drawn from its grid by marginal likelihood.
    """
    # Whiten the series for each autocorrelation. The arrays are [autocorrelation, day].
    correlation = np.zeros((len(_AUTOCORRELATIONS), len(days)))  # with the previous recorded day
    correlation[:, 1:] = _AUTOCORRELATIONS[:, None] ** np.diff(days)
    innovation_sd = np.sqrt(1 - correlation**2)
    design = (1 - correlation) / innovation_sd
    response = (levels - correlation * np.roll(levels, 1)) / innovation_sd

    # Estimate the mean by least squares, and find the marginal likelihood.
    information = (design**2).sum(axis=1)
    mean = (design * response).sum(axis=1) / information
    residuals = response - design * mean[:, None]
    degrees_of_freedom = len(days) - 1 + _PRIOR_DAYS
    sum_of_squares = (residuals**2).sum(axis=1) + _PRIOR_DAYS * _PRIOR_SD**2
    log_likelihood = (
        -np.log(innovation_sd).sum(axis=1) - np.log(information) / 2 - degrees_of_freedom * np.log(sum_of_squares) / 2
    )
    likelihood = np.exp(log_likelihood - log_likelihood.max())

    # Draw the autocorrelation, then the variance, and then the mean.
    chosen = random.choice(len(likelihood), count, p=likelihood / likelihood.sum())
    sds = np.sqrt(sum_of_squares[chosen] / random.chisquare(degrees_of_freedom, count))
    means = mean[chosen] + sds / np.sqrt(information[chosen]) * random.standard_normal(count)
    standardised = (residuals - residuals.mean(axis=1, keepdims=True)) / (residuals.std(axis=1, keepdims=True) + 1e-9)
    return Autoregression(means, sds, _AUTOCORRELATIONS[chosen], standardised[chosen].T)


@dataclass(frozen=True)
class Days:
    """Successive days for each member."""

    samples: Floats  # [day, sample, member], in the permit's unit
    weights: Floats  # [day, member], of an average slot
    temperatures: Floats  # [day, member], in °C

    def select(self, rows: slice) -> Days:
        """A view of some of the days."""
        return Days(self.samples[rows], self.weights[rows], self.temperatures[rows])


@dataclass(frozen=True)
class Filled(Days):
    """Days without gaps, and the draws that are needed to continue them from a forecast."""

    means: Floats  # [day, member]
    autocorrelation: Floats  # [member]
    daily_change: Floats  # [member]: a draw of the change in level from one day to the next
    warming: Floats  # [member]: a standard normal draw for the change in temperature


def fill(record: Floats, count: int, scale: LogScale, whole_days: bool, seed: int) -> Filled:
    """Complete every day of ``record`` for ``count`` members, in ascending order of the record's systematic error.

    With ``whole_days``, a day has one sample, which is its mean. The recorded part of it is used, however small.
    """
    random = np.random.default_rng(seed)
    shape = (len(record), count)
    coverage = record[:, COVERAGE, None]
    recorded = np.flatnonzero(record[:, COVERAGE] >= RECORDED_DAY)
    if not len(recorded):  # start from what the first day has, or else from the limit
        recorded = np.array([0])
        record = record.copy()
        record[0, [VALUE, ERROR_SD, WEIGHT]] = np.nan_to_num(record[0, [VALUE, ERROR_SD, WEIGHT]], nan=scale.limit)
    fitted = recorded[-_FITTED_DAYS:]
    model = draw_posterior(fitted.astype(float), scale.level(record[fitted, VALUE]), count, random)

    # Each day takes its residual, its pattern of samples and its flow from a random fitted day, its donor.
    donors = random.integers(len(fitted), size=shape)
    levels = _simulate_levels(
        scale.level(record[recorded, VALUE]), recorded, model, _innovations(model, donors, random)
    )
    days_from_record = np.abs(np.arange(len(record))[:, None] - recorded).min(axis=1)[:, None]
    levels += _SEASONAL_SD * np.minimum(days_from_record / _SEASON_DAYS, 1) * random.standard_normal(count)
    levels += _WITHIN_DAY_SD * np.sqrt(coverage) * random.standard_normal(shape)
    highest = np.maximum(record[recorded, VALUE].max(), scale.limit)
    levels = np.minimum(levels, scale.level(highest) + _MAX_LOG_RATIO)

    # A day's mean is its recorded part, its imputed part and the systematic error.
    error_scores = normal_scores(count)
    error = np.where(coverage > 0, record[:, ERROR_SD, None], record[fitted, ERROR_SD].mean()) * error_scores
    recorded_part = coverage * np.nan_to_num(record[:, VALUE, None])
    means = np.maximum(recorded_part + (1 - coverage) * scale.value(levels) + error, 0)
    samples = means[:, None]
    if not whole_days:
        pattern = scale.level(record[fitted, SAMPLES:]) - scale.level(record[fitted, VALUE, None])
        pattern = np.where(np.isnan(pattern), _WITHIN_DAY_SD * random.standard_normal(pattern.shape), pattern)
        imputed = scale.shifted(samples, pattern[donors].transpose(0, 2, 1))
        taken = np.maximum(record[:, SAMPLES:, None] + error[:, None], 0)
        samples = np.where(np.isnan(taken), imputed, taken)

    weights = np.where(coverage > 0, record[:, WEIGHT, None], record[fitted, WEIGHT][donors])
    warming = random.permutation(error_scores)
    change = model.sd * np.sqrt(2 - 2 * model.autocorrelation) * random.standard_normal(count)
    change = np.clip(change, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
    return Filled(samples, weights, _temperatures(record, warming), means, model.autocorrelation, change, warming)


def _innovations(model: Autoregression, donors: Indices, random: np.random.Generator) -> Floats:
    """Standardised innovations [day, member]. The longer the record, the more are its own residuals, not Gaussian."""
    fitted_days, members = model.residuals.shape
    resampled = random.random(donors.shape) < fitted_days / (fitted_days + _HALF_RESAMPLED_DAYS)
    resampled &= model.residuals.any(axis=0)
    return np.where(resampled, model.residuals[donors, np.arange(members)], random.standard_normal(donors.shape))


def _simulate_levels(known_levels: Floats, recorded: Indices, model: Autoregression, innovations: Floats) -> Floats:
    """Levels [day, member] that run forwards from each recorded day, and backwards from the first."""
    anomalies = innovations * model.sd * np.sqrt(1 - model.autocorrelation**2)
    anomalies[recorded] = known_levels[:, None] - model.mean
    first = int(recorded[0])
    for day in range(first - 1, -1, -1):
        anomalies[day] += model.autocorrelation * anomalies[day + 1]
    for day in np.setdiff1d(np.arange(first, len(anomalies)), recorded):
        anomalies[day] += model.autocorrelation * anomalies[day - 1]
    return np.asarray(anomalies + model.mean)


def _temperatures(record: Floats, warming: Floats) -> Floats:
    """Temperatures [day, member] in °C, interpolated between the measured days.

    A day with a recorded effluent but no temperature stays unknown, because a guess must not exempt it from the limit.
    """
    days = np.arange(len(record))
    measured = np.flatnonzero(np.isfinite(record[:, TEMPERATURE]))
    if not len(measured):
        return np.full((len(days), len(warming)), np.nan)
    distance = np.abs(days[:, None] - measured).min(axis=1)
    between = np.interp(days, measured, record[measured, TEMPERATURE])
    between[(record[:, COVERAGE] > 0) & np.isnan(record[:, TEMPERATURE])] = np.nan
    return np.asarray(between[:, None] + TEMPERATURE_STEP * np.sqrt(distance)[:, None] * warming)
