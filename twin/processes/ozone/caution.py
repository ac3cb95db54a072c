"""Chooses which of two assessments of disinfection to publish, so that a sensor fault cannot improve the result.

The first assessment takes the readings as they are. The conservative one is computed again with credited values: the
residuals and flow that ``corroboration`` accepts, and a temperature, pH and DOC that have changed no faster than water
can. The conservative one is published if it changes a verdict, or if the doubt is notable and it gives a lower log
inactivation. Always publishing it would bias the results of a plant whose sensors are sound.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from twin.basics.durations import DAY
from twin.inference.sampling import quantiles
from twin.plant.alarms import Alarms
from twin.processes.inputs import Input
from twin.processes.ozone.conditions import deadband
from twin.processes.ozone.corroboration import NOTABLE_BIAS, Corroboration
from twin.processes.ozone.evidence import LEVELS, Ensemble, Evidence

# Time (s) for which the last combined decay constant is kept after one of its sources is lost. An assumption.
LOST_SOURCE_KEPT = 7 * DAY
# Thresholds on the gap between a water property's reading and its plausible value, as fractions of the smallest change
# that matters in it (``Role.small``, which is 1 K for temperature). Both are assumptions.
NEGLIGIBLE_GAP = 0.1
NOTABLE_GAP = 0.5


@dataclass(frozen=True)
class KnownDecay:
    """The combined decay constant at the last time when all its sources were available."""

    time: float
    sources: list[str]
    quantiles: list[float]  # 1/h, at ``LEVELS``


@dataclass(frozen=True)
class Assessment:
    """The ensemble to publish, and the reason if it is not simply that of the readings."""

    ensemble: Ensemble
    credited: Mapping[str, float]  # values to use in place of readings, by signal
    doubt: str = ""
    changes_a_verdict: bool = False


@dataclass
class _Corrections:
    """The readings that are not credited in full."""

    values: dict[str, float]  # credited values, by signal
    notable: list[str]  # the signals whose correction is large
    reasons: dict[str, str] = field(default_factory=dict)

    def explain(self, signals: list[str]) -> str:
        return " ".join(self.reasons[signal] for signal in signals)


def update_known_decay(known: KnownDecay | None, ensemble: Ensemble, now: float) -> KnownDecay | None:
    """Record the ensemble's decay constant, unless it rests on fewer sources than the recorded one."""
    if not ensemble.sources or (known and _lacks_a_source(ensemble, known, now)):
        return known
    return KnownDecay(now, sorted(ensemble.sources), quantiles(ensemble.decay, LEVELS).tolist())


def _lacks_a_source(ensemble: Ensemble, known: KnownDecay, now: float) -> bool:
    return now - known.time < LOST_SOURCE_KEPT and not set(known.sources) <= ensemble.sources.keys()


