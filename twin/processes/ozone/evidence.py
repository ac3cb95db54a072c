"""Builds the Monte Carlo ensemble of a contactor from everything that is known at one tick.

Up to four sources estimate the decay constant k (1/h). They are pooled into one distribution. Each member then gets a k
from it, with electrode errors and hydraulics that are consistent with that k. Arrays are [members] unless stated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from twin.basics.arrays import Floats
from twin.inference.pooling import Band, Source, disagreement, pool
from twin.inference.regression import Fit
from twin.inference.sampling import Draws, quantiles
from twin.models.contactor import FASTEST_DECAY, log_loss
from twin.plant.distributions import Distribution
from twin.plant.fields import Measured
from twin.processes.ozone import electrode_filter, laboratory
from twin.processes.ozone.assessment import Members
from twin.processes.ozone.electrode_filter import FilterState
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

SOURCES = {
    "electrodes": "the electrodes",
    "batch": "the batch reactor",
    "lab": "the laboratory",
    "stated": "the plant file",
}
# Eq. 4 must have a root for this fraction of the draws, or the electrodes contradict each other. An assumption.
LEAST_FEASIBLE = 0.02
# The probabilities at which a distribution of k is stored as quantiles.
LEVELS = np.linspace(0.005, 0.995, 34).tolist()


@dataclass(frozen=True)
class Evidence:
    """The inputs of one assessment. ``residuals`` and ``flows`` run from now back into the recent past."""

    contactor: Contactor
    state: FilterState
    leading: int  # the usable electrode with the shortest travel time
    residuals: Floats  # its readings, mg/L
    flows: Floats | None  # the meter's readings, m3/h; None without a meter
    water: dict[str, float]  # current readings of temperature, pH and DOC
    use_electrodes: bool  # whether the usable electrodes can measure decay
    batch: tuple[float, float] | None  # mean and standard deviation of ln(k)
    regression: Fit | None  # of the laboratory experiments
    decay_correction: float = 0.0  # 1/h, added to the electrodes' k
    known_decay: Floats | None = None  # quantiles at ``LEVELS`` that replace the pooled k


@dataclass(frozen=True)
class Conflict:
    score: float  # above 1 it counts as a disagreement
    apart: bool  # the two bands do not even overlap
    description: str


@dataclass(frozen=True)
class Ensemble:
    evidence: Evidence
    draws: Draws

    def _value(self, name: str, stated: Distribution | Measured, reading: Floats | float | None) -> Floats:
        """Draws of an input: from its stated distribution, or its reading times the sensor's uncertain factor."""
        if not isinstance(stated, Measured):
            return self.draws.of(name, stated)
        if reading is None:
            return np.array([])
        return np.asarray(reading * self.draws.of(name, stated.factor))

    @cached_property
    def _temperature(self) -> Floats:
        return self._value("temperature", self.evidence.contactor.temperature, self.evidence.water.get("temperature"))

    @cached_property
    def _state_samples(self) -> Floats:
        return electrode_filter.draw_states(self.evidence.state, self.draws)

    @cached_property
    def _electrode_decay(self) -> Floats | None:
        """k from the electrodes, with NaN for the draws that no k explains."""
        contactor = self.evidence.contactor
        anchor = self.evidence.state.anchor
        if not (self.evidence.use_electrodes and anchor):
            return None
        flow = self._value("flow", contactor.flow, anchor.observation.flow / flow_factor(contactor))
        paths = hydraulics(contactor, flow, self.draws.of).to_electrodes
        decay = electrode_filter.decay_of(self._state_samples, self.evidence.state, anchor, paths, self.draws)
        return np.asarray(np.maximum(decay + self.evidence.decay_correction, decay / 10))

    @property
    def contradictory(self) -> bool:
        """Whether no decay constant explains the electrodes, whatever their offsets may be."""
        decay = self._electrode_decay
        anchor = self.evidence.state.anchor
        if decay is None or anchor is None:
            return False
        return anchor.misfit > electrode_filter.INNOVATION_GATE or bool(np.isfinite(decay).mean() < LEAST_FEASIBLE)

    @cached_property
    def sources(self) -> dict[str, Floats]:
        """Draws of k from each source that is available."""
        evidence = self.evidence
        contactor = evidence.contactor
        sources = {}
        decay = self._electrode_decay
        if decay is not None and not self.contradictory:
            sources["electrodes"] = decay[np.isfinite(decay)]
        if evidence.batch:
            log_mean, log_deviation = evidence.batch
            sources["batch"] = np.exp(log_mean + log_deviation * self.draws.normal("batch"))
        lab = contactor.laboratory
        if lab and evidence.regression:
            water = {"temperature": self._temperature}
            for name, stated in (("ph", lab.ph), ("doc", lab.doc)):
                if stated:
                    water[name] = self._value(name, stated, evidence.water.get(name))
            sources["lab"] = laboratory.draw_decay(lab, evidence.regression, water, self.draws)
        if contactor.decay:
            sources["stated"] = self.draws.of("stated decay", contactor.decay)
        return sources

    @cached_property
    def _sources_at_full_scale(self) -> dict[str, Floats]:
        """The sources, with the laboratory's widened for the difference between a bench test and the plant."""
        sources = dict(self.sources)
        lab = self.evidence.contactor.laboratory
        if lab and "lab" in sources:
            sources["lab"] = sources["lab"] * np.exp(lab.offset * self.draws.normal("laboratory offset"))
        return sources

    def conflict(self) -> Conflict | None:
        """The worst disagreement between two sources."""
        sources = {name: _source(name, sample) for name, sample in self.sources.items()}
        pairs = [(disagreement(sources[a], sources[b]), a, b) for a, b in combinations(sources, 2)]
        if not pairs:
            return None
        score, *names = max(pairs)
        bands = [(SOURCES[name], sources[name].band) for name in names]
        estimates = [f"{band.q50:.2g} 1/h ({band.q05:.2g} to {band.q95:.2g}) from {label}" for label, band in bands]
        apart = max(band.q05 for _, band in bands) > min(band.q95 for _, band in bands)
        return Conflict(score, apart, f"The sources disagree on ozone decay: {' but '.join(estimates)}.")

    @cached_property
    def decay(self) -> Floats:
        """The pooled k. Without any source it is log-normal over what natural waters show, about 0.4 to 10 1/h."""
        sources = self._sources_at_full_scale
        probabilities = self.draws.uniform("decay")
        if self.evidence.known_decay is not None:
            decay = np.interp(probabilities, LEVELS, self.evidence.known_decay)
        elif len(sources) > 1:
            decay = pool([_source(name, sample) for name, sample in sources.items()], probabilities)
        elif sources:
            (sample,) = sources.values()
            decay = np.sort(sample)[(probabilities * len(sample)).astype(int)]
        else:
            decay = 2 * np.exp(self.draws.normal("decay"))
        return np.minimum(decay, FASTEST_DECAY)

    @cached_property
    def _matching_draws(self) -> NDArray[np.intp]:
        """For each member, the index of a draw of electrode errors and hydraulics that is consistent with its k.

        Pooling changes the distribution of k, and this keeps its correlation with the errors. The draw is picked at
        random from those whose k by the electrodes is nearest to the member's.
        """
        decay = self._electrode_decay
        if decay is None or self.contradictory:
            return np.arange(self.draws.count)
        by_decay = np.argsort(decay, kind="stable")[: np.isfinite(decay).sum()]
        window = int(LEAST_FEASIBLE * self.draws.count)
        nearest = np.searchsorted(decay[by_decay], self.decay)
        window_start = np.clip(nearest - window // 2, 0, len(by_decay) - window)
        within_window = (self.draws.uniform("partner") * window).astype(np.intp)
        return np.asarray(by_decay[window_start + within_window])

    def error(self, electrode: int, reading: Floats | float) -> Floats:
        """By how much (mg/L) an electrode reads too high, given all the sources of k."""
        state = self.evidence.state
        offset = self._state_samples[state.offset_index(electrode), self._matching_draws]
        gain = self._state_samples[state.gain_index(electrode), self._matching_draws]
        return np.asarray(offset + gain * reading)

    @cached_property
    def members(self) -> Members:
        """Half of the members take the present flow and residual, and the others those of the water still inside."""
        evidence = self.evidence
        contactor = evidence.contactor
        matching = self._matching_draws
        steps_back = (np.maximum(2 * self.draws.uniform("age") - 1, 0) * len(evidence.residuals)).astype(int)
        flow = self._value("flow", contactor.flow, 1.0)[matching]
        if evidence.flows is not None:
            flow = flow * evidence.flows[steps_back]
        paths = hydraulics(contactor, flow, lambda name, value: self.draws.of(name, value)[matching])
        reading = evidence.residuals[steps_back]
        residual = np.maximum(reading - self.error(evidence.leading, reading), 0)
        inlet = residual * np.exp(log_loss(self.decay, paths.to_electrodes[evidence.leading]))
        # Extrapolating back to the inlet with a very large k would give more ozone than the plant can dose.
        inlet = np.minimum(inlet, np.maximum(contactor.max_inlet, 2 * residual))
        return Members(
            inlet, self.decay, flow, self._temperature, paths.chambers, self.draws, contactor.lot_variability
        )


def flow_factor(contactor: Contactor) -> float:
    """The central ratio of true to measured flow."""
    return contactor.flow.factor.centre if isinstance(contactor.flow, Measured) else 1.0


def _source(name: str, sample: Floats) -> Source:
    far_low = float(quantiles(sample, [0.005])[0]) if name == "electrodes" else None
    return Source(Band.of(sample), relative=name in ("batch", "lab"), far_low=far_low)
