"""A sewer as the rest of the twin sees it: its section, its model, its names and its charts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

from connectors.errors import InputError
from connectors.records import Estimate
from twin.plant.schema import Plant
from twin.plant.sections import named, separately
from twin.presentation.numbers import chance, format_duration
from twin.processes.display import Answer, Card, Caveat, ChartPlan, EstimateChart, Limit, SignalChart, when_expected
from twin.processes.kind import EngineServices, ProcessKind
from twin.processes.sewer.section import OverflowTank, Sewer

if TYPE_CHECKING:
    from twin.processes.contract import Process

NEGLIGIBLE_SPILL_PROBABILITY = 0.1  # below this, the overview says that the tank will hold; an assumption

_TITLES = {
    "rain_fallen": "Rain in the last 24 h",
    "rain_ahead": "Rain in the next 24 h",
    "base_flow": "Sewage and infiltration (model estimate)",
    "runoff": "Runoff (model estimate)",
    "peak_inflow": "Highest inflow in the next 24 h",
    "spill_probability": "Probability of a spill",
    "spill_volume": "Expected spill volume",
    "first_spill": "Time until the first spill",
    "tank_filling": "Filling of the overflow tank",
    "dry_flow": "Dry-weather flow",
    "area": "Effective runoff area",
    "initial_loss": "Initial loss of rain",
    "permanent_loss": "Permanent loss of rain",
    "travel_time": "Travel time in the sewer",
    "infiltration_area": "Effective infiltration area",
    "infiltration_time": "Recession time of the infiltration",
    "onflow": "Highest flow passed on to the plant",
    "volume": "Storage volume of the sewer",
}


class SewerKind(ProcessKind[Sewer]):
    key = "sewer"
    noun = "sewer"
    heading = "Sewer"
    section_type = Sewer
    main_quantity = "peak_inflow"
    titles = _TITLES
    alarm_titles = {"spill_likely": "A spill is likely at {process}"}  # noqa: RUF012

    @classmethod
    def check(cls, plant: Plant) -> None:
        owners: dict[str, str] = {}
        for name, sewer in named(getattr(plant, cls.key)).items():
            with separately((cls.key, name, "flow")):
                if sewer.flow and owners.setdefault(sewer.flow, name) != name:
                    raise InputError(f"this is already the flow of {owners[sewer.flow]}. Describe them as one")

    def build(self, services: EngineServices) -> Process:
        from twin.processes.sewer.process import SewerProcess

        return SewerProcess(self.name, self.plant)

    def describe(self) -> Iterator[str]:
        sewer = self.section
        yield f"sewer {self.name}: {sewer.dry_flow.centre:g} m3/h in dry weather"
        yield f"  rain gauge {sewer.rain.signal}, which reads a {sewer.rain.reads}" if sewer.rain else "  no rain gauge"
        if sewer.rain_forecast:
            yield f"  rain forecast up to {format_duration(sewer.rain_forecast[-1].end)} ahead"
        if sewer.tank:
            yield f"  tank of {sewer.tank.volume.centre:g} m3, which passes on {sewer.tank.onflow.centre:g} m3/h"

    def charts(self) -> Iterator[ChartPlan]:
        tank = self.section.tank
        flow = self.section.flow
        if tank:
            alarm = Limit(tank.alarm_above, f"Alarm at {100 * tank.alarm_above:g} %")
            yield EstimateChart("Overflow tank", ["spill_probability"], limits=[alarm], is_probability=True)
            yield EstimateChart("Overflow tank", ["tank_filling"])
        if flow:
            yield SignalChart("Measured and forecast", flow, f"Flow ({flow})", with_forecast=True)
        yield EstimateChart("Rain and flow", ["rain_fallen"])
        yield EstimateChart("Rain and flow", ["rain_ahead"], only_in="console")
        yield EstimateChart("Rain and flow", ["peak_inflow"], only_in="console" if flow else None)
        yield EstimateChart("Rain and flow", ["base_flow"])

    def answers(self, estimates: Mapping[str, Estimate], active_alarms: Collection[str]) -> Iterator[Answer]:
        tank = self.section.tank
        yield self._will_it_spill(tank, estimates) if tank else self._how_much_is_coming(estimates)

    def _will_it_spill(self, tank: OverflowTank, estimates: Mapping[str, Estimate]) -> Answer:
        card = Card(self.name, "Will the overflow tank hold?", "spill_probability", tank.alarm_above)
        spill = estimates.get(card.quantity)
        if spill is None or spill.mean is None:
            return card.unknown(spill)
        detail = f"The probability of a spill within {format_duration(tank.horizon)} is {chance(spill.mean)}."
        doubt = estimates["tank_filling"].reason  # that of the probability also holds a note on its horizon
        if spill.mean < min(NEGLIGIBLE_SPILL_PROBABILITY, tank.alarm_above):
            return card.answer("yes", "Likely to hold" if doubt else "Yes", detail, doubt)
        hours = estimates["first_spill"].q50
        if hours is not None:
            detail += f" A spill would start {when_expected(hours)}."
        return card.answer("at_risk", "Probably not" if spill.mean > 0.5 else "At risk", detail, doubt)

    def _how_much_is_coming(self, estimates: Mapping[str, Estimate]) -> Answer:
        card = Card(self.name, "How much water is coming?")
        peak = estimates.get("peak_inflow")
        if peak is None or peak.q50 is None:
            return card.unknown(peak)
        detail = f"That is the peak of the next 24 h. Its 90 % band is {peak.q05:,.0f} to {peak.q95:,.0f} {peak.unit}."
        return card.answer("yes", f"About {peak.q50:,.0f} {peak.unit}", detail, peak.reason)

    def caveat(self) -> Caveat | None:
        if self.section.tank or not self.section.flow:
            return Caveat(f"Spills of {self.name} are not tested.", "Compare them with your record of spills.")
        return None
