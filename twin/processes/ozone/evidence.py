"""From all that is known at one moment to an ensemble: each source's decay constant, their combination, the members."""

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
from twin.processes.ozone.electrode_filter import Belief
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

SOURCES = {
    "electrodes": "the electrodes",
    "batch": "the batch reactor",
    "lab": "the laboratory",
    "stated": "the plant file",
}
LEAST_POSSIBLE = 0.02  # share of draws that must be physically possible for the electrodes to make sense
LEVELS = np.linspace(0.005, 0.995, 34).tolist()


@dataclass(frozen=True)
class Evidence:
    """``flows`` (as read) and ``levels`` (of the ``leading`` electrode) run from now back into the recent past."""

    contactor: Contactor
    belief: Belief
    leading: int
    levels: Floats
    flows: Floats | None
    water: dict[str, float]  # current readings of temperature, pH and DOC
    use_electrodes: bool
    batch: tuple[float, float] | None  # mean and standard deviation of ln(k)
    regression: Fit | None
    decay_correction: float = 0.0  # 1/h, added to what the electrodes show
    known_decay: Floats | None = None  # quantiles at ``LEVELS`` that stand in for the combination of the sources


@dataclass(frozen=True)
class Conflict:
    score: float  # above 1 it counts as a disagreement
    apart: bool  # the two bands do not even overlap
    words: str


@dataclass(frozen=True)
class Ensemble:
    evidence: Evidence
    draws: Draws

    def _value(self, name: str, stated: Distribution | Measured, read: Floats | float | None) -> Floats:
        if isinstance(stated, Measured):
            return np.asarray(read * self.draws.of(name, stated.factor)) if read is not None else np.array([])
        return self.draws.of(name, stated)

    @cached_property
    def _temperature(self) -> Floats:
        return self._value("temperature", self.evidence.contactor.temperature, self.evidence.water.get("temperature"))

    @cached_property
    def _states(self) -> Floats:
        return electrode_filter.draw_states(self.evidence.belief, self.draws)

    @cached_property
    def _electrode_decay(self) -> Floats | None:
        contactor, anchor = self.evidence.contactor, self.evidence.belief.anchor
        if not (self.evidence.use_electrodes and anchor):
            return None
        flow = self._value("flow", contactor.flow, anchor.observation.flow / flow_factor(contactor))
        paths = hydraulics(contactor, flow, self.draws.of).to_electrodes
        decay = electrode_filter.decay_of(self._states, self.evidence.belief, anchor, paths, self.draws)
        return np.asarray(np.maximum(decay + self.evidence.decay_correction, decay / 10))

    @property
    def contradictory(self) -> bool:
        """Whether no decay constant explains the electrodes, whatever their offsets may be."""
        decay, anchor = self._electrode_decay, self.evidence.belief.anchor
        if decay is None or anchor is None:
            return False
        return anchor.misfit > electrode_filter.SURPRISE or bool(np.isfinite(decay).mean() < LEAST_POSSIBLE)

    @cached_property
    def sources(self) -> dict[str, Floats]:
        """Draws of the decay constant from each source that has something to say."""
        evidence, contactor = self.evidence, self.evidence.contactor
        sources = {}
        if (decay := self._electrode_decay) is not None and not self.contradictory:
            sources["electrodes"] = decay[np.isfinite(decay)]
        if evidence.batch:
            sources["batch"] = np.exp(evidence.batch[0] + evidence.batch[1] * self.draws.normal("batch"))
        if (lab := contactor.laboratory) and evidence.regression:
            stated = {"ph": lab.ph, "doc": lab.doc}
            water = {
                name: self._value(name, value, evidence.water.get(name)) for name, value in stated.items() if value
            }
            water["temperature"] = self._temperature
            sources["lab"] = laboratory.draw_decay(lab, evidence.regression, water, self.draws)
        if contactor.decay:
            sources["stated"] = self.draws.of("stated decay", contactor.decay)
        return sources

    @cached_property
    def _in_the_contactor(self) -> dict[str, Floats]:
        """The sources again, with the laboratory's widened by how far a beaker may differ from the plant."""
        sources, lab = dict(self.sources), self.evidence.contactor.laboratory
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
        claims = [f"{band.q50:.2g} 1/h ({band.q05:.2g} to {band.q95:.2g}) from {who}" for who, band in bands]
        apart = max(band.q05 for _, band in bands) > min(band.q95 for _, band in bands)
        return Conflict(score, apart, f"The sources disagree on ozone decay: {' but '.join(claims)}.")

    @cached_property
    def decay(self) -> Floats:
        """The combination. With no source at all it spans what natural waters show, 0.4 to 10 1/h."""
        sources, probabilities = self._in_the_contactor, self.draws.uniform("decay")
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
    def _partners(self) -> NDArray[np.intp]:
        """For each member, a draw of electrode errors and hydraulics that goes with its decay constant."""
        decay = self._electrode_decay
        if decay is None or self.contradictory:
            return np.arange(self.draws.count)
        order = np.argsort(decay, kind="stable")[: np.isfinite(decay).sum()]
        near = int(LEAST_POSSIBLE * self.draws.count)
        first = np.clip(np.searchsorted(decay[order], self.decay) - near // 2, 0, len(order) - near)
        return np.asarray(order[first + (self.draws.uniform("partner") * near).astype(np.intp)])

    def error(self, electrode: int, read: Floats | float) -> Floats:
        """By how much an electrode reads too high, in the light of all sources."""
        belief = self.evidence.belief
        offset, gain = self._states[[belief.offset(electrode), belief.gain(electrode)]][:, self._partners]
        return np.asarray(offset + gain * read)

    @cached_property
    def members(self) -> Members:
        """Half of the members stand for the present operating point, the others for those of the water still inside."""
        evidence, contactor, partners = self.evidence, self.evidence.contactor, self._partners
        age = (np.maximum(2 * self.draws.uniform("age") - 1, 0) * len(evidence.levels)).astype(int)
        flow = self._value("flow", contactor.flow, 1.0)[partners]
        if evidence.flows is not None:
            flow = flow * evidence.flows[age]
        paths = hydraulics(contactor, flow, lambda name, value: self.draws.of(name, value)[partners])
        read = evidence.levels[age]
        residual = np.maximum(read - self.error(evidence.leading, read), 0)
        inlet = residual * np.exp(log_loss(self.decay, paths.to_electrodes[evidence.leading]))
        inlet = np.minimum(inlet, np.maximum(contactor.max_inlet, 2 * residual))  # fast decay must not conjure ozone
        return Members(
            inlet, self.decay, flow, self._temperature, paths.chambers, self.draws, contactor.lot_variability
        )


def flow_factor(contactor: Contactor) -> float:
    """The central ratio of true to measured flow."""
    return contactor.flow.factor.centre if isinstance(contactor.flow, Measured) else 1.0


def _source(name: str, sample: Floats) -> Source:
    far_low = float(quantiles(sample, [0.005])[0]) if name == "electrodes" else None
    return Source(Band.of(sample), name in ("batch", "lab"), far_low)
