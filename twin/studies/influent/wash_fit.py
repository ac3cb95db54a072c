"""Bayesian calibration of accumulation and wash-off on wet-weather concentrations, with the bias-aware likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_HOUR, trailing
from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.series_fit import fit_series
from twin.processes.sewer.calibration import BLIND
from twin.processes.sewer.unknowns import Sets
from twin.studies.influent.dry_weather import DryWeather, Quantity
from twin.studies.influent.parts import block_means
from twin.studies.influent.wet_weather import GRAMS, WASH_OFF, loads, wash_off_sets, water

FEWEST_HOURS = 48
RUNNING_OFF = 0.3  # of the sewage's flow, above which an hour tells of the runoff's strength


def fit_wash_off(
    sets: Sets, dry: DryWeather, clock: Floats, rain: Floats, measured: Mapping[Quantity, Floats], seed: int
) -> tuple[dict[str, Floats], list[Quantity], int]:
    """The draws, the pollutants that informed them and the hours used, given the one catchment in ``sets``."""
    sewage = dry.generate(dry.roots(clock), None)
    delivery = water(sets, clock, np.nan_to_num(rain), sewage["flow"])
    wet = (delivery.wet.direct[0] > RUNNING_OFF * sewage["flow"]) & (trailing(np.isnan(rain) * 1.0, BLIND) < 0.5)
    hourly = {name: block_means(np.where(wet, values, np.nan), SLOTS_PER_HOUR) for name, values in measured.items()}
    hourly = {name: values for name, values in hourly.items() if np.isfinite(values).sum() >= FEWEST_HOURS}
    if not hourly:
        raise NotConvergedError(f"no concentration is known in {FEWEST_HOURS} hours of runoff")
    hours = np.flatnonzero(np.isfinite(list(hourly.values())).any(axis=0))

    def model(scores: Floats) -> list[Floats]:
        carried = loads(sets, wash_off_sets(scores), sewage, delivery)
        strengths = (GRAMS * carried[name].passed / delivery.flow for name in hourly)
        return [np.sqrt(each.reshape(len(each), -1, SLOTS_PER_HOUR)[:, hours].mean(axis=2)) for each in strengths]

    observed = [np.sqrt(values[hours]) for values in hourly.values()]
    prior = ErrorPrior(float(np.ptp(hours)), tau_median=6.0)
    found = fit_series(hours.astype(float), observed, model, np.zeros(len(WASH_OFF)), [], prior, seed)
    return wash_off_sets(found.parameters), list(hourly), len(hours)
