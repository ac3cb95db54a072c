"""The scheduled fit of a line: its kinetics, and each sensor's σ, α and τ, over the last days."""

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
from twin.processes.sludge.model.line_model import score_name
from twin.processes.sludge.model.readout import scale
from twin.processes.sludge.model.unknowns import DECAY
from twin.processes.sludge.model.unknowns import KINETICS as UNSTATED
from twin.processes.sludge.results import CAPACITY, RATE, nitrifier_rate
from twin.processes.sludge.section.line import KINETICS

ERROR_HOURS = 6.0  # a few days fix how far the misfit moves in this time much better than its size
SIGMA_RANGE = (0.002, 100.0)  # of a root; a probe that is pinned has no noise at all


@dataclass(frozen=True)
class Refit:
    time: float
    mode: SavedArray  # where the next fit starts
    anchors: dict[str, tuple[float, float]]  # the mean and standard deviation of each kinetic score that it determines
    model_errors: dict[str, float]  # by signal, as roots
    fits: list[Fit]


def _kinetics(hindcast: Hindcast, sets: Floats) -> Iterator[tuple[str, str, Floats]]:
    """The name, unit and values of the nitrifiers' rate and of each parameter that is uncertain."""
    parameters = hindcast.kinetics(sets)
    yield RATE, "1/d", nitrifier_rate(parameters)
    for name, values in parameters.items():
        if np.ptp(values) > 0:
            yield name.casefold(), KINETICS[name.casefold()].unit, np.asarray(values)


def refit(process: str, dynamics: Dynamics, hindcast: Hindcast, start: Floats, seed: int) -> Refit:
    hours = (hindcast.slots - hindcast.slots[0])[COMPARED] / SLOTS_PER_HOUR
    held = [index for index, name in enumerate(hindcast.names) if name in DECAY]
    errors = ErrorPrior(
        float(hours[-1]), SIGMA_RANGE, tau_median=ERROR_HOURS
    )  # a probe's lasting offset has its own score
    posterior = fit_series(hours, list(hindcast.observed.values()), hindcast, start, held, errors, seed)
    entries, fits = Entries(float(hindcast.slots[-1] * SLOT), process), []
    prior = np.array([Draws(1_024, seed).normal(str(row)) for row in range(hindcast.size)])
    for (name, unit, after), (*_, before) in zip(
        _kinetics(hindcast, posterior.parameters), _kinetics(hindcast, prior), strict=True
    ):
        determined = bool(np.log(after).std() < DETERMINED * np.log(before).std())
        fits.append(entries.of(name, unit, after if determined else before, determined))
    anchors, known = {}, {fit.parameter for fit in fits if fit.status == "fitted"}
    for key in known - {RATE}:
        name = key if key in UNSTATED and key not in dynamics.line.kinetics else score_name(("kinetics", key))
        if name in hindcast.names:
            scores = posterior.parameters[hindcast.names.index(name)]
            anchors[name] = float(scores.mean()), float(scores.std())
    if RATE in known:
        capacity = hindcast.capacity(posterior.parameters[:, ::10])
        fits.insert(1, entries.of(CAPACITY, "mg/L/h", capacity[np.isfinite(capacity)]))
    model_errors = {}
    for (sensor, roots), (sigma, alpha, tau) in zip(hindcast.observed.items(), posterior.errors, strict=True):
        slope = 2 * np.nanmean(roots) * scale(dynamics.line, sensor.measures, sensor.at)  # from roots to mg/L
        fits += entries.errors(sensor.signal, "m3/d" if sensor.measures == "air" else "mg/L", sigma * slope, alpha, tau)
        model_errors[sensor.signal] = float(np.median(sigma * np.sqrt(1 - alpha * np.exp(-ERROR_HOURS / tau))))
    return Refit(entries.time, posterior.mode[: len(hindcast.names)], dict(sorted(anchors.items())), model_errors, fits)