@dataclass(frozen=True)
class Caution:
    corroboration: Corroboration
    water: Mapping[str, Input]  # those of temperature, pH and DOC that are measured
    known: KnownDecay | None
    settings: Alarms

    def choose(self, as_read: Ensemble, now: float, recently_suspect: bool) -> Assessment:
        """Compare the assessment of the readings with the conservative one, and return the one to publish."""
        evidence = as_read.evidence
        corrections = self._corrections(evidence)
        credited = corrections.values
        decay_before_loss = self.known if self.known and _lacks_a_source(as_read, self.known, now) else None
        filter_lags = self._filter_lags(evidence)
        notable_doubt = bool(corrections.notable or decay_before_loss or recently_suspect or filter_lags)
        if not (notable_doubt or (credited and _meets_a_target(as_read))):
            return Assessment(as_read, {})

        decay_correction = self._decay_correction(evidence, credited, filter_lags)
        credited_evidence = self._credited_evidence(evidence, credited, decay_correction, decay_before_loss)
        conservative = Ensemble(credited_evidence, as_read.draws)
        changes_a_verdict = self._changes_a_verdict(as_read, conservative)
        if not (changes_a_verdict or (notable_doubt and _assured_log(conservative) < _assured_log(as_read))):
            notable_values = {signal: credited[signal] for signal in corrections.notable}
            return Assessment(as_read, notable_values, corrections.explain(corrections.notable))

        doubt = corrections.explain(corrections.notable or list(corrections.reasons))
        if decay_before_loss:
            doubt += " A source for the decay constant is lost, so its earlier, more conservative value is used."
        doubt = doubt.strip() or "The readings have just changed, so the more conservative result is shown."
        return Assessment(conservative, credited, doubt, changes_a_verdict)

    def _corrections(self, evidence: Evidence) -> _Corrections:
        """The credited flow and residuals, and the water properties that have changed implausibly fast."""
        corrections = _Corrections(self.corroboration.credited(), self.corroboration.notable())
        for name, value in corrections.values.items():
            corrections.reasons[name] = self.corroboration.describe(name, value)
        for quantity in evidence.water:
            signal = self.water[quantity]
            gap = signal.latest.value - signal.plausible
            if quantity != "temperature":  # colder water disinfects less, so a fall in temperature is accepted
                gap = abs(gap)
            if gap > NEGLIGIBLE_GAP * signal.role.small:
                corrections.values[signal.name] = signal.plausible
                corrections.reasons[signal.name] = (
                    f"{signal.name} has changed faster than water usually does, so only a part of that is credited."
                )
            if gap > NOTABLE_GAP * signal.role.small:
                corrections.notable.append(signal.name)
        return corrections

    def _changes_a_verdict(self, as_read: Ensemble, conservative: Ensemble) -> bool:
        """Whether a target is met, or its alarm would clear, with the readings but not with the credited values."""
        for target in as_read.evidence.contactor.targets.values():
            with_readings = as_read.members.probability(target.log)
            with_credited = conservative.members.probability(target.log)
            clears_at = target.confidence + deadband(target, self.settings)
            if any(with_credited < threshold <= with_readings for threshold in (target.confidence, clears_at)):
                return True
        return False

    def _credited_evidence(
        self, evidence: Evidence, credited: Mapping[str, float], decay_correction: float, known: KnownDecay | None
    ) -> Evidence:
        """The evidence with credited values. No recent residual or flow counts as better than the present one."""
        related = self.corroboration.related
        residual = credited.get(related.electrodes[evidence.leading], evidence.residuals[0])
        flows = evidence.flows
        if flows is not None:
            flows = np.maximum(flows, credited.get(related.flow or "", flows[0]))
        return replace(
            evidence,
            residuals=np.minimum(evidence.residuals, residual),
            flows=flows,
            water={name: credited.get(self.water[name].name, value) for name, value in evidence.water.items()},
            decay_correction=decay_correction,
            known_decay=np.array(known.quantiles) if known else None,
        )

    def _filter_lags(self, evidence: Evidence) -> bool:
        """Whether the first electrode has risen since the filter's last update, and the others have not followed.

        If the rise is real, ozone now decays faster. The filter pauses after a step, so its estimate would be too low.
        """
        anchor = evidence.state.anchor
        if not anchor:
            return False
        related = self.corroboration.related
        assimilated = related.point_of(anchor.observation)
        first = related.electrodes[anchor.observation.electrodes[0]]
        return related.unexplained_since(assimilated, self.corroboration.credited_point(), first, NOTABLE_BIAS) > 0

    def _decay_correction(self, evidence: Evidence, credited: Mapping[str, float], filter_lags: bool) -> float:
        """The decay constant at the credited values, minus that at the readings that the filter last used (1/h)."""
        anchor = evidence.state.anchor
        if not anchor:
            return 0.0
        related = self.corroboration.related
        assimilated = related.point_of(anchor.observation)
        if filter_lags:
            point = self.corroboration.credited_point()
        else:
            point = {signal: min(value, credited.get(signal, value)) for signal, value in assimilated.items()}
            if flow := related.flow:
                point[flow] = max(assimilated[flow], credited.get(flow, 0.0))
        first, *_, last = (related.electrodes[index] for index in anchor.observation.electrodes)
        return related.pair(point, first, last).decay - related.pair(assimilated, first, last).decay


def _meets_a_target(ensemble: Ensemble) -> bool:
    targets = ensemble.evidence.contactor.targets.values()
    return any(ensemble.members.probability(target.log) >= target.confidence for target in targets)


def _assured_log(ensemble: Ensemble) -> float:
    """The log inactivation that is reached with a probability of 90 %."""
    return float(quantiles(ensemble.members.log_inactivation, [0.1])[0])
