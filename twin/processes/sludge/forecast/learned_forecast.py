"""The learned part of the forecast: what a probe went on to read in the last six weeks, given what all signals read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, days_before, local_clock
from twin.inference.learners import Analogues, Kernel, Ridge
from twin.processes.horizons import HORIZONS
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.readout import root

WINDOW, HALF_LIFE = 42 * SLOTS_PER_DAY, 21 * SLOTS_PER_DAY
FEWEST_CASES = SLOTS_PER_DAY  # at two an hour
OTHERS = 0.6  # how much another signal counts in the kernel's distance, beside the probe itself
ANCHOR = np.exp(-HORIZONS / (6 * SLOTS_PER_HOUR))  # the share of the present reading that is taken for granted
# A forest for each range of horizons: the last horizon that it serves, and those on which it is grown.
FORESTS = ((12, (2, 4, 8)), (40, (16, 24, 32)), (96, (48, 72, 96)))


def last_reading(signal: str) -> str:
    """The logbook's column for what a probe read at the end of each slot, which is what is forecast."""
    return f"last {signal}"


def outcomes(logbook: Logbook, signal: str, origins: Slots) -> Floats:
    return root(logbook.at(last_reading(signal), origins[:, None] + HORIZONS))


@dataclass(frozen=True)
class Subject:
    signal: str
    inputs: Sequence[str]
    zone: ZoneInfo

    def features(self, logbook: Logbook, slots: Slots) -> Floats:
        """[slots, features]; the first are the probe's own and the clock's. No row sees past its slot."""
        start = slots[0] - SLOTS_PER_DAY
        names = [self.signal, *(name for name in self.inputs if name != self.signal)]
        block, row = (
            root(np.array([logbook.at(name, np.arange(start, slots[-1] + 1)) for name in names])),
            slots - start,
        )
        sums, counts = np.nan_to_num(block).cumsum(axis=1), np.isfinite(block).cumsum(axis=1)
        now = block[:, row]
        each = [now, now - block[:, row - 1], now - block[:, row - SLOTS_PER_HOUR]]
        for length in (3 * SLOTS_PER_HOUR, SLOTS_PER_DAY):
            known = counts[:, row] - counts[:, row - length]
            each.append((sums[:, row] - sums[:, row - length]) / np.where(known, known, np.nan))
        days, ahead = local_clock(slots, self.zone) / 86_400, np.array([0, 4, 8, 24, 48])[:, None]
        own = [
            root(logbook.at(last_reading(self.signal), slots)) - now[0],
            block[0, row - np.array([2, 8, 16, 24, 36, 48])[:, None]],
            root(logbook.at(self.signal, days_before(slots + ahead, np.array([1]), self.zone)[0])),
            root(logbook.usual(self.signal, slots + ahead, self.zone)),
            *(wave(2 * np.pi * np.outer([1, 2, 3], days)) for wave in (np.sin, np.cos)),
            (np.add.outer([0, 0.5, 1], days) // 1 + 3) % 7 >= 5,  # a weekend now, tonight and tomorrow
        ]
        return np.vstack([*own, np.stack(each, axis=1).reshape(-1, len(slots))]).T


@dataclass(frozen=True)
class Opinion:
    """Roots at each horizon."""

    medians: Floats  # linear, kernel and analogues
    spread: Floats
    blind: float  # the share of the accustomed inputs that is missing
    strange: float  # from 0 while the probe reads what it has read before, to 1 well beyond that


class Learner:
    def __init__(
        self, subject: Subject, features: Floats, present: Floats, targets: Floats, weights: Floats, seed: int
    ) -> None:
        self._subject = subject
        self._familiar, self._swing = np.quantile(present, 0.99), present.std() + 0.05
        known = np.isfinite(features)
        count = np.maximum(known.sum(axis=0), 1)
        self._accustomed = known.mean(axis=0) > 0.1
        self._centre = np.nansum(features, axis=0) / count
        self._unit = np.sqrt(np.nansum((features - self._centre) ** 2, axis=0) / count) + 1e-3
        self._emphasis = np.ones(features.shape[1])
        self._emphasis[features.shape[1] - 5 * (len(subject.inputs) - 1) :] = OTHERS
        scaled = self._standard(features)
        self._ridge = Ridge(scaled, targets, weights)
        self._kernel = Kernel(scaled * self._emphasis, targets - self._ridge.predict(scaled), weights)
        self._forests, first = [], 0
        for last, guides in FORESTS:
            served = (first < HORIZONS) & (last >= HORIZONS)
            columns = np.flatnonzero(np.isin(HORIZONS[served], guides)).tolist()
            self._forests.append(Analogues(scaled, targets[:, served], weights, columns, seed))
            first = last

    def _standard(self, features: Floats) -> Floats:
        return np.asarray(np.nan_to_num((features - self._centre) / self._unit).clip(-5, 5) * self._accustomed)

    def opinion(self, logbook: Logbook) -> Opinion:
        """On the day after the logbook's last slot, in which the probe must have been alive."""
        slots = np.array([logbook.last])
        features = self._subject.features(logbook, slots)[0]
        scaled = self._standard(features)
        linear = self._ridge.predict(scaled)
        analogues, spread = np.hstack([forest.predict(scaled) for forest in self._forests])
        changes = np.array([linear, linear + self._kernel.predict(scaled * self._emphasis), analogues])
        medians = np.where(np.isfinite(changes), changes, linear)
        present = root(logbook.at(last_reading(self._subject.signal), slots))[0]
        strange = float(np.clip((present - self._familiar) / self._swing, 0, 1))
        blind = float(np.isnan(features[self._accustomed]).mean())
        return Opinion(medians + ANCHOR * present, np.nan_to_num(spread, nan=float(np.nanmax(spread))), blind, strange)


@dataclass(frozen=True)
class Lessons:
    slot: int
    learners: dict[str, Learner]


def learn(subjects: Sequence[Subject], logbook: Logbook, slot: int, seed: int) -> Lessons:
    """From the logbook as it stood at ``slot``. It always teaches the same, so lessons need no storing."""
    learners = {}
    for subject in subjects:
        origins = np.arange(slot - WINDOW, slot, 2)
        present = root(logbook.at(last_reading(subject.signal), origins))
        origins, present = origins[np.isfinite(present)], present[np.isfinite(present)]
        targets = outcomes(logbook, subject.signal, origins) - np.outer(present, ANCHOR)
        targets[origins[:, None] + HORIZONS > slot] = np.nan
        enough = [np.isfinite(targets[:, np.isin(HORIZONS, guides)]).all(axis=1).sum() for _, guides in FORESTS]
        if min(*enough, *np.isfinite(targets).sum(axis=0)) >= FEWEST_CASES:
            weights = 0.5 ** ((origins[-1] - origins) / HALF_LIFE)
            learners[subject.signal] = Learner(
                subject, subject.features(logbook, origins), present, targets, weights, seed
            )
    return Lessons(slot, learners)
