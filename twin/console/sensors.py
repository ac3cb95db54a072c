"""Each sensor as the console lists it, and the spells in which it was not believed."""

from __future__ import annotations

from dataclasses import dataclass

from connectors.journal.store import Journal
from connectors.records import Estimate, Quality, SensorStatus
from twin.console.clock import Time, plant_time
from twin.plant.marks import marked
from twin.service.service import Service


@dataclass(frozen=True)
class Offset:
    """By how much it reads too high, in mg/L."""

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
class Spell:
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


def sensors(service: Service) -> list[Sensor]:
    snapshot, plant, now = service.snapshot, service.plant, plant_time(service)
    healths = {} if service.illness() else {health.signal: health for health in snapshot.sensors}
    estimates = {estimate.quantity: estimate for estimate in snapshot.estimates}
    listed = []
    for name in (name for name in plant.signals if name not in plant.occasional_signals):
        health, signal = healths.get(name), plant.signals[name]
        time, value, quality = _latest(service.journal, name, now) or (None, None, None)
        mark = _latest(service.journal, marked(name, "maintenance"), now + 1)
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
                maintenance_until=mark[0] + mark[1] if mark and mark[1] and mark[0] + mark[1] > now else None,
            )
        )
    return listed


def spells(journal: Journal, signal: str, start: float, end: float) -> list[Spell]:
    """When the signal had failed or was being serviced, with the jump that began it."""
    query = """SELECT time, status, "check" FROM sensors WHERE signal = :signal AND id >= (
        SELECT coalesce(max(id), 0) FROM sensors WHERE signal = :signal AND time <= :start) ORDER BY id"""
    with journal.transaction() as db:
        changes = db.execute(query, {"signal": signal, "start": start}).fetchall()
    ends = [*(time for time, *_ in changes[1:]), end]
    refused = [status in ("failure", "function_check") for _, status, _ in changes]
    return [
        Spell(signal, check, max(time, start), until)
        for (time, _, check), until, this, following in zip(changes, ends, refused, [*refused[1:], False], strict=False)
        if this or (following and check == "jump")
    ]
