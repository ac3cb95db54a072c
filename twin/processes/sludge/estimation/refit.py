"""The scheduled Bayesian fit of a line's kinetics and of each sensor's error model, over the last days.

The error model is that of ``twin.inference.bias``: σ is the error's standard deviation, α the fraction of its variance
that is autocorrelated model bias, and τ the correlation time of that bias.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_HOUR
from twin.inference.bias import ErrorPrior
from twin.inference.sampling import Draws
from twin.inference.series_fit import fit_series
from twin.processes.contract import SavedArray
from twin.processes.fits import DETERMINED, Entries
from twin.processes.sludge.estimation.hindcast import COMPARED, Hindcast
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.line_model import parameter_name
from twin.processes.sludge.model.readout import scale
from twin.processes.sludge.model.unknowns import DECAY
from twin.processes.sludge.model.unknowns import KINETICS as UNSTATED
from twin.processes.sludge.results import CAPACITY, RATE, nitrifier_rate
from twin.processes.sludge.section.line import KINETICS

# Hours over which the change of the model's error is reported, and the prior median of τ. A few days of data determine
# that change much better than the error's size. An assumption.
ERROR_HOURS = 6.0
# Bounds of σ, as a root. The lower one is needed because a probe that is held at one value has no noise at all.
SIGMA_RANGE = (0.002, 100.0)


@dataclass(frozen=True)
class Refit:
    time: float
    mode: SavedArray  # of the posterior; the next fit starts from it
    # The posterior mean and standard deviation of each standardised kinetic parameter that the fit determines.
    anchors: dict[str, tuple[float, float]]
    model_errors: dict[str, float]  # by signal, as roots
    fits: list[Fit]


def _kinetics(hindcast: Hindcast, sets: Floats) -> Iterator[tuple[str, str, Floats]]:
    """The name, unit and values of the nitrifiers' rate and of each parameter that is uncertain."""
    parameters = hindcast.kinetics(sets)
    yield RATE, "1/d", nitrifier_rate(parameters)
    for name, values in parameters.items():
        if np.ptp(values) > 0:
            yield name.casefold(), KINETICS[name.casefold()].unit, np.asarray(values)


def _kinetic_fits(hindcast: Hindcast, posterior: Floats, entries: Entries, seed: int) -> list[Fit]:
    """Each parameter's posterior, or its prior if the data have not narrowed that enough to determine it."""
    prior = np.array([Draws(1_024, seed).normal(str(row)) for row in range(hindcast.size)])
    fits = []
    pairs = zip(_kinetics(hindcast, posterior), _kinetics(hindcast, prior), strict=True)
    for (name, unit, after), (*_, before) in pairs:
        determined = bool(np.log(after).std() < DETERMINED * np.log(before).std())
        fits.append(entries.of(name, unit, after if determined else before, determined))
    return fits


def _fitted_priors(
    dynamics: Dynamics, hindcast: Hindcast, posterior: Floats, keys: set[str]
) -> dict[str, tuple[float, float]]:
    """The posterior mean and standard deviation of these kinetic parameters, under the filter's names for them."""
    priors = {}
    for key in keys:
        name = key if key in UNSTATED and key not in dynamics.line.kinetics else parameter_name(("kinetics", key))
        if name in hindcast.names:
            draws = posterior[hindcast.names.index(name)]
            priors[name] = float(draws.mean()), float(draws.std())
    return dict(sorted(priors.items()))


def refit(process: str, dynamics: Dynamics, hindcast: Hindcast, start: Floats, seed: int) -> Refit:
    """Fit the hindcast to the sensors. The search begins at the parameter set ``start``."""
    hours = (hindcast.slots - hindcast.slots[0])[COMPARED] / SLOTS_PER_HOUR
    held = [index for index, name in enumerate(hindcast.names) if name in DECAY]
    # The correlation time can be short, because a probe's constant offset is a parameter of its own.
    error_prior = ErrorPrior(float(hours[-1]), SIGMA_RANGE, tau_median=ERROR_HOURS)
    posterior = fit_series(hours, list(hindcast.observed.values()), hindcast, start, held, error_prior, seed)

    entries = Entries(float(hindcast.slots[-1] * SLOT), process)
    fits = _kinetic_fits(hindcast, posterior.parameters, entries, seed)
    determined = {fit.parameter for fit in fits if fit.status == "fitted"}
    fitted_priors = _fitted_priors(dynamics, hindcast, posterior.parameters, determined - {RATE})
    if RATE in determined:
        capacity = hindcast.capacity(posterior.parameters[:, ::10])
        fits.insert(1, entries.of(CAPACITY, "mg/L/h", capacity[np.isfinite(capacity)]))

    model_errors = {}
    for (sensor, roots), (sigma, alpha, tau) in zip(hindcast.observed.items(), posterior.errors, strict=True):
        slope = 2 * np.nanmean(roots) * scale(dynamics.line, sensor.measures, sensor.at)  # from roots to mg/L
        fits += entries.errors(sensor.signal, "m3/d" if sensor.measures == "air" else "mg/L", sigma * slope, alpha, tau)
        model_errors[sensor.signal] = float(np.median(sigma * np.sqrt(1 - alpha * np.exp(-ERROR_HOURS / tau))))
    return Refit(entries.time, posterior.mode[: len(hindcast.names)], fitted_priors, model_errors, fits)
