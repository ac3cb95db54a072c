"""One probe's forecast: a blend of the plant model and the learners, with a range calibrated on its past errors.

All values are roots (see ``model.readout``). The constants here are assumptions.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.inference import blending
from twin.processes.contract import SavedArray
from twin.processes.horizons import HORIZON_INTERPOLATION, HORIZONS, LEVELS
from twin.processes.logbook import Logbook, median_of_known
from twin.processes.sludge.forecast.learned_forecast import LearnedForecast, outcomes

TRAJECTORIES = 128
HISTORY_HOURS = 21 * 24  # past forecasts that are kept
HALF_LIFE = 7 * 24  # age, in hours, at which a past forecast has half the weight
CALIBRATED_AFTER = 3 * 24  # forecasts that must have been verified before the range counts as calibrated
# How many independent cases one hourly forecast is worth. Successive errors overlap, the more so at long horizons.
EFFECTIVE_CASES = 1 / np.sqrt(np.maximum(HORIZONS / SLOTS_PER_HOUR, 1) * 3)
# How the ridge regression, the kernel regression and the forests divide the learners' weight before any is verified.
LEARNER_PRIOR = np.array([0.15, 0.35, 0.5])
# The rows of an entry in a track. Rows 1 to 3 are the learners' medians.
MODEL = 0  # the plant model's median
CENTRE = 4  # the blend
SPREAD = 5  # the blend's standard deviation, before calibration

_PROBABILITIES = np.concatenate([LEVELS, (np.arange(TRAJECTORIES) + 0.5) / TRAJECTORIES])


@dataclass
class Track:
    """A probe's past hourly forecasts, up to the slot ``last``. ``entries`` is [hours, rows, horizons]."""

    last: int = 0
    entries: SavedArray = field(default_factory=lambda: np.empty((0, SPREAD + 1, len(HORIZONS)), np.float32))

    @property
    def origins(self) -> Slots:
        return self.last - SLOTS_PER_HOUR * np.arange(len(self.entries))[::-1]

    def add(self, slot: int, entry: Floats) -> None:
        skipped = min((slot - self.last) // SLOTS_PER_HOUR - 1, HISTORY_HOURS) if len(self.entries) else 0
        parts = [self.entries, np.full((skipped, *entry.shape), np.nan), entry[None]]
        self.entries = np.concatenate(parts, dtype=np.float32)[-HISTORY_HOURS:]
        self.last = slot


@dataclass(frozen=True)
class Prediction:
    quantiles: Floats  # [levels, horizons]
    trajectories: Floats  # [slots, members]
    calibrated: bool


def predict(
    signal: str, logbook: Logbook, track: Track, members: Floats, learned: LearnedForecast | None, source: str
) -> Prediction:
    """Forecast the day after the logbook's last slot.

    ``members`` are the plant model's readings: [horizons, members]. ``source`` is the plant file's ``forecast`` key.
    A forecast that is made on the hour from a working probe is added to ``track``.
    """
    slot = logbook.last
    origins = track.origins
    past = track.entries.astype(float)
    has_reading = bool(np.isfinite(logbook.at(signal, np.array([slot]))[0]))
    observed = outcomes(logbook, signal, origins)
    weights = 0.5 ** ((track.last - origins) / (SLOTS_PER_HOUR * HALF_LIFE))

    # Blend the plant model and the learners by their past errors.
    errors = observed - past[:, :CENTRE].transpose(1, 0, 2)
    components = np.full((CENTRE, len(HORIZONS)), np.nan)
    centre = np.median(members, axis=1)
    spread = members.std(axis=1)
    components[MODEL] = centre
    if source != "model":
        model_bias = blending.offset(errors[MODEL], weights, EFFECTIVE_CASES)
        centre = centre + model_bias
        errors[MODEL] -= model_bias
    if learned:
        components[MODEL + 1 :] = learned.medians
        centre, spread = _blend(centre, spread, learned, errors, weights, with_model=source != "learned")
    spread = np.maximum(spread, 0.01)

    # Calibrate the range on the quantiles of the blend's past standardised errors.
    z_errors = (observed - past[:, CENTRE]) / past[:, SPREAD]
    spread = spread * _recent_error_inflation(z_errors[origins >= slot - 7 * SLOTS_PER_HOUR, :3], z_errors[:, :3])
    comparable = np.isfinite(past[:, MODEL + 1, 0]) == bool(learned)  # the model alone has other errors than a blend
    calibration_weights = weights * np.where(comparable, 1, 0.2) * has_reading + 1e-12
    levels = blending.error_quantiles(z_errors, calibration_weights, EFFECTIVE_CASES, _PROBABILITIES)
    # The median error was learned at ordinary spreads, so it is not scaled up with the far larger ones of an upset.
    median_error = levels[len(LEVELS) // 2]
    usual_spread = np.fmin(spread, median_of_known(past[:, SPREAD])) if len(past) else spread
    values = centre + usual_spread * median_error + spread * (levels - median_error)

    if has_reading and slot % SLOTS_PER_HOUR == 0:
        track.add(slot, np.vstack([components, centre, spread]))
    ranks = _ranks(z_errors[origins <= slot - SLOTS_PER_DAY], members)
    trajectories = HORIZON_INTERPOLATION @ np.take_along_axis(values[len(LEVELS) :], ranks, axis=0).T
    calibrated = has_reading and np.isfinite(z_errors[:, -1]).sum() >= CALIBRATED_AFTER
    return Prediction(values[: len(LEVELS)], trajectories, calibrated)


def _blend(
    model_centre: Floats,
    model_spread: Floats,
    learned: LearnedForecast,
    errors: Floats,
    weights: Floats,
    with_model: bool,
) -> tuple[Floats, Floats]:
    """The centre and the spread of the blend at each horizon.

    ``errors`` are the past errors, [model and learners, hours, horizons], and ``weights`` are those of the hours.
    """
    medians = np.vstack([model_centre, learned.medians])
    spreads = np.vstack([model_spread, *[learned.spread] * len(LEARNER_PRIOR)])
    if with_model:
        # The model's prior weight falls from a half to a tenth as the learners' forecasts are verified.
        verified = np.isfinite(errors[MODEL + 1, :, 0]).sum()
        model_prior = 0.1 + 0.4 * np.exp(-verified / CALIBRATED_AFTER)
        prior = np.concatenate([[model_prior], (1 - model_prior) * LEARNER_PRIOR])
        shares = blending.blend(errors, weights, EFFECTIVE_CASES, prior)
        # Only the plant model can extrapolate beyond the training data.
        shares *= 1 - learned.novelty
        shares[MODEL] += learned.novelty
    else:
        medians = medians[1:]
        spreads = spreads[1:]
        prior = LEARNER_PRIOR
        shares = blending.blend(errors[1:], weights, EFFECTIVE_CASES, prior)
    centre = (shares * medians).sum(axis=0)
    spread = np.sqrt(prior @ (spreads**2 + (medians - centre) ** 2)) * (1 + learned.missing_inputs)
    return centre, spread


def _recent_error_inflation(recent: Floats, usual: Floats) -> float:
    """The factor, from 1 to 4, that widens the range while recent errors are more than twice the usual ones."""
    recent = np.abs(recent[np.isfinite(recent)])
    usual = np.abs(usual[np.isfinite(usual)])
    if not len(recent):
        return 1.0
    return float(np.clip(recent.mean() / (2 * usual.mean() + 1e-9), 1, 4))


def _ranks(z_errors: Floats, members: Floats) -> Slots:
    """The rank of each trajectory at each horizon, which gives the trajectories a realistic persistence in time.

    The ranks are those of past days' errors, and of the model's members where there are too few of those. Clark et al.
    (2004), The Schaake shuffle, J. Hydrometeorology 5.
    """
    modelled = (members.T - members.mean(axis=1)) / (members.std(axis=1) + 1e-9)
    template = np.resize(modelled, (TRAJECTORIES, len(HORIZONS)))
    historical = z_errors[np.linspace(0, len(z_errors) - 1, min(len(z_errors), TRAJECTORIES)).astype(int)]
    template[: len(historical)] = np.where(np.isfinite(historical), historical, template[: len(historical)])
    return template.argsort(axis=0, kind="stable").argsort(axis=0)
