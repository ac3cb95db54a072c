"""The data-driven part of the forecast: three regressions of a probe's next 24 hours on the line's recent signals.

They are a ridge regression, a kernel regression on its residuals, and quantile forests. All work in roots (see
``model.readout``). ``probe_forecast`` blends them with the plant model. The constants here are assumptions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, days_before, local_clock
from twin.inference.learners import KernelRidge, QuantileForest, Ridge
from twin.processes.horizons import HORIZONS
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.readout import root

WINDOW = 42 * SLOTS_PER_DAY  # slots of training data
HALF_LIFE = 21 * SLOTS_PER_DAY  # age, in slots, at which a training case has half the weight
FEWEST_CASES = SLOTS_PER_DAY  # training cases needed at each horizon; there are two in an hour
OTHER_SIGNAL_WEIGHT = 0.6  # in the kernel's distance, relative to the features of the probe itself
FEATURES_PER_SIGNAL = 5  # its level, its change in a slot and in an hour, and its means over 3 h and 24 h
# The fraction of the current reading that persists at each horizon. The regressions predict the remainder.
PERSISTENCE = np.exp(-HORIZONS / (6 * SLOTS_PER_HOUR))
# One forest for each range of horizons (in slots): the last horizon that it predicts, and those it is trained on.
FORESTS = ((12, (2, 4, 8)), (40, (16, 24, 32)), (96, (48, 72, 96)))


def last_reading(signal: str) -> str:
    """The logbook's column for what a probe read at the end of each slot, which is what is forecast."""
    return f"last {signal}"


def outcomes(logbook: Logbook, signal: str, origins: Slots) -> Floats:
    """The root of what the probe read at each horizon after each of the slots ``origins``: [origins, horizons]."""
    return root(logbook.at(last_reading(signal), origins[:, None] + HORIZONS))


