"""The routes that enter, correct and withdraw laboratory results. Each is recorded with who and when."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request
from pydantic import Field, FiniteFloat, PlainValidator, TypeAdapter, ValidationError
from pydantic_core import PydanticCustomError

from connectors.errors import InputError
from connectors.records import Reading, iso
from connectors.tables.numbers import Stated, read_stated
from twin.console import samples
from twin.console.accounts import User
from twin.console.clock import mark_time, plant_time
from twin.console.entries import Done, Entry
from twin.console.outline import SampleKind, sample_kinds
from twin.console.plausibility import why_implausible
from twin.plant.fields import choices
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import format_duration
from twin.processes.sludge.estimation.intake import MAX_LAB_RESULT
from twin.service.service import Service

_NUMBER = TypeAdapter(FiniteFloat)


def _parse_result(given: object) -> Stated:
    stated: Stated | None
    try:
        stated = Stated("", _NUMBER.validate_python(given))
    except ValidationError:
        stated = read_stated(given) if isinstance(given, str) else None
    if stated is None or stated.number < 0:
        raise PydanticCustomError("result", "Write a number of 0 or more, such as 0.38 or <0.1, without its unit")
    return stated


class ResultEntry(Entry):
    signal: str
    time: str = Field(description="When the sampling ended, in ISO 8601; without an offset, in the plant's zone")


class SampleEntry(ResultEntry):
    value: Annotated[Stated, PlainValidator(_parse_result, json_schema_input_type=float | str)] = Field(
        description='In the signal\'s unit; "<0.1" for a result below a detection limit'
    )
    ask_if_implausible: bool = Field(
        False, description="Answer an implausible result with a question, and store nothing"
    )


@dataclass(frozen=True)
class Question:
    """Nothing has been stored. To store the result all the same, send it again without ``ask_if_implausible``."""

    question: str


def _parse_time(text: str, zone: str) -> float:
    """Seconds since 1970. A local time that a change of the clocks makes ambiguous is refused."""
    try:
        given = datetime.fromisoformat(text)
        first, second = (given.replace(tzinfo=given.tzinfo or ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
        iso(first)  # an offset can take a time out of the calendar
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is not a time. Write it as 2026-01-31T12:00.") from None
    if first != second:
        raise InputError("The clocks changed in that hour. Give its offset through the API, or a time just outside it.")
    return first


def _kind(plant: Plant, signal: str) -> SampleKind:
    kinds = {kind.signal: kind for kind in sample_kinds(plant)}
    if signal not in kinds:
        raise InputError(f"{signal[:80]!r} is not a lab sample of this plant. {choices(signal, kinds)}")
    return kinds[signal]


def _reading(kind: SampleKind, taken: float, stated: Stated) -> Reading:
    if conversion(kind.unit, "mg/L")(stated.value) >= MAX_LAB_RESULT:
        raise InputError(f"{stated.number:g} {kind.unit} is impossibly high. Check the unit.")
    return Reading(taken, kind.signal, stated.value, "uncertain" if stated.sign else "good")


def _amount(kind: SampleKind, stated: Stated) -> str:
    return f"{stated.sign}{stated.number:g} {kind.unit}"


def _question(service: Service, entry: SampleEntry, result: Reading) -> Question | None:
    if entry.ask_if_implausible and (reason := why_implausible(service, result)):
        return Question(f"Is {_amount(_kind(service.plant, entry.signal), entry.value)} right? {reason}")
    return None


def _how_it_is_used(kind: SampleKind, stated: Stated, age: float) -> str:
    """Says how and when the twin uses a result that is ``age`` seconds old."""
    how = f" as {stated.value:g} {kind.unit}" if stated.sign else ""
    when = (
        f"in {format_duration(kind.delay - age)}, after the lab delay in the plant file"
        if kind.delay > age
        else "from its next step"
    )
    return f"The twin uses it{how} {when}."


def laboratory_routes(service: Service, operator: Callable[[Request], Awaitable[User]]) -> APIRouter:
    router = APIRouter(tags=["Operating"])
    plant = service.plant
    journal = service.journal
    who = Depends(operator)

    @router.post("/samples")
    def enter_sample(entry: SampleEntry, user: User = who) -> Done | Question:
        kind = _kind(plant, entry.signal)
        taken = _parse_time(entry.time, plant.timezone)
        age = plant_time(service) - taken
        if age < -60:
            raise InputError(f"That time is in the future. Times without an offset are in {plant.timezone}.")
        if age > kind.oldest:
            raise InputError(
                f"A sample older than {format_duration(kind.oldest)} is of no use to the twin. Check the date."
            )
        result = _reading(kind, taken, entry.value)
        if question := _question(service, entry, result):
            return question
        detail = f"{_amount(kind, entry.value)}, taken at {iso(taken)}"
        samples.enter(journal, entry.action(user, samples.ENTER, kind.signal, detail), result)
        return Done(f"Stored. {_how_it_is_used(kind, entry.value, age)}")

    @router.post("/corrections")
    def correct_sample(entry: SampleEntry, user: User = who) -> Done | Question:
        """Give another value to the result that GET samples lists with this signal and time."""
        kind = _kind(plant, entry.signal)
        now = mark_time(service)
        with journal.transaction():  # so that two operators cannot both change one result
            old = samples.current_result(journal, kind.signal, _parse_time(entry.time, plant.timezone))
            new = _reading(kind, old.time, entry.value)
            if question := _question(service, entry, new):
                return question
            detail = f"From {old.value:g} to {_amount(kind, entry.value)}, taken at {iso(old.time)}"
            samples.withdraw(journal, entry.action(user, samples.CORRECT, kind.signal, detail), old, now, new)
        return Done(f"Corrected to {_amount(kind, entry.value)}.")

    @router.post("/withdrawals")
    def withdraw_sample(entry: ResultEntry, user: User = who) -> Done:
        """Take back the result that GET samples lists with this signal and time."""
        kind = _kind(plant, entry.signal)
        now = mark_time(service)
        with journal.transaction():
            old = samples.current_result(journal, kind.signal, _parse_time(entry.time, plant.timezone))
            detail = f"{old.value:g} {kind.unit}, taken at {iso(old.time)}"
            samples.withdraw(journal, entry.action(user, samples.WITHDRAW, kind.signal, detail), old, now)
        return Done(f"The result of {old.value:g} {kind.unit} is withdrawn.")

    return router
