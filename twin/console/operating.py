"""The routes that change something. Each is recorded with who and when."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, ConfigDict, Field

from connectors.errors import InputError
from connectors.records import Action, Reading, iso
from twin.alarms.states import Command
from twin.console.accounts import User
from twin.console.clock import plant_time
from twin.console.outline import sample_kinds
from twin.plant.fields import choices
from twin.plant.marks import marked, split
from twin.plant.units import conversion
from twin.presentation.names import alarm_title
from twin.processes.inputs import span
from twin.processes.sludge.intake import STRONGEST
from twin.quality.watch import SETTLING
from twin.service.service import Service

Note = Annotated[str, Field(max_length=500)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    note: Note = ""


class AlarmEntry(Entry):
    alarm: str
    minutes: float | None = Field(None, gt=0, description="For shelve")


class SampleEntry(Entry):
    signal: str
    value: float = Field(ge=0, description="In the signal's unit")
    time: str = Field(description="When the sampling ended, in ISO 8601; without an offset, in the plant's zone")


class MaintenanceEntry(Entry):
    signal: str
    minutes: float = Field(ge=0, le=7 * 1_440, description="From now on; 0 ends it")


class RecalibrationEntry(Entry):
    signal: str
    adjustment: float = Field(description="The new reading less the old one, in the signal's unit")


@dataclass(frozen=True)
class Done:
    message: str


def _moment(text: str, zone: str) -> float:
    try:
        given = datetime.fromisoformat(text)
        first, second = (given.replace(tzinfo=given.tzinfo or ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is no time. Write it as 2026-01-31T12:00.") from None
    if first != second:
        raise InputError("The clocks changed in that hour. Give its offset through the API, or a time just outside it.")
    return first


def operating_routes(service: Service, operator: Callable[[Request], User]) -> APIRouter:
    router, plant, who = APIRouter(tags=["Operating"]), service.plant, Depends(operator)

    def enter(user: User, action: str, entry: Entry, detail: str, reading: Reading) -> None:
        signal, detail = split(reading.signal)[0], ". ".join(filter(None, [detail, entry.note]))
        service.journal.enter(Action(time.time(), user.name, action, signal, detail), [reading])

    def sensor(name: str) -> str:
        known = [signal for signal in plant.signals if signal not in plant.occasional_signals]
        if name not in known:
            raise InputError(f"{name[:80]!r} is no sensor. {choices(name, known)}")
        return name

    def now() -> float:
        """Marks of one moment would collide, and a recorded plant's clock stands still between its ticks."""
        return plant_time(service) + (time.time() % 1_000 / 1_000 if service.settings.clock == "data" else 0)

    @router.post("/alarms/{command}")
    def handle_alarm(command: Command, entry: AlarmEntry, user: User = who) -> Done:
        service.alarms.act(entry.alarm, command, user.name, entry.note, entry.minutes and 60 * entry.minutes)
        said = {"acknowledge": "Acknowledged", "shelve": "Shelved", "remove_from_service": "Out of service"}
        return Done(f"{said.get(command, 'In force again')}: {alarm_title(entry.alarm)}.")

    @router.post("/samples")
    def enter_sample(entry: SampleEntry, user: User = who) -> Done:
        kinds = {kind.signal: kind for kind in sample_kinds(plant)}
        if not (kind := kinds.get(entry.signal)):
            raise InputError(f"{entry.signal[:80]!r} is no sample of this plant. {choices(entry.signal, kinds)}")
        age = plant_time(service) - (taken := _moment(entry.time, plant.timezone))
        if age < -60:
            raise InputError(f"That time is in the future. Times without an offset are in {plant.timezone}.")
        if age > kind.oldest:
            raise InputError(f"A sample older than {span(kind.oldest)} is of no use to the twin. Check the date.")
        if conversion(kind.unit, "mg/L")(entry.value) >= STRONGEST:
            raise InputError(f"{entry.value:g} {kind.unit} cannot be true. Check the unit.")
        detail = f"{entry.value:g} {kind.unit}, taken at {iso(taken)}"
        enter(user, "enter_sample", entry, detail, Reading(taken, kind.signal, entry.value))
        wait = kind.delay - age
        return Done(
            f"Stored. The twin uses it {f'in {span(wait)}, after its delay' if wait > 0 else 'from its next step'}."
        )

    @router.post("/maintenance")
    def mark_maintenance(entry: MaintenanceEntry, user: User = who) -> Done:
        mark = Reading(now(), marked(sensor(entry.signal), "maintenance"), 60 * entry.minutes)
        if not entry.minutes:
            enter(user, "end_maintenance", entry, "", mark)
            return Done(f"The readings of {entry.signal} count again in {span(SETTLING)}.")
        enter(user, "begin_maintenance", entry, f"For {span(mark.value)}", mark)
        return Done(f"The readings of {entry.signal} are left out for {span(mark.value)}.")

    @router.post("/recalibrations")
    def mark_recalibration(entry: RecalibrationEntry, user: User = who) -> Done:
        mark = Reading(now(), marked(sensor(entry.signal), "recalibration"), entry.adjustment)
        enter(user, "recalibrate", entry, f"By {entry.adjustment:+g} {plant.signals[entry.signal].unit}", mark)
        return Done(f"Noted. The twin learns the offset of {entry.signal} anew.")

    return router