@dataclass(frozen=True)
class ForecastTarget:
    """A probe to forecast, and the signals from which it is predicted."""

    signal: str
    inputs: Sequence[str]
    zone: ZoneInfo

    def features(self, logbook: Logbook, slots: Slots) -> Floats:
        """[slots, features], with those of the probe and the clock first. No row uses data from after its slot."""
        start = slots[0] - SLOTS_PER_DAY
        names = [self.signal, *(name for name in self.inputs if name != self.signal)]
        history = root(np.array([logbook.at(name, np.arange(start, slots[-1] + 1)) for name in names]))
        columns = slots - start
        now = history[:, columns]
        sums = np.nan_to_num(history).cumsum(axis=1)
        counts = np.isfinite(history).cumsum(axis=1)
        per_signal = [now, now - history[:, columns - 1], now - history[:, columns - SLOTS_PER_HOUR]]
        for length in (3 * SLOTS_PER_HOUR, SLOTS_PER_DAY):
            known = counts[:, columns] - counts[:, columns - length]
            per_signal.append((sums[:, columns] - sums[:, columns - length]) / np.where(known, known, np.nan))

        lags = np.array([2, 8, 16, 24, 36, 48])[:, None]
        ahead = slots + np.array([0, 4, 8, 24, 48])[:, None]
        within_slot = root(logbook.at(last_reading(self.signal), slots)) - now[0]
        lagged = history[0, columns - lags]
        yesterday = root(logbook.at(self.signal, days_before(ahead, np.array([1]), self.zone)[0]))
        daily_pattern = root(logbook.usual(self.signal, ahead, self.zone))

        days = local_clock(slots, self.zone) / 86_400
        angles = 2 * np.pi * np.outer([1, 2, 3], days)
        weekend = (np.add.outer([0, 0.5, 1], days) // 1 + 3) % 7 >= 5  # now, in 12 h and in 24 h; day 0 is a Thursday
        own = [within_slot, lagged, yesterday, daily_pattern, np.sin(angles), np.cos(angles), weekend]
        return np.vstack([*own, np.stack(per_signal, axis=1).reshape(-1, len(slots))]).T


@dataclass(frozen=True)
class LearnedForecast:
    """What the three regressions predict for one probe, as roots."""

    medians: Floats  # [ridge, kernel or forests; horizons]
    spread: Floats  # [horizons]
    missing_inputs: float  # the fraction of the usual features that has no data now
    novelty: float  # 0 while the probe reads within the range of the training data, rising to 1 well above it


class Learner:
    """The three regressions for one probe, trained on construction."""

    def __init__(
        self, target: ForecastTarget, features: Floats, current: Floats, responses: Floats, weights: Floats, seed: int
    ) -> None:
        self._target = target
        self._highest_seen = np.quantile(current, 0.99)
        self._reading_std = current.std() + 0.05
        known = np.isfinite(features)
        count = np.maximum(known.sum(axis=0), 1)
        self._usually_present = known.mean(axis=0) > 0.1
        self._feature_mean = np.nansum(features, axis=0) / count
        self._feature_std = np.sqrt(np.nansum((features - self._feature_mean) ** 2, axis=0) / count) + 1e-3
        self._kernel_weights = np.ones(features.shape[1])
        self._kernel_weights[features.shape[1] - FEATURES_PER_SIGNAL * (len(target.inputs) - 1) :] = OTHER_SIGNAL_WEIGHT
        scaled = self._standardise(features)
        self._ridge = Ridge(scaled, responses, weights)
        self._kernel = KernelRidge(scaled * self._kernel_weights, responses - self._ridge.predict(scaled), weights)
        self._forests = []
        first = 0
        for last, trained_on in FORESTS:
            served = (first < HORIZONS) & (last >= HORIZONS)
            columns = np.flatnonzero(np.isin(HORIZONS[served], trained_on)).tolist()
            self._forests.append(QuantileForest(scaled, responses[:, served], weights, columns, seed))
            first = last

    def _standardise(self, features: Floats) -> Floats:
        return np.asarray(
            np.nan_to_num((features - self._feature_mean) / self._feature_std).clip(-5, 5) * self._usually_present
        )

    def forecast(self, logbook: Logbook) -> LearnedForecast:
        """Forecast the day after the logbook's last slot. The probe must have a reading in that slot."""
        slots = np.array([logbook.last])
        features = self._target.features(logbook, slots)[0]
        scaled = self._standardise(features)
        linear = self._ridge.predict(scaled)
        analogues, spread = np.hstack([forest.predict(scaled) for forest in self._forests])
        changes = np.array([linear, linear + self._kernel.predict(scaled * self._kernel_weights), analogues])
        medians = np.where(np.isfinite(changes), changes, linear)
        current = root(logbook.at(last_reading(self._target.signal), slots))[0]
        novelty = float(np.clip((current - self._highest_seen) / self._reading_std, 0, 1))
        missing_inputs = float(np.isnan(features[self._usually_present]).mean())
        spread = np.nan_to_num(spread, nan=float(np.nanmax(spread)))
        return LearnedForecast(medians + PERSISTENCE * current, spread, missing_inputs, novelty)


@dataclass(frozen=True)
class TrainedLearners:
    """The learner of each probe that had enough data at ``slot``."""

    slot: int
    learners: dict[str, Learner]


def learn(forecast_targets: Sequence[ForecastTarget], logbook: Logbook, slot: int, seed: int) -> TrainedLearners:
    """Train on the logbook as it was at ``slot``. The result is reproducible, so it is not saved in a checkpoint."""
    learners = {}
    for target in forecast_targets:
        origins = np.arange(slot - WINDOW, slot, 2)
        current = root(logbook.at(last_reading(target.signal), origins))
        origins = origins[np.isfinite(current)]
        current = current[np.isfinite(current)]
        responses = outcomes(logbook, target.signal, origins) - np.outer(current, PERSISTENCE)
        responses[origins[:, None] + HORIZONS > slot] = np.nan
        complete_cases = [
            np.isfinite(responses[:, np.isin(HORIZONS, trained_on)]).all(axis=1).sum() for _, trained_on in FORESTS
        ]
        if min(*complete_cases, *np.isfinite(responses).sum(axis=0)) >= FEWEST_CASES:
            weights = 0.5 ** ((origins[-1] - origins) / HALF_LIFE)
            learners[target.signal] = Learner(
                target, target.features(logbook, origins), current, responses, weights, seed
            )
    return TrainedLearners(slot, learners)
