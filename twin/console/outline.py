"""What the console shows of a plant: its processes, their charts, and what an operator can enter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from twin.basics.durations import DAY
from twin.plant.schema import Plant
from twin.processes.display import EstimateChart, Limit, SignalChart
from twin.processes.kind import ProcessKind
from twin.processes.registry import processes
from twin.service.predictor import Snapshot

LONGEST_GAP_BETWEEN_FITS = 7 * DAY  # across which a line is still drawn; an assumption
ERROR_PARAMETERS = ("sigma_", "alpha_", "tau_")  # of the bias description; they get no chart


@dataclass(frozen=True)
class Curve:
    """``series`` is a name for the history route. No line is drawn across more than ``gap`` seconds."""

    series: str
    label: str
    gap: float
    style: Literal["line", "band", "dots"] = "band"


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
    kind: str
    charts: list[Chart]
    titles: dict[str, str]  # of its quantities
    heading: str
    has_what_ifs: bool
    what_if_period: str  # empty if the user chooses a number of days


@dataclass(frozen=True)
class SampleKind:
    """A lab sample that operators can enter. It is used ``delay`` seconds after sampling, and up to age ``oldest``."""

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


def _signal_chart(plan: SignalChart, plant: Plant) -> Chart:
    signal = plant.signals[plan.signal]
    curves = [Curve(f"reading/{plan.signal}", plan.signal, signal.stale_after, "line")]
    curves += [Curve(f"reading/{name}", "Samples", plant.signals[name].stale_after, "dots") for name in plan.samples]
    forecast = plan.signal if plan.with_forecast else ""
    return Chart(plan.group, plan.heading, signal.unit, curves, list(plan.limits), forecast)


def _estimate_chart(plan: EstimateChart, process: ProcessKind[Any], units: Mapping[str, str]) -> Chart | None:
    published = [quantity for quantity in plan.quantities if quantity in units]
    if not published or plan.only_in == "report":
        return None
    gap = 2 * process.plant.schedule.tick
    curves = [Curve(f"estimate/{process.name}/{quantity}", process.title(quantity), gap) for quantity in published]
    unit = "%" if plan.is_probability else units[published[0]]
    return Chart(plan.group, plan.heading or process.title(published[0]), unit, curves, list(plan.limits))


def _charts(process: ProcessKind[Any], units: Mapping[str, str], snapshot: Snapshot) -> Iterator[Chart]:
    for plan in process.charts():
        if isinstance(plan, SignalChart):
            yield _signal_chart(plan, process.plant)
        elif chart := _estimate_chart(plan, process, units):
            yield chart
    for fit in snapshot.fits:
        if fit.process == process.name and fit.status == "fitted" and not fit.parameter.startswith(ERROR_PARAMETERS):
            curve = Curve(f"fit/{process.name}/{fit.parameter}", "Fitted", LONGEST_GAP_BETWEEN_FITS)
            yield Chart("Fitted parameters", process.title(fit.parameter), fit.unit, [curve])


def _process_outline(process: ProcessKind[Any], snapshot: Snapshot) -> Process:
    units = {estimate.quantity: estimate.unit for estimate in snapshot.estimates if estimate.process == process.name}
    return Process(
        process.name,
        process.key,
        list(_charts(process, units, snapshot)),
        {quantity: process.title(quantity) for quantity in units},
        process.heading,
        bool(process.section.levers()),
        process.what_if_period,
    )


def sample_kinds(plant: Plant) -> list[SampleKind]:
    samples = {sample.signal: sample for process in processes(plant).values() for sample in process.lab_samples()}
    return [
        SampleKind(signal, sample.label, plant.signals[signal].unit, sample.delay, sample.oldest)
        for signal, sample in samples.items()
    ]


def outline(plant: Plant, snapshot: Snapshot) -> Outline:
    return Outline(
        plant.name,
        plant.description,
        plant.simulated,
        plant.timezone,
        plant.schedule.tick,
        plant.alarms.longest_shelf,
        [_process_outline(process, snapshot) for process in processes(plant).values()],
        sample_kinds(plant),
    )
