"""An ozone contactor as the rest of the twin sees it: its section, its model, its names and its charts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from connectors.records import Estimate
from twin.basics.durations import DAY, HOUR
from twin.plant.units import conversion
from twin.presentation.numbers import chance, format_duration
from twin.processes.display import (
    Answer,
    Card,
    Caveat,
    ChartPlan,
    EstimateChart,
    LabSample,
    Limit,
    Requirement,
    SignalChart,
    target_probability,
)
from twin.processes.kind import EngineServices, ProcessKind
from twin.processes.ozone import names
from twin.processes.ozone.section import Contactor, Electrode, Laboratory, Target

if TYPE_CHECKING:
    from twin.processes.contract import Process

_QUESTION = "Is disinfection met?"


class OzoneKind(ProcessKind[Contactor]):
    key = "ozone"
    noun = "contactor"
    heading = "Ozone disinfection"
    section_type = Contactor
    main_quantity = "log_inactivation"
    probe_keys = ("electrodes", "batch")
    what_if_period = "Once the contactor has settled"
    titles = names.TITLES
    title_families = names.TITLE_FAMILIES
    alarm_titles = names.ALARM_TITLES

    def build(self, services: EngineServices) -> Process:
        from twin.processes.ozone.process import OzoneProcess

        return OzoneProcess(self.name, self.plant)

    def describe(self) -> Iterator[str]:
        contactor = self.section
        yield f"contactor {self.name}"
        for chamber in contactor.chambers:
            yield f"  chamber {chamber.name}: {chamber.volume.centre:g} m3"
        for electrode in contactor.electrodes:
            text = f"  electrode {electrode.signal} at {electrode.at}"
            if electrode.vessel:
                residence_time = HOUR * electrode.vessel.volume.centre / electrode.vessel.flow.centre
                text += f", behind {format_duration(residence_time)} of vessel"
            yield text
        if contactor.laboratory:
            yield f"  laboratory regression: {_regression_in_words(contactor.laboratory)}"
        for key, target in contactor.targets.items():
            yield f"  target {key}: {target.log:g} log with {100 * target.confidence:g} % confidence"

    def charts(self) -> Iterator[ChartPlan]:
        targets = self.section.targets
        limits = [Limit(target.log, f"Target {target.log:g} log") for target in targets.values()]
        yield EstimateChart("Disinfection", ["log_inactivation"], limits=limits)
        for key, target in targets.items():
            limits = [target_probability(target.confidence)]
            yield EstimateChart("Disinfection", [f"probability_{key}"], limits=limits, is_probability=True)
        yield from map(self._electrode_chart, self.section.electrodes)
        residuals = ["inlet_residual", *(f"required_inlet_{key}" for key in targets)]
        yield EstimateChart("Ozone", residuals, "Ozone at the inlet, and what is needed", others_are_targets=True)
        sources = ["k_o3", "k_o3_electrodes", "k_o3_batch", "k_o3_lab"]
        yield EstimateChart("Ozone", sources, "Decay constant k, by source")
        yield EstimateChart("Disinfection", ["ct10"], only_in="report")

    def _electrode_chart(self, electrode: Electrode) -> SignalChart:
        unit = self.plant.signals[electrode.signal].unit
        in_signal_unit = conversion("mg/L", unit)
        alarm_limits = {"Low limit": electrode.low, "High limit": electrode.high}
        limits = [Limit(in_signal_unit(value), label) for label, value in alarm_limits.items() if value is not None]
        grab_samples = electrode.grab_samples
        samples = [grab_samples] if grab_samples and self.plant.signals[grab_samples].unit == unit else []
        place = "at the inlet" if electrode.at == "inlet" else f"after {electrode.at}"
        return SignalChart("Ozone", electrode.signal, f"Ozone {place} ({electrode.signal})", limits, samples)

    def answers(self, estimates: Mapping[str, Estimate], active_alarms: Collection[str]) -> Iterator[Answer]:
        for key, target in self.section.targets.items():
            yield self._is_target_met(key, target, estimates)
        if not self.section.targets:
            yield Card(self.name, _QUESTION).answer("unknown", "No target", "The plant file sets none.")

    def _is_target_met(self, key: str, target: Target, estimates: Mapping[str, Estimate]) -> Answer:
        card = Card(self.name, _QUESTION, f"probability_{key}", target.confidence)
        probability = estimates.get(card.quantity)
        if probability is None or probability.mean is None:
            return card.unknown(probability)
        detail = (
            f"The probability of {target.log:g} log Cryptosporidium inactivation is "
            f"{chance(probability.mean, target.confidence)} (alarm below {100 * target.confidence:g} %)."
        )
        doubt = probability.reason if probability.status == "degraded" else ""
        if probability.mean >= target.confidence:
            return card.answer("yes", "Likely met" if doubt else "Yes", detail, doubt)
        required = estimates[f"required_inlet_{key}"].mean
        if required:
            detail += f" {names.needed_residual(required, estimates['inlet_residual'].mean)}"
        if probability.mean < 0.5:
            return card.answer("no", "Probably not", detail, doubt)
        return card.answer("at_risk", "Not assured", detail, doubt)

    def lab_samples(self) -> Iterator[LabSample]:
        electrodes = self.section.electrodes
        for signal in dict.fromkeys(electrode.grab_samples for electrode in electrodes if electrode.grab_samples):
            probes = [electrode.signal for electrode in electrodes if electrode.grab_samples == signal]
            yield LabSample(signal, f"Ozone at {probes[-1]}", delay=0, oldest=DAY, probes=probes, is_trace=True)

    def requirements(self) -> Iterator[Requirement]:
        from twin.processes.ozone.credit import ORGANISMS

        daily = {organism: f"daily_ct10_credit_{organism}" for organism in ORGANISMS}
        for key, target in self.section.targets.items():
            yield Requirement(
                "target", key, target.log, "log", target.confidence, "log_inactivation", daily_credits=daily
            )

    def caveat(self) -> Caveat:
        return Caveat(
            f"Nothing contradicts the twin of {self.name}.",
            "No sensor measures inactivation, so this record cannot test the result itself.",
            contradicted_by=("sources_disagree", "grab_sample_differs", "no_result"),
        )

    def alarms_caused_by_sensors(self) -> dict[str, list[str]]:
        caused = super().alarms_caused_by_sensors()
        signals = [use.signal for use in self.section.signal_uses() if not use.occasional]
        caused[f"no_result/{self.name}"] = signals
        caused[f"sources_disagree/{self.name}"] = signals
        for electrode in self.section.electrodes:
            caused[f"grab_sample_differs/{self.name}/{electrode.signal}"] = [electrode.signal]
        return caused


def _regression_in_words(laboratory: Laboratory) -> str:
    """Each coefficient with its standard error."""
    from twin.processes.ozone.laboratory import fit_regression

    fit = fit_regression(laboratory)
    terms = zip(["k0", *laboratory.factors], fit.parameters, np.diag(fit.covariance) ** 0.5, strict=True)
    return ", ".join(f"{name} {value:.4g} ± {error:.2g}" for name, value, error in terms)
