"""The results of a calibration, as ``summary.json`` and ``--json`` give them. The field names are a stored format."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from connectors.records import iso
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference import behavioural
from twin.inference.sampling import weighted_quantiles
from twin.plant.schema import Plant
from twin.processes.sludge.section.calibration import calibration_settings
from twin.processes.sludge.section.ensemble import Calibrated
from twin.studies.calibration.experiment import Experiment
from twin.studies.calibration.posterior import LEVELS, Bands
from twin.studies.calibration.priors import Prior
from twin.studies.calibration.search import Round, Search
from twin.studies.calibration.targets import MIN_OBSERVATIONS

VERSION = 1
# A value is reported as being at an end of its prior if one tail of the prior holds too much of the posterior weight.
# Both limits are assumptions.
TAIL_PROBABILITY = 0.1
MAX_TAIL_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Period:
    first: str
    last: str
    days: float


@dataclass(frozen=True)
class Fit:
    """How the ensemble fits one target in one period, in the target's unit.

    Errors are the ensemble's median minus the observation, and ``efficiency`` is Nash-Sutcliffe's. Widths are the means
    of the 90 % bands, and ``coverage`` is the fraction of the observations inside the posterior band.
    """

    observations: int
    observed_mean: float
    mean_error: float | None
    rmse: float | None
    prior_rmse: float | None
    efficiency: float | None
    band_width: float | None
    prior_band_width: float | None
    coverage: float


@dataclass(frozen=True)
class TargetSummary:
    """How the sets of the kept round did on one target."""

    signal: str
    title: str
    unit: str
    range: float  # the accepted mean error ε
    threshold: float | None  # the lowest efficiency that passes
    out_of_range: int  # sets whose mean error is beyond ε
    rejected: int  # sets that are out of range or below the threshold
    rejected_alone: int  # sets that no other target rejects
    lowest_mean_error: float | None
    highest_mean_error: float | None
    best_efficiency: float | None
    calibration: Fit | None
    held_out: Fit | None


@dataclass(frozen=True)
class Quantiles:
    q05: float
    q50: float
    q95: float


@dataclass(frozen=True)
class ValueSummary:
    name: str
    label: str
    unit: str
    prior: Quantiles
    posterior: Quantiles | None
    at_an_end: bool  # the posterior is concentrated at one end of the prior
    # For each target, the value's rank correlation with the mean error, in the first round that varied the value.
    correlations: dict[str, float]


@dataclass(frozen=True)
class RoundSummary:
    number: int
    varied: int
    sets: int
    behavioural: int
    effective_size: float
    failed: int  # simulations that diverged
    best_sum: float | None  # the highest sum of the targets' efficiencies that a set reached


@dataclass(frozen=True)
class Summary:
    version: int
    plant: str
    line: str
    simulated: bool
    method: str
    sets: int
    behavioural: int
    effective_size: float
    kept_round: int
    period: Period
    held_out: Period | None
    rounds: list[RoundSummary]
    targets: list[TargetSummary]
    values: list[ValueSummary]
    screening: dict[str, dict[str, float]]  # by kinetic parameter and target: its highest scaled sensitivity
    refusal: str | None = None  # why no set is behavioural
    doubts: tuple[str, ...] = ()  # warnings for the user


def summarise(
    plant: Plant, name: str, experiment: Experiment, found: Search, ensemble: Calibrated | None, bands: list[Bands]
) -> Summary:
    signals = [target.signal for target in experiment.targets]
    rest = experiment.held_out
    screened = {key: np.max([r.sensitivities[key] for r in found.rounds], axis=0) for key in found.kept.sensitivities}
    return Summary(
        version=VERSION,
        plant=plant.name,
        line=name,
        simulated=plant.simulated,
        method=calibration_settings(plant).method,
        sets=len(found.kept.behavioural),
        behavioural=int(found.kept.behavioural.sum()),
        effective_size=found.kept.effective_size,
        kept_round=found.kept.number,
        period=_period(experiment, slice(0, experiment.span.stop)),
        held_out=_period(experiment, rest) if rest.start < rest.stop else None,
        rounds=[_round(each) for each in found.rounds],
        targets=[_target(index, experiment, found, bands) for index in range(len(signals))],
        values=[_value(found.priors[key], found, ensemble, signals) for key in found.kept.sets],
        screening={found.priors[k].label: dict(zip(signals, v.tolist(), strict=True)) for k, v in screened.items()},
    )


def _finite(value: float | Floats) -> float | None:
    return float(value) if math.isfinite(value) else None


def _period(experiment: Experiment, span: slice) -> Period:
    slots = experiment.record.slots[span]
    return Period(iso(float(slots[0] * SLOT)), iso(float(slots[-1] * SLOT)), len(slots) / SLOTS_PER_DAY)


def _round(each: Round) -> RoundSummary:
    return RoundSummary(
        number=each.number,
        varied=len(each.sets),
        sets=len(each.behavioural),
        behavioural=int(each.behavioural.sum()),
        effective_size=each.effective_size,
        failed=int(np.isinf(each.summed_efficiencies).sum()),
        best_sum=_finite(each.best_sum),
    )


def _target(index: int, experiment: Experiment, found: Search, bands: list[Bands]) -> TargetSummary:
    target = experiment.targets[index]
    kept = found.kept
    errors = kept.mean_errors[index]
    return TargetSummary(
        signal=target.signal,
        title=target.title,
        unit=target.unit,
        range=float(found.criteria.ranges[index]),
        threshold=_finite(kept.thresholds[index]),
        out_of_range=int((~behavioural.within_range(kept.mean_errors, found.criteria.ranges)[index]).sum()),
        rejected=int((~kept.passed[index]).sum()),
        rejected_alone=int(behavioural.sole_rejections(kept.passed)[index]),
        lowest_mean_error=_finite(np.fmin.reduce(errors)),
        highest_mean_error=_finite(np.fmax.reduce(errors)),
        best_efficiency=_finite(np.fmax.reduce(kept.efficiencies[index])),
        calibration=_fit(bands[index], experiment.span) if bands else None,
        held_out=_fit(bands[index], experiment.held_out) if bands else None,
    )


def _fit(bands: Bands, span: slice) -> Fit | None:
    during = bands.target.during(span)
    observed = bands.target.observed[during]
    if len(observed) < MIN_OBSERVATIONS:
        return None
    low, _, median, _, high = bands.posterior[:, during]
    prior_low, _, prior_median, _, prior_high = bands.prior[:, during]
    mean_square = np.mean((median - observed) ** 2)
    return Fit(
        observations=len(observed),
        observed_mean=float(observed.mean()),
        mean_error=_finite(np.mean(median - observed)),
        rmse=_finite(mean_square**0.5),
        prior_rmse=_finite(np.mean((prior_median - observed) ** 2) ** 0.5),
        efficiency=_finite(1 - mean_square / observed.var()) if np.ptp(observed) > 1e-9 else None,
        band_width=_finite(np.mean(high - low)),
        prior_band_width=_finite(np.mean(prior_high - prior_low)),
        coverage=float(np.mean((low <= observed) & (observed <= high))),
    )


def _value(prior: Prior, found: Search, ensemble: Calibrated | None, signals: list[str]) -> ValueSummary:
    first = next(each for each in found.rounds if prior.name in each.sets)
    levels = LEVELS[::2]  # 5, 50 and 95 %
    correlations = behavioural.rank_correlations(first.sets[prior.name][None], first.mean_errors)[0]
    before = Quantiles(*prior.quantile(levels).tolist())
    after = None
    at_an_end = False
    if ensemble:
        values = ensemble.values[prior.name]
        weights = ensemble.weights
        after = Quantiles(*weighted_quantiles(values[:, None], weights, levels).ravel().tolist())
        low, high = prior.quantile(np.array([TAIL_PROBABILITY, 1 - TAIL_PROBABILITY]))
        at_an_end = bool(max(weights[values < low].sum(), weights[values > high].sum()) > MAX_TAIL_WEIGHT)
    by_signal = dict(zip(signals, correlations.tolist(), strict=True))
    return ValueSummary(prior.name, prior.label, prior.unit, before, after, at_an_end, by_signal)
