"""One probe's forecast: the plant model and the learners, blended and sized by how they have done. All in roots."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.inference import blending
from twin.processes.contract import SavedArray
from twin.processes.horizons import BETWEEN, HORIZONS, LEVELS
from twin.processes.logbook import Logbook, median_of_known
from twin.processes.sludge.forecast.learned_forecast import Opinion, outcomes

TRAJECTORIES = 128
REMEMBERED, HALF_LIFE = 21 * 24, 7 * 24  # hours
PROVEN = 3 * 24  # forecasts that must have come due before their bands count as calibrated
WORTH = 1 / np.sqrt(
    np.maximum(HORIZONS / SLOTS_PER_HOUR, 1) * 3
)  # successive errors overlap, and more so further ahead
LEARNERS = np.array([0.15, 0.35, 0.5])  # their shares of what the plant model leaves, before any record
MODEL, CENTRE, SPREAD = 0, 4, 5  # rows of a track's entry; the learners stand between the first two

_PROBABILITIES = np.concatenate([LEVELS, (np.arange(TRAJECTORIES) + 0.5) / TRAJECTORIES])


@dataclass
class Track:
    """What was forecast on each of the last full hours: [hours, rows, horizons]."""

    last: int = 0
    entries: SavedArray = field(default_factory=lambda: np.empty((0, SPREAD + 1, len(HORIZONS)), np.float32))

    @property
    def origins(self) -> Slots:
        return self.last - SLOTS_PER_HOUR * np.arange(len(self.entries))[::-1]

    def add(self, slot: int, entry: Floats) -> None:
        skipped = min((slot - self.last) // SLOTS_PER_HOUR - 1, REMEMBERED) if len(self.entries) else 0
        parts = [self.entries, np.full((skipped, *entry.shape), np.nan), entry[None]]
        self.last, self.entries = slot, np.concatenate(parts, dtype=np.float32)[-REMEMBERED:]


@dataclass(frozen=True)
class Prediction:
    quantiles: Floats  # [levels, horizons]
    trajectories: Floats  # [slots, members]
    calibrated: bool


def predict(
    signal: str, logbook: Logbook, track: Track, members: Floats, opinion: Opinion | None, source: str
) -> Prediction:
    """The day after the logbook's last slot. ``members`` are the plant model's: [horizons, members].

    A forecast made on the hour from a live probe joins the track.
    """
    slot, origins, past = logbook.last, track.origins, track.entries.astype(float)
    alive = bool(np.isfinite(logbook.at(signal, np.array([slot]))[0]))
    truth, weights = outcomes(logbook, signal, origins), 0.5 ** ((track.last - origins) / (SLOTS_PER_HOUR * HALF_LIFE))
    errors = truth - past[:, :CENTRE].transpose(1, 0, 2)

    rivals = np.full((CENTRE, len(HORIZONS)), np.nan)
    rivals[MODEL] = centre = np.median(members, axis=1)
    spread = members.std(axis=1)
    if source != "model":
        usual = blending.offset(errors[MODEL], weights, WORTH)
        centre, errors[MODEL] = centre + usual, errors[MODEL] - usual
    if opinion:
        rivals[MODEL + 1 :] = opinion.medians
        medians, spreads = np.vstack([centre, opinion.medians]), np.vstack([spread, *[opinion.spread] * len(LEARNERS)])
        young = np.exp(-np.isfinite(errors[MODEL + 1, :, 0]).sum() / PROVEN)
        prior = np.concatenate([[share := 0.1 + 0.4 * young], (1 - share) * LEARNERS])
        if source == "learned":
            medians, spreads, errors, prior = medians[1:], spreads[1:], errors[1:], LEARNERS
        shares = blending.blend(errors, weights, WORTH, prior)
        if source != "learned":  # only the plant model can speak of what has never been
            shares *= 1 - opinion.strange
            shares[MODEL] += opinion.strange
        centre = (shares * medians).sum(axis=0)
        spread = np.sqrt(prior @ (spreads**2 + (medians - centre) ** 2)) * (1 + opinion.blind)
    spread = np.maximum(spread, 0.01)

    scores = (truth - past[:, CENTRE]) / past[:, SPREAD]
    spread = spread * _unrest(scores[origins >= slot - 7 * SLOTS_PER_HOUR, :3], scores[:, :3])
    comparable = np.isfinite(past[:, MODEL + 1, 0]) == bool(opinion)  # the model alone errs otherwise than the blend
    levels = blending.error_quantiles(
        scores, weights * np.where(comparable, 1, 0.2) * alive + 1e-12, WORTH, _PROBABILITIES
    )
    lean = levels[len(LEVELS) // 2]  # learned at usual spreads, and no guide at the far larger ones of an upset
    usual_spread = np.fmin(spread, median_of_known(past[:, SPREAD])) if len(past) else spread
    values = centre + usual_spread * lean + spread * (levels - lean)
    if alive and slot % SLOTS_PER_HOUR == 0:
        track.add(slot, np.vstack([rivals, centre, spread]))
    ranks = _ranks(scores[origins <= slot - SLOTS_PER_DAY], members)
    trajectories = BETWEEN @ np.take_along_axis(values[len(LEVELS) :], ranks, axis=0).T
    return Prediction(values[: len(LEVELS)], trajectories, alive and np.isfinite(scores[:, -1]).sum() >= PROVEN)


def _unrest(recent: Floats, usual: Floats) -> float:
    """How much wider the bands must be while the short forecasts of the last hours miss by far more than usual."""
    recent, usual = (np.abs(scores[np.isfinite(scores)]) for scores in (recent, usual))
    return float(np.clip(recent.mean() / (2 * usual.mean() + 1e-9), 1, 4)) if len(recent) else 1.0


def _ranks(scores: Floats, members: Floats) -> Slots:
    """Which quantile each trajectory takes at each horizon: those that past errors took, or else the model's members.

    Clark et al. (2004), The Schaake shuffle, J. Hydrometeorology 5.
    """
    modelled = (members.T - members.mean(axis=1)) / (members.std(axis=1) + 1e-9)
    template = np.resize(modelled, (TRAJECTORIES, len(HORIZONS)))
    relived = scores[np.linspace(0, len(scores) - 1, min(len(scores), TRAJECTORIES)).astype(int)]
    template[: len(relived)] = np.where(np.isfinite(relived), relived, template[: len(relived)])
    return template.argsort(axis=0, kind="stable").argsort(axis=0)
