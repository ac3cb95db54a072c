"""Bayesian calibration of the catchment model on a record of rain and flow.

The model is compared with the square roots of three-hour mean flows. The likelihood includes an autocorrelated bias for
the model's structural error (``twin.inference.series_fit``). Series are [slots], with NaN in their gaps. Rain is in mm
per slot, flow in m3/h, and ``clock`` is the local time of each slot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, moving_sum
from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.periodic_pattern import PeriodicPattern, fit_periodic_pattern
from twin.inference.series_fit import fit_series
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, Unknowns

# Slots that are averaged. With hourly flows, a storm's first hour, which no simple model fits, would decide its volume.
BLOCK = 3 * SLOTS_PER_HOUR
# Standard deviations of the parameters' logarithms. Fits to sewers with another structure miss by about this much.
STRUCTURAL_ERROR = {"area": 0.15, "travel_time": 0.25, "infiltration_area": 0.25}
# The values below are assumptions.
FEWEST_HOURS = 72  # of rain and flow together that a fit needs
DRY_DAY_RAIN = 0.5  # mm in 24 h, below which the weather counts as dry
AFTER_RAIN_GAP = 6 * SLOTS_PER_HOUR  # slots after a gap in the rain in which the flow is not used


@dataclass(frozen=True)
class CatchmentFit:
    shape: PeriodicPattern  # the dry-weather pattern, relative to its mean
    highest_flow: float  # the third highest hourly flow, which sets the prior of the sewer's capacity
    mode: Floats  # the best parameters as standard normal scores, [names]
    draws: Floats  # posterior draws of the scores, [names, draws]
    errors: Floats  # posterior draws of the error model, in rows: σ (root of m3/h), α and τ (h)


def _rain_is_known(rain: Floats) -> NDArray[np.bool_]:
    """The slots that do not follow a gap in the rain."""
    return np.asarray(moving_sum(np.isnan(rain) * 1.0, AFTER_RAIN_GAP) < 0.5)


def dry_steps(rain: Floats) -> NDArray[np.bool_]:
    """The slots that are known to be dry weather."""
    return np.asarray((moving_sum(np.nan_to_num(rain), SLOTS_PER_DAY) < DRY_DAY_RAIN) & _rain_is_known(rain))


def dry_weather_pattern(clock: Floats, flow: Floats, dry: NDArray[np.bool_]) -> PeriodicPattern:
    """The periodic pattern of the dry-weather flow, with a mean of 1.

    Each flow is first divided by the mean of the day around it, which removes slow changes in infiltration.
    """
    flow = np.where(dry, flow, np.nan)
    sums = _centred_daily_sum(np.nan_to_num(flow))
    counts = _centred_daily_sum(np.isfinite(flow))
    mostly_dry = (counts > 0.7 * SLOTS_PER_DAY) & (sums > 0)
    relative = np.where(mostly_dry, flow * counts / np.maximum(sums, 1e-9), np.nan)
    if np.isfinite(relative).sum() < SLOTS_PER_DAY:
        return PeriodicPattern.steady(1.0)
    pattern = fit_periodic_pattern(clock, relative, seasons=False)
    return PeriodicPattern([value / pattern.level for value in pattern.coefficients])


def _centred_daily_sum(values: Floats | NDArray[np.bool_]) -> Floats:
    return np.convolve(values, np.ones(SLOTS_PER_DAY))[SLOTS_PER_DAY // 2 :][: len(values)]


def _block_means(values: Floats, usable: Floats, size: int) -> Floats:
    """The means of the usable values in blocks of ``size`` slots. The last block ends with the series."""
    start = len(usable) % size
    blocks = (values * usable)[..., start:].reshape(*values.shape[:-1], len(usable) // size, size)
    counts = usable[start:].reshape(-1, size).sum(axis=1)
    return np.asarray(blocks @ np.ones(size) / np.maximum(counts, 1))


def _usable_slots(rain: Floats, flow: Floats) -> Floats:
    """1 where both the flow and the rain before it are known, and 0 elsewhere."""
    return np.asarray(np.isfinite(flow) & _rain_is_known(rain), dtype=float)


def usable_hours(rain: Floats, flow: Floats) -> int:
    usable = _usable_slots(rain, flow)
    return int((_block_means(usable, usable, SLOTS_PER_HOUR) > 0).sum())


def fit_catchment(
    sewer: Sewer, clock: Floats, rain: Floats, flow: Floats, seed: int, start: Floats | None = None
) -> CatchmentFit:
    """Fit from the scores ``start``. Raises ``NotConvergedError`` if the record is too short or the fit fails."""
    hours = usable_hours(rain, flow)
    if hours < FEWEST_HOURS:
        raise NotConvergedError(f"rain and flow are known together for {hours} h, and {FEWEST_HOURS} are needed")
    usable = _usable_slots(rain, flow)
    usable_blocks = _block_means(usable, usable, BLOCK) > 0
    measured = np.nan_to_num(flow).clip(0)
    fallen = np.nan_to_num(rain)[None]
    shape = dry_weather_pattern(clock, flow, dry_steps(rain))
    calendar = Calendar.of(shape, clock)
    highest_flow = float(np.sort(_block_means(measured, usable, SLOTS_PER_HOUR))[-3])
    unknowns = Unknowns(sewer, highest_flow)

    def transformed(flows: Floats) -> Floats:
        return np.sqrt(_block_means(flows, usable, BLOCK)[..., usable_blocks])

    def model(scores: Floats) -> list[Floats]:
        return [transformed(deliver(unknowns.sets(scores), calendar, fallen).flow)]

    times = np.flatnonzero(usable_blocks) * BLOCK / SLOTS_PER_HOUR
    fixed = [index for index, name in enumerate(NAMES) if not unknowns.uncertain(name)]
    error_prior = ErrorPrior(len(flow) / SLOTS_PER_HOUR, tau_median=6.0)
    start = np.zeros(len(NAMES)) if start is None else start
    posterior = fit_series(times, [transformed(measured)], model, start, fixed, error_prior, seed)
    draws = _with_structural_error(posterior.parameters, unknowns, seed)
    return CatchmentFit(shape, highest_flow, posterior.mode, draws, posterior.errors[0])


def _with_structural_error(draws: Floats, unknowns: Unknowns, seed: int) -> Floats:
    """Add the uncertainty that no length of record removes, but keep the posterior no wider than the prior."""
    step = 0.1  # in the scores, to find how fast each parameter's logarithm changes with its score
    centre = np.median(draws, axis=1, keepdims=True)
    values = unknowns.sets(centre + np.array([-step, step])).values
    generator = np.random.default_rng(seed)
    draws = draws.copy()
    for name, log_spread in STRUCTURAL_ERROR.items():
        row = NAMES.index(name)
        low, high = values[name]
        if high > low > 0:
            score_spread = log_spread * (2 * step) / np.log(high / low)
            room_below_prior = max(1 - draws[row].var(), 0) ** 0.5
            draws[row] += min(score_spread, room_below_prior) * generator.standard_normal(draws.shape[1])
    return draws
