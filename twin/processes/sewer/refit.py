"""The scheduled job that fits the catchment, and turns the result into published fits and ensemble members."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.inference.sampling import Draws
from twin.processes.fits import DETERMINED, Entries
from twin.processes.sewer.calibration import fit_catchment
from twin.processes.sewer.day_ahead import MEMBERS, CatchmentEstimate
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, UNITS, Unknowns


@dataclass(frozen=True)
class Refit:
    knowledge: CatchmentEstimate
    rain: float  # mm that fell while the flow was known
    fits: list[Fit]


def refit(
    name: str, now: float, sewer: Sewer, clock: Floats, rain: Floats, flow: Floats, start: Floats | None, seed: int
) -> Refit:
    """The series are as for ``fit_catchment``. A parameter that they do not determine is published with its prior."""
    fit = fit_catchment(sewer, clock, rain, flow, seed, start)
    unknowns = Unknowns(sewer, fit.highest_flow)
    count = fit.draws.shape[1]
    prior = np.array([Draws(count, seed).normal(each) for each in NAMES])
    determined = fit.draws.std(axis=1) < DETERMINED
    values = unknowns.sets(np.where(determined[:, None], fit.draws, prior)).values
    entries = Entries(now, name)
    published = [
        entries.of(key, unit, values[key], bool(determined[NAMES.index(key)]))
        for key, unit in UNITS.items()
        if unknowns.uncertain(key)
    ]
    published += entries.errors(sewer.flow or "", "(m3/h)^0.5", *fit.errors)
    members = fit.draws[:, np.linspace(0, count - 1, MEMBERS).astype(int)]
    rain_seen = float(np.nansum(rain[np.isfinite(flow)]))
    return Refit(CatchmentEstimate(fit.shape, fit.highest_flow, fit.mode, members), rain_seen, published)
