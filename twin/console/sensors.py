"""Each sensor as the console lists it, and the periods in which its readings were excluded."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

from connectors.journal.store import Journal
from connectors.records import Estimate, Quality, SensorStatus
from twin.console.clock import Time, plant_time
from twin.plant.marks import marked
from twin.service.service import Service


@dataclass(frozen=True)
class Offset:
    """Quantiles of the sensor's offset (mg/L): its reading minus the true value."""

    q05: float
    q50: float
    q95: float


@dataclass(frozen=True)
class Sensor:
    """``status`` is null before the first tick, and once the twin has stopped ticking. ``age`` is in seconds."""

    signal: str
    description: str
    unit: str
    status: SensorStatus | None
    check: str
    reason: str
    since: Time | None
    value: float | None
    quality: Quality | None
    age: float | None
    offset: Offset | None
    maintenance_until: Time | None


@dataclass(frozen=True)
class FaultPeriod:
    signal: str
    check: str
    start: Time
    end: Time


def _latest(journal: Journal, signal: str, now: float) -> tuple[float, float, Quality] | None:
    query = "SELECT time, value, quality FROM readings WHERE signal = ? AND time <= ? ORDER BY time DESC LIMIT 1"
    with journal.transaction() as db:
        row: tuple[float, float, Quality] | None = db.execute(query, (signal, now)).fetchone()
    return row


def present_value(service: Service, signal: str) -> float | None:
    """What the sensor read last, in its own unit."""
    _, value, quality = _latest(service.journal, signal, plant_time(service)) or (None, None, None)
    return None if quality == "missing" else value


def _offset(estimate: Estimate | None) -> Offset | None:
    if estimate is None or estimate.q05 is None or estimate.q50 is None or estimate.q95 is None:
        return None
    return Offset(estimate.q05, estimate.q50, estimate.q95)


def _maintenance_until(journal: Journal, signal: str, now: float) -> float | None:
    """When the sensor's maintenance ends, or None if it is not in maintenance."""
    mark = _latest(journal, marked(signal, "maintenance"), now + 1)  # ``mark_time`` may be up to a second ahead
    if mark is None:
        return None
    start, duration, _ = mark
    return start + duration if duration and start + duration > now else None


def sensors(service: Service) -> list[Sensor]:
    snapshot = service.snapshot
    plant = service.plant
    now = plant_time(service)
    healths = {} if service.health_problem() else {health.signal: health for health in snapshot.sensors}
    estimates = {estimate.quantity: estimate for estimate in snapshot.estimates}
    listed = []
    for name, signal in plant.signals.items():
        if name in plant.occasional_signals:
            continue
        health = healths.get(name)
        time, value, quality = _latest(service.journal, name, now) or (None, None, None)
        listed.append(
            Sensor(
                name,
                signal.description,
                signal.unit,
                status=health.status if health else None,
                check=health.check if health else "",
                reason=health.reason if health else "",
                since=health.time if health else None,
                value=None if quality == "missing" else value,
                quality=quality,
                age=None if time is None else now - time,
                offset=_offset(estimates.get(f"offset_{name}") or estimates.get(f"bias_{name}")),
                maintenance_until=_maintenance_until(service.journal, name, now),
            )
        )
    return listed


def fault_periods(journal: Journal, signal: str, start: float, end: float) -> list[FaultPeriod]:
    """When the sensor had failed or was in maintenance, including any jump that led straight into that."""
    query = """SELECT time, status, "check" FROM sensors WHERE signal = :signal AND id >= (
        SELECT coalesce(max(id), 0) FROM sensors WHERE signal = :signal AND time <= :start) ORDER BY id"""
    with journal.transaction() as db:
        changes = db.execute(query, {"signal": signal, "start": start}).fetchall()
    excluded = ("failure", "function_check")
    periods = []
    for (time, status, check), (until, next_status, _) in pairwise([*changes, (end, None, "")]):
        if status in excluded or (check == "jump" and next_status in excluded):
            periods.append(FaultPeriod(signal, check, max(time, start), until))
    return periods
