"""The scheduled fit of a catchment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from connectors.records import Fit
from twin.basics.arrays import Floats
from twin.inference.sampling import Draws
from twin.processes.fits import DETERMINED, Entries
from twin.processes.sewer.calibration import fit_catchment
from twin.processes.sewer.day_ahead import MEMBERS, Knowledge
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, UNITS, Unknowns


@dataclass(frozen=True)
class Refit:
    knowledge: Knowledge
    rain: float  # mm that fell while the flow was known
    fits: list[Fit]


def refit(
    name: str, now: float, sewer: Sewer, clock: Floats, rain: Floats, flow: Floats, start: Floats | None, seed: int
) -> Refit:
    found = fit_catchment(sewer, clock, rain, flow, seed, start)
    unknowns, entries = Unknowns(sewer, found.highest_flow), Entries(now, name)
    prior = np.array([Draws(found.draws.shape[1], seed).normal(each) for each in NAMES])
    determined = found.draws.std(axis=1) < DETERMINED
    values = unknowns.sets(np.where(determined[:, None], found.draws, prior)).values
    fits = [
        entries.of(key, unit, values[key], bool(determined[NAMES.index(key)]))
        for key, unit in UNITS.items()
        if unknowns.uncertain(key)
    ]
    fits += entries.errors(sewer.flow or "", "(m3/h)^0.5", *found.errors)
    draws = found.draws[:, np.linspace(0, found.draws.shape[1] - 1, MEMBERS).astype(int)]
    seen = float(np.nansum(rain[np.isfinite(flow)]))
    return Refit(Knowledge(found.shape, found.highest_flow, found.mode, draws), seen, fits)
