"""Bayesian calibration of a catchment on rain and flow, with the bias-aware likelihood on the roots of mean flows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, trailing
from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.periodic_pattern import Rhythm, fit_rhythm
from twin.inference.series_fit import fit_series
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, Unknowns

# Hourly flows would let the shape of a storm's first hour, which no simple model gets right, decide its volume.
BLOCK = 3 * SLOTS_PER_HOUR
FEWEST_HOURS = 72
# Standard deviations of logarithms. Fits to sewers of another form than the model's miss by about this much.
FORM = {"area": 0.15, "travel_time": 0.25, "infiltration_area": 0.25}
DAMP = 0.5  # mm in a day, below which it counts as dry
BLIND = 6 * SLOTS_PER_HOUR  # after a gap in the rain, the flow is left out for this long


@dataclass(frozen=True)
class CatchmentFit:
    shape: Rhythm  # of the dry flow, as shares of its level
    highest_flow: float  # which the prior of the sewer's limit rests on
    mode: Floats  # scores, [names]
    draws: Floats  # [names, draws]
    errors: Floats  # rows of σ (root of m3/h), α and τ (h)


def dry_steps(rain: Floats) -> NDArray[np.bool_]:
    return np.asarray(
        (trailing(np.nan_to_num(rain), SLOTS_PER_DAY) < DAMP) & (trailing(np.isnan(rain) * 1.0, BLIND) < 0.5)
    )


def dry_shape(clock: Floats, flow: Floats, dry: NDArray[np.bool_]) -> Rhythm:
    """From each dry step's share of the day around it, so that infiltration, which comes and goes, does not count."""
    flow = np.where(dry, flow, np.nan)
    sums, counts = (
        np.convolve(each, np.ones(SLOTS_PER_DAY))[SLOTS_PER_DAY // 2 :][: len(flow)]
        for each in (np.nan_to_num(flow), np.isfinite(flow))
    )
    shares = np.where((counts > 0.7 * SLOTS_PER_DAY) & (sums > 0), flow * counts / np.maximum(sums, 1e-9), np.nan)
    if np.isfinite(shares).sum() < SLOTS_PER_DAY:
        return Rhythm.steady(1.0)
    found = fit_rhythm(clock, shares, seasons=False)
    return Rhythm([value / found.level for value in found.coefficients])


def _means(values: Floats, known: Floats, steps: int) -> Floats:
    """Of what is ``known`` in each block of so many steps, counted back from the last."""
    start = len(known) % steps
    sums = (values * known)[..., start:].reshape(*values.shape[:-1], len(known) // steps, steps) @ np.ones(steps)
    return np.asarray(sums / np.maximum(known[start:].reshape(-1, steps).sum(axis=1), 1))


def _known(rain: Floats, flow: Floats) -> Floats:
    return np.asarray(np.isfinite(flow) & (trailing(np.isnan(rain) * 1.0, BLIND) < 0.5), dtype=float)


def usable_hours(rain: Floats, flow: Floats) -> int:
    known = _known(rain, flow)
    return int((_means(known, known, SLOTS_PER_HOUR) > 0).sum())


def fit_catchment(
    sewer: Sewer, clock: Floats, rain: Floats, flow: Floats, seed: int, start: Floats | None = None
) -> CatchmentFit:
    """All series are in quarter hours, with NaN in their gaps. Raises ``NotConvergedError`` rather than guess."""
    if (hours := usable_hours(rain, flow)) < FEWEST_HOURS:
        raise NotConvergedError(f"rain and flow are known together for {hours} h, and {FEWEST_HOURS} are needed")
    known, filled = _known(rain, flow), np.nan_to_num(flow).clip(0)
    blocks = _means(known, known, BLOCK) > 0
    shape, highest = dry_shape(clock, flow, dry_steps(rain)), float(np.sort(_means(filled, known, SLOTS_PER_HOUR))[-3])
    unknowns, calendar, fallen = Unknowns(sewer, highest), Calendar.of(shape, clock), np.nan_to_num(rain)[None]

    def compared(flows: Floats) -> Floats:
        return np.sqrt(_means(flows, known, BLOCK)[..., blocks])

    def model(scores: Floats) -> list[Floats]:
        return [compared(deliver(unknowns.sets(scores), calendar, fallen).flow)]

    times = np.flatnonzero(blocks) * BLOCK / SLOTS_PER_HOUR
    held = [index for index, name in enumerate(NAMES) if not unknowns.uncertain(name)]
    prior = ErrorPrior(len(flow) / SLOTS_PER_HOUR, tau_median=6.0)
    start = np.zeros(len(NAMES)) if start is None else start
    found = fit_series(times, [compared(filled)], model, start, held, prior, seed)
    return CatchmentFit(shape, highest, found.mode, _widened(found.parameters, unknowns, seed), found.errors[0])


def _widened(draws: Floats, unknowns: Unknowns, seed: int) -> Floats:
    """With what the model's form leaves open however long the record is, but no wider than the prior."""
    centre, draws = np.median(draws, axis=1, keepdims=True), draws.copy()
    values, generator = unknowns.sets(centre + np.array([-0.1, 0.1])).values, np.random.default_rng(seed)
    for name, spread in FORM.items():
        row, (low, high) = NAMES.index(name), values[name]
        if high > low > 0:
            added = min(spread * 0.2 / np.log(high / low), max(1 - draws[row].var(), 0) ** 0.5)
            draws[row] += added * generator.standard_normal(draws.shape[1])
    return draws
