"""Bayesian calibration of a catchment on rain and flow, with the bias-aware likelihood on the roots of hourly means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.inference.bias import ErrorPrior
from twin.inference.mcmc import NotConvergedError
from twin.inference.rhythm import Rhythm, fit_rhythm
from twin.inference.series_fit import fit_series
from twin.plant.distributions import Floats
from twin.plant.sewer import Sewer
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.unknowns import NAMES, Unknowns

HOUR, DAY = 4, 96  # in steps
FEWEST_HOURS = 72
DAMP = 0.5  # mm in a day, below which it counts as dry
BLIND = 6 * HOUR  # after a gap in the rain, the flow is left out for this long


@dataclass(frozen=True)
class CatchmentFit:
    shape: Rhythm  # of the dry flow, as shares of its level
    highest_flow: float  # which the prior of the sewer's limit rests on
    mode: Floats  # scores, [names]
    draws: Floats  # [names, draws]
    errors: Floats  # rows of σ (root of m3/h), α and τ (h)


def trailing(values: Floats, steps: int) -> Floats:
    """The sum over each step and those before it."""
    sums = np.cumsum(values, dtype=float)
    return sums - np.concatenate([np.zeros(steps), sums])[: len(sums)]


def dry_steps(rain: Floats) -> NDArray[np.bool_]:
    return np.asarray((trailing(np.nan_to_num(rain), DAY) < DAMP) & (trailing(np.isnan(rain) * 1.0, BLIND) < 0.5))


def dry_shape(clock: Floats, flow: Floats, dry: NDArray[np.bool_]) -> Rhythm:
    """From each dry step's share of the day around it, so that infiltration, which comes and goes, does not count."""
    flow = np.where(dry, flow, np.nan)
    sums, counts = (
        np.convolve(each, np.ones(DAY))[DAY // 2 :][: len(flow)] for each in (np.nan_to_num(flow), np.isfinite(flow))
    )
    shares = np.where((counts > 0.7 * DAY) & (sums > 0), flow * counts / np.maximum(sums, 1e-9), np.nan)
    if np.isfinite(shares).sum() < DAY:
        return Rhythm.steady(1.0)
    found = fit_rhythm(clock, shares, seasons=False)
    return Rhythm([value / found.level for value in found.coefficients])


def _hourly(values: Floats, known: Floats) -> Floats:
    """Means of the steps that are ``known`` in each hour, counted back from the last step."""
    start = len(known) % HOUR
    sums = (values * known)[..., start:].reshape(*values.shape[:-1], len(known) // HOUR, HOUR) @ np.ones(HOUR)
    return np.asarray(sums / np.maximum(known[start:].reshape(-1, HOUR).sum(axis=1), 1))


def _known(rain: Floats, flow: Floats) -> Floats:
    return np.asarray(np.isfinite(flow) & (trailing(np.isnan(rain) * 1.0, BLIND) < 0.5), dtype=float)


def usable_hours(rain: Floats, flow: Floats) -> int:
    known = _known(rain, flow)
    return int((_hourly(known, known) > 0).sum())


def fit_catchment(
    sewer: Sewer, clock: Floats, rain: Floats, flow: Floats, seed: int, start: Floats | None = None
) -> CatchmentFit:
    """All series are in quarter hours, with NaN in their gaps. Raises ``NotConvergedError`` rather than guess."""
    weights = _known(rain, flow)
    hours = _hourly(weights, weights) > 0
    if hours.sum() < FEWEST_HOURS:
        raise NotConvergedError(f"rain and flow are known together for {hours.sum()} h, and {FEWEST_HOURS} are needed")
    observed = _hourly(np.nan_to_num(flow).clip(0), weights)[hours]
    shape, highest = dry_shape(clock, flow, dry_steps(rain)), float(np.sort(observed)[-3])
    unknowns, calendar, fallen = Unknowns(sewer, highest), Calendar.of(shape, clock), np.nan_to_num(rain)[None]

    def model(scores: Floats) -> list[Floats]:
        return [np.sqrt(_hourly(deliver(unknowns.sets(scores), calendar, fallen).flow, weights)[:, hours])]

    times = np.flatnonzero(hours).astype(float)
    held = [index for index, name in enumerate(NAMES) if not unknowns.uncertain(name)]
    prior = ErrorPrior(len(hours), tau_median=6.0)
    start = np.zeros(len(NAMES)) if start is None else start
    found = fit_series(times, [np.sqrt(observed)], model, start, held, prior, seed)
    return CatchmentFit(shape, highest, found.mode, found.parameters, found.errors[0])
