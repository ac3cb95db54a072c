"""Bayesian calibration of accumulation and wash-off on wet-weather concentrations.

The likelihood allows for an autocorrelated model bias, and compares the square roots of hourly means.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_HOUR, moving_sum
from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.series_fit import fit_series
from twin.processes.sewer.calibration import AFTER_RAIN_GAP
from twin.processes.sewer.unknowns import ParameterSets
from twin.studies.influent.dry_weather import DryWeather, Quantity
from twin.studies.influent.parts import block_means
from twin.studies.influent.wet_weather import GRAMS, WASH_OFF, loads, wash_off_sets, water

MIN_HOURS = 48  # of runoff in which a pollutant was measured, for it to be used. An assumption.
MIN_RUNOFF_RATIO = 0.3  # only hours whose runoff exceeds this fraction of the sewage flow are used. An assumption.


def fit_wash_off(
    sets: ParameterSets, dry: DryWeather, clock: Floats, rain: Floats, measured: Mapping[Quantity, Floats], seed: int
) -> tuple[dict[str, Floats], list[Quantity], int]:
    """The posterior draws, the pollutants that were used and the number of hours used.

    ``sets`` holds the one fitted catchment. ``rain`` (mm) and ``measured`` (mg/L) are quarter-hourly, with NaN in gaps.
    """
    sewage = dry.generate(dry.roots(clock), None)
    delivery = water(sets, clock, np.nan_to_num(rain), sewage["flow"])
    runoff = delivery.wet.direct[0] > MIN_RUNOFF_RATIO * sewage["flow"]
    rain_known = moving_sum(np.isnan(rain) * 1.0, AFTER_RAIN_GAP) < 0.5
    wet = runoff & rain_known
    hourly = {name: block_means(np.where(wet, values, np.nan), SLOTS_PER_HOUR) for name, values in measured.items()}
    hourly = {name: values for name, values in hourly.items() if np.isfinite(values).sum() >= MIN_HOURS}
    if not hourly:
        raise NotConvergedError(f"no concentration is known in {MIN_HOURS} hours of runoff")
    hours = np.flatnonzero(np.isfinite(list(hourly.values())).any(axis=0))

    def model(standardised: Floats) -> list[Floats]:
        carried = loads(sets, wash_off_sets(standardised), sewage, delivery)
        concentrations = (GRAMS * carried[name].passed / delivery.flow for name in hourly)
        return [np.sqrt(each.reshape(len(each), -1, SLOTS_PER_HOUR)[:, hours].mean(axis=2)) for each in concentrations]

    observed = [np.sqrt(values[hours]) for values in hourly.values()]
    prior = ErrorPrior(float(np.ptp(hours)), tau_median=6.0)
    found = fit_series(hours.astype(float), observed, model, np.zeros(len(WASH_OFF)), [], prior, seed)
    return wash_off_sets(found.parameters), list(hourly), len(hours)
