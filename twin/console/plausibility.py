"""Whether a laboratory result is so far from what else is known that the operator should be asked about it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from connectors.records import Reading
from twin.console.samples import valid_before
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import figure
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.section.parts import EFFLUENT, INFLUENT, Sample
from twin.service.service import Service

# All four are assumptions. A result is doubted if it is off both by the factor and by the difference. The factor
# catches a slipped decimal point. The difference keeps the scatter of results near zero from raising questions.
FACTOR = 3.0
TRACE_DIFFERENCE = 0.1  # mg/L, for ozone and phosphorus
DIFFERENCE = 0.5  # mg/L, for all other substances
EARLIER_RESULTS = 5  # whose median serves where there is neither a probe nor an estimate


@dataclass(frozen=True)
class _Reference:
    """``words`` lead up to the ``value``, which is in the unit of the sample's signal."""

    words: str
    value: float


@dataclass(frozen=True)
class _Place:
    """What else measures or estimates a sample's substance where it was taken."""

    probes: list[str]
    difference: float  # mg/L
    composite: float = 0.0  # seconds over which the sample was collected
    estimate: tuple[str, str] | None = None  # the process and the quantity


def doubt(service: Service, result: Reading) -> str | None:
    """A sentence that sets an implausible result against the best reference there is; None for a plausible one."""
    unit = service.plant.signals[result.signal].unit
    place = next(_places(service.plant, result.signal))
    references = _probes(service, place, result) or _estimate(service, place, unit) or _earlier(service, result)
    difference = conversion("mg/L", unit)(place.difference)
    if not references or any(_agree(result.value, reference.value, difference) for reference in references):
        return None
    known = " and ".join(f"{reference.words} {figure(reference.value)} {unit}" for reference in references)
    return f"This result is unusually {'high' if result.value > references[0].value else 'low'}: {known}."


def _agree(value: float, reference: float, difference: float) -> bool:
    low, high = sorted((value, reference))
    return high <= FACTOR * low or high - low <= difference


def _places(plant: Plant, signal: str) -> Iterator[_Place]:
    for contactor in plant.ozone.values():
        if probes := [electrode.signal for electrode in contactor.electrodes if electrode.grab_samples == signal]:
            yield _Place(probes, TRACE_DIFFERENCE)
    for process, line in plant.sludge.items():
        yield from (_place_in_line(process, line, sample) for sample in line.samples if sample.signal == signal)


def _place_in_line(process: str, line: Line, sample: Sample) -> _Place:
    """A dissolved nutrient passes the settler nearly unchanged, so the last tank stands for the effluent."""
    last_tank = line.tanks[-1].name
    places = {sample.at}
    if sample.measures in ("nh4", "no3", "po4") and sample.at in (last_tank, EFFLUENT):
        places = {last_tank, EFFLUENT}
    probes = [sensor.signal for sensor in line.sensors if sensor.measures == sample.measures and sensor.at in places]
    analyser = getattr(line.influent, sample.measures, None) if sample.at == INFLUENT else None
    if analyser and analyser.signal and analyser.measure.substance == sample.measures:
        probes.append(analyser.signal)
    estimate = None
    if EFFLUENT in places:
        estimate = (process, f"effluent_{sample.measures}")
    elif (sample.measures, sample.at) == ("tss", last_tank):
        estimate = (process, "mlss")
    difference = TRACE_DIFFERENCE if sample.measures in ("po4", "tp") else DIFFERENCE
    return _Place(probes, difference, sample.composite, estimate)


def _probes(service: Service, place: _Place, result: Reading) -> list[_Reference]:
    """Each probe's mean over a composite's period, or its last reading before a grab sample unless that was stale."""
    query = """SELECT avg(value) FROM (SELECT value FROM readings WHERE signal = ? AND time >= ? AND time <= ?
        AND quality NOT IN ('bad', 'missing') ORDER BY time DESC LIMIT ?)"""
    signals = service.plant.signals
    most = -1 if place.composite else 1  # -1 is SQLite's "all"
    references = []
    for probe in place.probes:
        since = result.time - max(place.composite, signals[probe].stale_after)
        with service.journal.transaction() as db:
            (mean,) = db.execute(query, (probe, since, result.time, most)).fetchone()
        if mean is not None:
            convert = conversion(signals[probe].unit, signals[result.signal].unit)
            references.append(_Reference(f"at the time of sampling the probe {probe} read", convert(mean)))
    return references


def _estimate(service: Service, place: _Place, unit: str) -> list[_Reference]:
    return [
        _Reference("the twin's present estimate is", conversion(estimate.unit, unit)(estimate.q50))
        for estimate in service.snapshot.estimates
        if (estimate.process, estimate.quantity) == place.estimate and estimate.q50 is not None
    ]


def _earlier(service: Service, result: Reading) -> list[_Reference]:
    values = valid_before(service.journal, result.signal, result.time, EARLIER_RESULTS)
    words = "the result before it was" if len(values) == 1 else f"the median of the {len(values)} results before it is"
    return [_Reference(words, median(values))] if values else []
