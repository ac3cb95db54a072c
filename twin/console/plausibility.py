"""Whether a laboratory result is so far from what else is known that the operator should be asked about it."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median

from connectors.records import Reading
from twin.console.samples import valid_before
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import figure
from twin.processes.display import LabSample
from twin.processes.registry import processes
from twin.service.service import Service

# All four are assumptions. A result is queried if it is off both by the factor and by the difference. The factor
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


def why_implausible(service: Service, result: Reading) -> str | None:
    """A sentence that compares an implausible result with the best available reference; None for a plausible one."""
    unit = service.plant.signals[result.signal].unit
    process, sample = _find_sample(service.plant, result.signal)
    references = (
        _probes(service, sample, result) or _estimate(service, process, sample, unit) or _earlier(service, result)
    )
    difference = conversion("mg/L", unit)(TRACE_DIFFERENCE if sample.is_trace else DIFFERENCE)
    if not references or any(_agree(result.value, reference.value, difference) for reference in references):
        return None
    known = " and ".join(f"{reference.words} {figure(reference.value)} {unit}" for reference in references)
    direction = "high" if result.value > references[0].value else "low"
    return f"This result is unusually {direction}: {known}."


def _agree(value: float, reference: float, difference: float) -> bool:
    low, high = sorted((value, reference))
    return high <= FACTOR * low or high - low <= difference


def _find_sample(plant: Plant, signal: str) -> tuple[str, LabSample]:
    """The process in which the sample is taken, and what else measures or estimates it."""
    candidates = ((name, sample) for name, process in processes(plant).items() for sample in process.lab_samples())
    return next((name, sample) for name, sample in candidates if sample.signal == signal)


def _probes(service: Service, sample: LabSample, result: Reading) -> list[_Reference]:
    """Each probe's mean over a composite's period, or its last reading before a grab sample unless that was stale."""
    query = """SELECT avg(value) FROM (SELECT value FROM readings WHERE signal = ? AND time >= ? AND time <= ?
        AND quality NOT IN ('bad', 'missing') ORDER BY time DESC LIMIT ?)"""
    signals = service.plant.signals
    most = -1 if sample.composite else 1  # -1 is SQLite's "all"
    references = []
    for probe in sample.probes:
        since = result.time - max(sample.composite, signals[probe].stale_after)
        with service.journal.transaction() as db:
            (mean,) = db.execute(query, (probe, since, result.time, most)).fetchone()
        if mean is not None:
            convert = conversion(signals[probe].unit, signals[result.signal].unit)
            references.append(_Reference(f"at the time of sampling the probe {probe} read", convert(mean)))
    return references


def _estimate(service: Service, process: str, sample: LabSample, unit: str) -> list[_Reference]:
    return [
        _Reference("the twin's present estimate is", conversion(estimate.unit, unit)(estimate.q50))
        for estimate in service.snapshot.estimates
        if (estimate.process, estimate.quantity) == (process, sample.quantity) and estimate.q50 is not None
    ]


def _earlier(service: Service, result: Reading) -> list[_Reference]:
    values = valid_before(service.journal, result.signal, result.time, EARLIER_RESULTS)
    words = "the result before it was" if len(values) == 1 else f"the median of the {len(values)} results before it is"
    return [_Reference(words, median(values))] if values else []
