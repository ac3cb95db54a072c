"""The safer of two assessments: one takes the readings as they are, and the other only what can be credited of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.basics.durations import DAY
from twin.inference.sampling import quantiles
from twin.plant.alarms import Alarms
from twin.processes.inputs import Input
from twin.processes.ozone.conditions import deadband
from twin.processes.ozone.corroboration import NOTABLE, Corroboration
from twin.processes.ozone.evidence import LEVELS, Ensemble, Evidence

REMEMBERED = 7 * DAY  # for how long a lost source's word on the decay constant counts; an assumption
NEGLIGIBLE_GAP, NOTABLE_GAP = (
    0.1,
    0.5,
)  # of the change that matters in a property of the water, which is 1 K of temperature


@dataclass(frozen=True)
class KnownDecay:
    """The decay constant when its sources were last all there."""

    time: float
    sources: list[str]
    quantiles: list[float]  # 1/h, at ``LEVELS``


@dataclass(frozen=True)
class Assessment:
    ensemble: Ensemble
    credited: Mapping[str, float]  # the values that it takes in place of readings, by signal
    doubt: str = ""
    changes_a_verdict: bool = False


def remember(known: KnownDecay | None, ensemble: Ensemble, now: float) -> KnownDecay | None:
    if not ensemble.sources or (known and _lacks_a_source(ensemble, known, now)):
        return known
    return KnownDecay(now, sorted(ensemble.sources), quantiles(ensemble.decay, LEVELS).tolist())


def _lacks_a_source(ensemble: Ensemble, known: KnownDecay, now: float) -> bool:
    return now - known.time < REMEMBERED and not set(known.sources) <= ensemble.sources.keys()


@dataclass(frozen=True)
class Caution:
    corroboration: Corroboration
    water: Mapping[str, Input]  # the measured ones among temperature, pH and DOC
    known: KnownDecay | None
    settings: Alarms

    def safer(self, as_read: Ensemble, now: float, lately_doubted: bool) -> Assessment:
        """Small doubts count only where the verdict turns on them, so that they do not bias a sound plant's bands."""
        credited, evidence = self.corroboration.credited(), as_read.evidence
        reasons = {signal: self.corroboration.describe(signal, value) for signal, value in credited.items()}
        notable = self.corroboration.notable()
        for name in evidence.water:
            signal = self.water[name]
            gap = signal.latest.value - signal.plausible
            if (gap if name == "temperature" else abs(gap)) > NEGLIGIBLE_GAP * signal.role.small:
                credited[signal.name] = signal.plausible
                reasons[signal.name] = (
                    f"{signal.name} has changed faster than water usually does, so only a part of that is credited."
                )
                if abs(gap) > NOTABLE_GAP * signal.role.small:
                    notable.append(signal.name)
        lost = self.known if self.known and _lacks_a_source(as_read, self.known, now) else None
        outdated = self._outdated(evidence)
        decisive = bool(notable or lost or lately_doubted or outdated)
        if not (decisive or (credited and self._meets_a_target(as_read))):
            return Assessment(as_read, {})
        correction = self._decay_correction(evidence, credited, outdated)
        cautious = Ensemble(self._credited_evidence(evidence, credited, correction, lost), as_read.draws)
        changes = self._changes_a_verdict(as_read, cautious)
        if not (changes or (decisive and _lower(cautious) < _lower(as_read))):
            return Assessment(as_read, {signal: credited[signal] for signal in notable}, _join(reasons, notable))
        doubt = _join(reasons, notable or list(reasons))
        if lost:
            doubt += " A source for the decay constant is lost, and the safer value from before is kept."
        return Assessment(
            cautious,
            credited,
            doubt.strip() or "The readings have just changed, and the safer figure is kept.",
            changes,
        )

    @staticmethod
    def _meets_a_target(ensemble: Ensemble) -> bool:
        targets = ensemble.evidence.contactor.targets.values()
        return any(ensemble.members.probability(target.log) >= target.confidence for target in targets)

    def _changes_a_verdict(self, as_read: Ensemble, cautious: Ensemble) -> bool:
        """Whether only the readings as they are would meet a target, or clear its alarm."""
        for target in as_read.evidence.contactor.targets.values():
            read, safe = (each.members.probability(target.log) for each in (as_read, cautious))
            clearing = target.confidence + deadband(target, self.settings)
            if safe < target.confidence <= read or safe < clearing <= read:
                return True
        return False

    def _credited_evidence(
        self, evidence: Evidence, credited: Mapping[str, float], correction: float, lost: KnownDecay | None
    ) -> Evidence:
        """No recent operating point counts as better than the present one."""
        witnesses = self.corroboration.witnesses
        leading, flows = witnesses.electrodes[evidence.leading], evidence.flows
        return replace(
            evidence,
            levels=np.minimum(evidence.levels, credited.get(leading, evidence.levels[0])),
            flows=None if flows is None else np.maximum(flows, credited.get(witnesses.flow or "", flows[0])),
            water={name: credited.get(self.water[name].name, value) for name, value in evidence.water.items()},
            decay_correction=correction,
            known_decay=np.array(lost.quantiles) if lost else None,
        )

    def _outdated(self, evidence: Evidence) -> bool:
        """Whether the first electrode has risen since the filter last saw it, as only a faster decay explains.

        The filter waits after a step, and meanwhile its decay constant would be too kind.
        """
        witnesses, anchor = self.corroboration.witnesses, evidence.belief.anchor
        if not anchor:
            return False
        seen, present = witnesses.point_of(anchor.observation), self.corroboration.credited_point()
        leading = witnesses.electrodes[anchor.observation.electrodes[0]]
        return witnesses.unexplained_since(seen, present, leading, NOTABLE) > 0

    def _decay_correction(self, evidence: Evidence, credited: Mapping[str, float], outdated: bool) -> float:
        """What the filter's decay constant (1/h) would gain if it had last seen no more than is credited."""
        witnesses = self.corroboration.witnesses
        if not (anchor := evidence.belief.anchor):
            return 0.0
        seen = witnesses.point_of(anchor.observation)
        safe = {signal: min(value, credited.get(signal, value)) for signal, value in seen.items()}
        if flow := witnesses.flow:
            safe[flow] = max(seen[flow], credited.get(flow, 0.0))
        if outdated:
            safe = self.corroboration.credited_point()
        first, *_, last = (witnesses.electrodes[index] for index in anchor.observation.electrodes)
        return witnesses.pair(safe, first, last).decay - witnesses.pair(seen, first, last).decay


def _lower(ensemble: Ensemble) -> float:
    """The log inactivation that is reached with a probability of 90 %."""
    return float(quantiles(ensemble.members.log_inactivation, [0.1])[0])


def _join(reasons: Mapping[str, str], signals: list[str]) -> str:
    return " ".join(reasons[signal] for signal in signals)
