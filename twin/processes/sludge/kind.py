"""An activated-sludge line as the rest of the twin sees it: its section, its model, its names and its charts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

from connectors.records import Estimate
from twin.basics.durations import DAY, HOUR
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import figure
from twin.processes.display import (
    NO_RESULT_YET,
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
    when_expected,
)
from twin.processes.kind import EngineServices, ProcessKind
from twin.processes.permits.messages import risk_of_exceeding, terms
from twin.processes.permits.section import Permit
from twin.processes.sludge import names
from twin.processes.sludge.section.calibration import Calibration
from twin.processes.sludge.section.description import describe_line
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.section.parts import EFFLUENT, INFLUENT, Sample, Sensor
from twin.processes.sludge.section.plant_rules import check_lines

if TYPE_CHECKING:
    from twin.processes.contract import Inflow, Process

OLDEST_USEFUL_SAMPLE = 30 * DAY  # an assumption
_MODEL_GROUP = "Model estimates"


class SludgeKind(ProcessKind[Line]):
    key = "sludge"
    noun = "line"
    heading = "Activated sludge"
    section_type = Line
    further_sections = {"calibration": Calibration()}  # noqa: RUF012
    main_quantity = "effluent_nh4"
    probe_keys = ("sensors",)
    titles = names.TITLES
    title_families = names.TITLE_FAMILIES
    alarm_titles = names.ALARM_TITLES

    @classmethod
    def check(cls, plant: Plant) -> None:
        check_lines(plant)

    def build(self, services: EngineServices) -> Process:
        from twin.processes.sewer.process import SewerProcess
        from twin.processes.sludge.process import SludgeProcess

        def sewer_inflow() -> Inflow | None:
            sewer = services.working_process(self.section.sewer or "")
            return sewer.inflow if isinstance(sewer, SewerProcess) else None

        return SludgeProcess(
            self.name, self.plant, services.measurements, services.line_record(self.name), sewer_inflow
        )

    def describe(self) -> Iterator[str]:
        return describe_line(self.name, self.section)

    def charts(self) -> Iterator[ChartPlan]:
        yield from map(self._probe_chart, self.section.forecast_sensors)
        for key, permit in self.section.permits.items():
            alarm = f"permit_exceeded/{self.name}/{key}"
            target = target_probability(permit.confidence)
            limit = Limit(permit.limit_value, f"Limit {figure(permit.limit_value)} {permit.unit}")
            yield EstimateChart(
                "Permits", [f"probability_{key}"], limits=[target], is_probability=True, exceedance_alarm=alarm
            )
            yield EstimateChart("Permits", [f"statistic_{key}"], limits=[limit], exceedance_alarm=alarm)
        for quantity in ("nitrification_capacity", "nitrogen_load", "effluent_nh4"):
            yield EstimateChart(_MODEL_GROUP, [quantity])
        yield EstimateChart(_MODEL_GROUP, ["effluent_no3"], only_in="report")
        yield EstimateChart(_MODEL_GROUP, ["effluent_tn"], only_in="console")
        yield EstimateChart(_MODEL_GROUP, ["effluent_tp"])
        for quantity in ("phosphorus_load", *(f"bias_{signal}" for signal in self.section.forecast_signals)):
            yield EstimateChart(_MODEL_GROUP, [quantity], only_in="report")

    def _probe_chart(self, sensor: Sensor) -> SignalChart:
        unit = self.plant.signals[sensor.signal].unit
        limits = [
            Limit(conversion("mg/L", unit)(permit.limit_value), _limit_label(permit))
            for permit in self.section.permits.values()
            if permit.signals == [sensor.signal] and permit.unit == "mg/L"
        ]
        samples = [
            sample.signal
            for sample in self.section.samples
            if (sample.measures, sample.at) == (sensor.measures, sensor.at)
            and self.plant.signals[sample.signal].unit == unit
        ]
        heading = f"{names.SUBSTANCES[sensor.measures]} in {sensor.at} ({sensor.signal})"
        return SignalChart("Measured and forecast", sensor.signal, heading, limits, samples, with_forecast=True)

    def answers(self, estimates: Mapping[str, Estimate], active_alarms: Collection[str]) -> Iterator[Answer]:
        for key, permit in self.section.permits.items():
            is_exceeded = f"permit_exceeded/{self.name}/{key}" in active_alarms
            yield self._will_permit_be_met(key, permit, estimates, is_exceeded)
        if not self.section.permits:
            card = Card(self.name, "Will the permit be met?")
            yield card.answer("unknown", "No permit", "The plant file describes none.")

    def _will_permit_be_met(
        self, key: str, permit: Permit, estimates: Mapping[str, Estimate], is_exceeded: bool
    ) -> Answer:
        card = Card(self.name, f"Will the {key} permit be met?", f"probability_{key}", permit.confidence)
        probability = estimates.get(card.quantity)
        doubt = probability.reason if probability and probability.status != "ok" else ""
        if is_exceeded:
            detail = f"The effluent has exceeded {terms(permit)}. Confirm it with a sample."
            return card.answer("no", "No, it is exceeded", detail, doubt)
        if probability is None or probability.mean is None:
            return card.answer("unknown", "Unknown", doubt or NO_RESULT_YET)
        detail = f"{risk_of_exceeding(permit, probability.mean)}."
        if probability.mean >= permit.confidence:
            return card.answer("yes", "Likely compliant" if doubt else "Yes", detail, doubt)
        hours = estimates[f"first_exceedance_{key}"].q50
        if hours is not None:
            detail += f" An exceedance would start {when_expected(hours)}."
        return card.answer("at_risk", "Probably not" if probability.mean < 0.5 else "At risk", detail, doubt)

    def lab_samples(self) -> Iterator[LabSample]:
        return map(self._lab_sample, self.section.samples)

    def _lab_sample(self, sample: Sample) -> LabSample:
        """A dissolved nutrient passes the settler nearly unchanged, so the last tank is as good as the effluent."""
        line = self.section
        last_tank = line.tanks[-1].name
        places = {sample.at}
        if sample.measures in ("nh4", "no3", "po4") and sample.at in (last_tank, EFFLUENT):
            places = {last_tank, EFFLUENT}
        probes = [each.signal for each in line.sensors if each.measures == sample.measures and each.at in places]
        analyser = getattr(line.influent, sample.measures, None) if sample.at == INFLUENT else None
        if analyser and analyser.signal and analyser.measure.substance == sample.measures:
            probes.append(analyser.signal)
        quantity = None
        if EFFLUENT in places:
            quantity = f"effluent_{sample.measures}"
        elif (sample.measures, sample.at) == ("tss", last_tank):
            quantity = "mlss"
        label = f"{names.SUBSTANCES[sample.measures]} in {sample.at}"
        if sample.composite:
            label += f", {sample.composite / HOUR:g} h composite"
        is_trace = sample.measures in ("po4", "tp")
        return LabSample(
            sample.signal, label, sample.delay, OLDEST_USEFUL_SAMPLE, probes, is_trace, sample.composite, quantity
        )

    def requirements(self) -> Iterator[Requirement]:
        for key, permit in self.section.permits.items():
            yield Requirement(
                "permit",
                key,
                permit.limit_value,
                permit.unit,
                permit.confidence,
                f"statistic_{key}",
                terms(permit),
                permit.signals,
                permit.covers_next_day,
            )

    def caveat(self) -> Caveat | None:
        if self.section.forecast_signals:
            return None
        return Caveat(f"Not tested for {self.name}.", "It has no probe to compare forecasts with.")


def _limit_label(permit: Permit) -> str:
    applies_to = {"maximum": "", "failures": " for samples"}.get(permit.statistic, f" for the {permit.statistic}")
    return f"Limit{applies_to}, {permit.limit_value:.4g} mg/L"
