"""What the console shows of a plant: its processes, their charts, and what an operator can enter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from twin.plant.schema import Kind, Plant
from twin.plant.units import conversion
from twin.presentation.names import title
from twin.processes.ozone.section import Contactor
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.section.line import Line
from twin.service.predictor import Snapshot

SUBSTANCES = {"nh4": "Ammonium", "no3": "Nitrate", "do": "Oxygen", "tss": "Solids", "cod": "COD", "bod5": "BOD5"}
SUBSTANCES |= {"tkn": "Kjeldahl nitrogen", "tn": "Total nitrogen", "po4": "Phosphate", "tp": "Total phosphorus"}
FIT_GAP = 7 * 86_400.0
ERROR_PARAMETERS = ("sigma_", "alpha_", "tau_")


@dataclass(frozen=True)
class Curve:
    """``series`` is a name for the history route. No line is drawn across more than ``gap`` seconds."""

    series: str
    label: str
    gap: float
    style: Literal["line", "band", "dots"] = "band"


@dataclass(frozen=True)
class Limit:
    value: float
    label: str


@dataclass(frozen=True)
class Chart:
    section: str
    title: str
    unit: str
    curves: list[Curve]
    limits: list[Limit] = field(default_factory=list)
    forecast: str = ""  # the signal whose forecast continues the first curve


@dataclass(frozen=True)
class Process:
    name: str
    kind: Kind
    charts: list[Chart]
    titles: dict[str, str]  # of its quantities


@dataclass(frozen=True)
class SampleKind:
    """A result counts from ``delay`` seconds after its sampling, and is of no use after ``oldest``."""

    signal: str
    label: str
    unit: str
    delay: float
    oldest: float


@dataclass(frozen=True)
class Outline:
    name: str
    description: str
    simulated: bool
    timezone: str
    tick: float  # seconds
    longest_shelf: float  # seconds
    processes: list[Process]
    samples: list[SampleKind]


class _Charts:
    def __init__(self, plant: Plant, process: str, snapshot: Snapshot) -> None:
        self._plant, self._process = plant, process
        self.units = {e.quantity: e.unit for e in snapshot.estimates if e.process == process}
        self._fits = [fit for fit in snapshot.fits if fit.process == process and fit.status == "fitted"]

    def _title(self, quantity: str) -> str:
        return title(quantity, self._plant, self._process)

    def _reading(self, signal: str, label: str = "", dots: bool = False) -> Curve:
        gap = self._plant.signals[signal].stale_after
        return Curve(f"reading/{signal}", label or signal, gap, "dots" if dots else "line")

    def _in_unit(self, signal: str, milligrams: float) -> float:
        return conversion("mg/L", self._plant.signals[signal].unit)(milligrams)

    def estimates(
        self, section: str, quantities: Sequence[str], heading: str = "", limits: Sequence[Limit] = ()
    ) -> Iterator[Chart]:
        gap = 2 * self._plant.schedule.tick
        if known := [quantity for quantity in quantities if quantity in self.units]:
            curves = [Curve(f"estimate/{self._process}/{name}", self._title(name), gap) for name in known]
            unit = "%" if known[0].startswith(("probability_", "alpha_", "spill_probability")) else self.units[known[0]]
            yield Chart(section, heading or self._title(known[0]), unit, curves, list(limits))

    def of_model(self) -> Iterator[Chart]:
        for fit in self._fits:
            if not fit.parameter.startswith(ERROR_PARAMETERS):
                curve = Curve(f"fit/{self._process}/{fit.parameter}", "Fitted", FIT_GAP)
                yield Chart("Fitted parameters", self._title(fit.parameter), fit.unit, [curve])

    def of_process(self) -> Iterator[Chart]:
        plant, name = self._plant, self._process
        if name in plant.sewer:
            return self._of_sewer(plant.sewer[name])
        return self._of_contactor(plant.ozone[name]) if name in plant.ozone else self._of_line(plant.sludge[name])

    def _of_sewer(self, sewer: Sewer) -> Iterator[Chart]:
        if tank := sewer.tank:
            alarm = Limit(tank.alarm_above, f"Alarm {100 * tank.alarm_above:g} %")
            yield from self.estimates("Overflow tank", ["spill_probability"], limits=[alarm])
            yield from self.estimates("Overflow tank", ["tank_filling"])
        if flow := sewer.flow:
            unit = self._plant.signals[flow].unit
            yield Chart("Measured and forecast", f"Flow ({flow})", unit, [self._reading(flow)], forecast=flow)
        for quantity in ("rain_fallen", "rain_ahead", "peak_inflow", "base_flow"):
            yield from self.estimates("Rain and flow", [quantity])

    def _of_contactor(self, contactor: Contactor) -> Iterator[Chart]:
        targets = contactor.targets
        limits = [Limit(target.log, f"Target {target.log:g} log") for target in targets.values()]
        yield from self.estimates("Disinfection", ["log_inactivation"], limits=limits)
        for key, target in targets.items():
            yield from self.estimates("Disinfection", [f"probability_{key}"], limits=[_wanted(target.confidence)])
        for electrode in contactor.electrodes:
            signal, ends = electrode.signal, {"Low": electrode.low, "High": electrode.high}
            limits = [
                Limit(self._in_unit(signal, end), f"{side} limit") for side, end in ends.items() if end is not None
            ]
            curves = [self._reading(signal)]
            if (grab := electrode.grab_samples) and self._plant.signals[grab].unit == self._plant.signals[signal].unit:
                curves.append(self._reading(grab, "Samples", dots=True))
            heading = "Ozone at the inlet" if electrode.at == "inlet" else f"Ozone after {electrode.at}"
            yield Chart("Ozone", f"{heading} ({signal})", self._plant.signals[signal].unit, curves, limits)
        needed = ["inlet_residual", *(f"required_inlet_{key}" for key in targets)]
        yield from self.estimates("Ozone", needed, "True ozone at the inlet, and what is needed")
        sources = ["k_o3", "k_o3_electrodes", "k_o3_batch", "k_o3_lab"]
        yield from self.estimates("Ozone", sources, "Decay constant k, by source")

    def _of_line(self, line: Line) -> Iterator[Chart]:
        for sensor in line.forecast_sensors:
            signal, unit = sensor.signal, self._plant.signals[sensor.signal].unit
            limits = [
                Limit(self._in_unit(signal, permit.limit_value), _limit_label(permit.statistic, permit.limit_value))
                for permit in line.permits.values()
                if permit.signals == [signal] and permit.unit == "mg/L"
            ]
            curves = [self._reading(signal)] + [
                self._reading(sample.signal, "Samples", dots=True)
                for sample in line.samples
                if (sample.measures, sample.at, self._plant.signals[sample.signal].unit)
                == (sensor.measures, sensor.at, unit)
            ]
            heading = f"{SUBSTANCES[sensor.measures]} in {sensor.at} ({signal})"
            yield Chart("Measured and forecast", heading, unit, curves, limits, signal)
        for key, permit in line.permits.items():
            yield from self.estimates("Permits", [f"probability_{key}"], limits=[_wanted(permit.confidence)])
            limit = Limit(permit.limit_value, f"Limit {permit.limit_value:.4g}")
            yield from self.estimates("Permits", [f"statistic_{key}"], limits=[limit])
        for quantity in ("nitrification_capacity", "nitrogen_load", "effluent_nh4", "effluent_tn", "effluent_tp"):
            yield from self.estimates("The plant, by the model", [quantity])


def _wanted(confidence: float) -> Limit:
    return Limit(confidence, f"Wanted {100 * confidence:g} %")


def _limit_label(statistic: str, value: float) -> str:
    on = {"maximum": "", "failures": " for samples"}.get(statistic, f" for the {statistic}")
    return f"Limit{on}, {value:.4g} mg/L"


def sample_kinds(plant: Plant) -> list[SampleKind]:
    kinds = {}
    for contactor in plant.ozone.values():
        for electrode in contactor.electrodes:
            if signal := electrode.grab_samples:
                kinds[signal] = SampleKind(
                    signal, f"Ozone at {electrode.signal}", plant.signals[signal].unit, 0, 86_400
                )
    for line in plant.sludge.values():
        for sample in line.samples:
            signal, label = sample.signal, f"{SUBSTANCES[sample.measures]} in {sample.at}"
            label += f", {sample.composite / 3_600:g} h composite" * bool(sample.composite)
            kinds[signal] = SampleKind(signal, label, plant.signals[signal].unit, sample.delay, 30 * 86_400)
    return list(kinds.values())


def outline(plant: Plant, snapshot: Snapshot) -> Outline:
    processes = []
    for name in plant.processes:
        charts = _Charts(plant, name, snapshot)
        titles = {quantity: title(quantity, plant, name) for quantity in charts.units}
        processes.append(Process(name, plant.kind(name), [*charts.of_process(), *charts.of_model()], titles))
    return Outline(
        plant.name,
        plant.description,
        plant.simulated,
        plant.timezone,
        plant.schedule.tick,
        plant.alarms.longest_shelf,
        processes,
        sample_kinds(plant),
    )
