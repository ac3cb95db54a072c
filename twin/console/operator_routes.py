"""The routes that handle alarms and record sensor maintenance. Each is recorded with who and when."""

from __future__ import annotations

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Depends, Request
from pydantic import Field

from connectors.errors import InputError
from connectors.records import Reading
from twin.alarms.states import Command
from twin.alarms.titles import alarm_title
from twin.console.accounts import User
from twin.console.clock import mark_time
from twin.console.entries import Done, Entry
from twin.console.sensors import present_value
from twin.plant.fields import choices
from twin.plant.marks import marked, split
from twin.presentation.numbers import format_duration
from twin.quality.watch import SETTLING
from twin.service.service import Service


class AlarmEntry(Entry):
    alarm: str
    minutes: float | None = Field(None, gt=0, description="For shelve")


class MaintenanceEntry(Entry):
    signal: str
    minutes: float = Field(ge=0, le=7 * 1_440, description="From now on; 0 ends it")


class RecalibrationEntry(Entry):
    signal: str
    adjustment: float = Field(description="The new reading less the old one, in the signal's unit")


class ConfirmationEntry(Entry):
    signal: str


def operator_routes(service: Service, operator: Callable[[Request], Awaitable[User]]) -> APIRouter:
    router = APIRouter(tags=["Operating"])
    plant = service.plant
    who = Depends(operator)

    def enter(user: User, action: str, entry: Entry, detail: str, reading: Reading) -> None:
        service.journal.enter(entry.action(user, action, split(reading.signal)[0], detail), [reading])

    def sensor(name: str) -> str:
        known = [signal for signal in plant.signals if signal not in plant.occasional_signals]
        if name not in known:
            raise InputError(f"{name[:80]!r} is not a sensor. {choices(name, known)}")
        return name

    @router.post("/alarms/{command}")
    def handle_alarm(command: Command, entry: AlarmEntry, user: User = who) -> Done:
        seconds = None if entry.minutes is None else 60 * entry.minutes
        service.alarms.act(entry.alarm, command, user.name, entry.note, seconds)
        outcomes = {"acknowledge": "Acknowledged", "shelve": "Shelved", "remove_from_service": "Out of service"}
        return Done(f"{outcomes.get(command, 'Back in service')}: {alarm_title(entry.alarm)}.")

    @router.post("/maintenance")
    def mark_maintenance(entry: MaintenanceEntry, user: User = who) -> Done:
        mark = Reading(mark_time(service), marked(sensor(entry.signal), "maintenance"), 60 * entry.minutes)
        if not entry.minutes:
            enter(user, "end_maintenance", entry, "", mark)
            return Done(f"The readings of {entry.signal} will be used again in {format_duration(SETTLING)}.")
        enter(user, "begin_maintenance", entry, f"For {format_duration(mark.value)}", mark)
        return Done(f"The readings of {entry.signal} are excluded for {format_duration(mark.value)}.")

    @router.post("/recalibrations")
    def mark_recalibration(entry: RecalibrationEntry, user: User = who) -> Done:
        mark = Reading(mark_time(service), marked(sensor(entry.signal), "recalibration"), entry.adjustment)
        enter(user, "recalibrate", entry, f"By {entry.adjustment:+g} {plant.signals[entry.signal].unit}", mark)
        return Done(f"Noted. The twin will estimate the offset of {entry.signal} again.")

    @router.post("/confirmations")
    def confirm_reading(entry: ConfirmationEntry, user: User = who) -> Done:
        """Confirm that the sensor's present reading is real, although a check has marked it as suspect."""
        mark = Reading(mark_time(service), marked(sensor(entry.signal), "confirmation"), 0)
        value = present_value(service, entry.signal)
        detail = "" if value is None else f"It read {value:g} {plant.signals[entry.signal].unit}"
        enter(user, "confirm_reading", entry, detail, mark)
        return Done(f"Noted. From its next step the twin takes the present reading of {entry.signal} as real.")

    return router
