"""The API's read-only routes. The console's pages get all their data from these."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass
from typing import Annotated

from fastapi import APIRouter, Query

from connectors.journal.store import MAX_REJECTIONS
from connectors.records import Action, AlarmEvent, Fit, Rejection, as_json, iso
from twin.alarms.titles import alarm_title
from twin.console.answers import answers
from twin.console.clock import Time, plant_time
from twin.console.outline import Outline, outline, sample_kinds
from twin.console.samples import LabResult, recent
from twin.console.sensors import FaultPeriod, Sensor, fault_periods, sensors
from twin.console.skill import WEEK, Skill, recent_skill
from twin.console.trends import Trend, Trends, step_for
from twin.processes.display import Answer
from twin.service.service import Service

Row = dict[str, object]
Limit = Annotated[int, Query(ge=1, le=MAX_REJECTIONS)]


@dataclass(frozen=True)
class Overview:
    """``time`` is that of the last tick, and ``now`` the plant's clock. With a ``problem`` nothing is current."""

    time: Time | None
    now: Time
    recorded: bool
    problem: str | None
    answers: list[Answer]
    alarms: list[Row]
    sensors_in_doubt: list[Row]


@dataclass(frozen=True)
class History:
    start: Time
    end: Time
    step: int
    series: dict[str, Trend]
    faults: list[FaultPeriod]


def _alarms(service: Service) -> list[Row]:
    """The most urgent first: by state, then by priority, and then the newest."""
    state_rank = {"UNACK": 0, "ACKED": 1, "RTNUN": 2}
    priority_rank = {"high": 0, "medium": 1, "low": 2}
    states = service.alarms.states()
    states.sort(key=lambda each: (state_rank.get(each.state, 3), priority_rank[each.priority], -each.since))
    return [
        asdict(each)
        | {"title": alarm_title(each.alarm), "since": iso(each.since), "until": each.until and iso(each.until)}
        for each in states
    ]


def _problem(service: Service) -> str | None:
    """Why the results are not current, or None if they are."""
    healths = service.snapshot.sensors
    all_offline = healths and all(health.check == "stale" for health in healths)
    return service.readiness_problem() or ("No sensor is sending data." if all_offline else None)


def read_routes(service: Service, trends: Trends) -> APIRouter:
    router = APIRouter(tags=["Viewing"])
    journal = service.journal

    @router.get("/overview")
    def overview() -> Overview:
        """The status cards, the alarms and the suspect sensors."""
        snapshot = service.snapshot
        recorded = service.settings.clock == "data"
        suspect = [as_json(health) for health in snapshot.sensors if health.status != "normal"]
        cards = list(answers(service.plant, snapshot))
        return Overview(
            snapshot.time, plant_time(service), recorded, _problem(service), cards, _alarms(service), suspect
        )

    @router.get("/plant")
    def plant() -> Outline:
        """The plant's processes with their charts, and the samples that can be entered."""
        return outline(service.plant, service.snapshot)

    @router.get("/status")
    def status() -> Row:
        """Everything that the last tick gave, with the columns of a replay's files."""
        snapshot = service.snapshot
        parts = ("estimates", "forecasts", "fits", "sensors", "alarms")
        rows = {part: [as_json(record) for record in getattr(snapshot, part)] for part in parts}
        return {"plant": service.plant.name, "time": snapshot.time and iso(snapshot.time), **rows}

    @router.get("/history")
    def history(
        series: Annotated[list[str], Query(max_length=200)], hours: Annotated[float, Query(gt=0, le=87_600)] = 24
    ) -> History:
        """Series are reading/SIGNAL, estimate/PROCESS/QUANTITY, fit/PROCESS/PARAMETER or forecast/SIGNAL/MINUTES."""
        trends.update()
        now = plant_time(service)
        step = step_for(3_600 * hours)
        start = int(now - 3_600 * hours) // step * step
        read = [name.removeprefix("reading/") for name in series if name.startswith("reading/")]
        faults = [fault for signal in read for fault in fault_periods(journal, signal, start, now)]
        return History(start, now, step, trends.read(series, start, step), faults)

    @router.get("/skill")
    def skill() -> list[Skill]:
        """The accuracy of the last week's forecasts."""
        trends.update()
        now = plant_time(service)
        return [
            each
            for signal in service.plant.forecast_signals
            for each in recent_skill(trends, signal, now, fault_periods(journal, signal, now - 2 * WEEK, time.time()))
        ]

    @router.get("/sensors")
    def sensor_list() -> list[Sensor]:
        return sensors(service)

    @router.get("/samples")
    def sample_list(limit: Limit = 100) -> list[LabResult]:
        """The laboratory results that were stored last, also the corrected and withdrawn ones."""
        return recent(journal, sample_kinds(service.plant), plant_time(service), limit)

    @router.get("/alarms")
    def alarms() -> list[Row]:
        """Every alarm that is not in the state NORM, the most urgent first."""
        return _alarms(service)

    @router.get("/alarms/history")
    def alarm_history(limit: Limit = 200) -> list[Row]:
        return [as_json(event) | {"title": alarm_title(event.alarm)} for event in journal.latest(AlarmEvent, limit)]

    @router.get("/actions")
    def actions(limit: Limit = 100) -> list[Row]:
        """Who did what, and when by the wall clock."""
        return [asdict(action) | {"time": iso(action.time)} for action in journal.latest(Action, limit)]

    @router.get("/fits")
    def fits(limit: Annotated[int, Query(ge=1, le=100_000)] = 1_000) -> list[Row]:
        return [as_json(fit) for fit in journal.latest(Fit, limit)]

    @router.get("/rejections")
    def rejections(limit: Limit = 100) -> list[Row]:
        """The last messages that could not be used."""
        return [
            asdict(each) | {"time": iso(each.time), "payload": each.payload.decode(errors="backslashreplace")}
            for each in journal.latest(Rejection, limit)
        ]

    return router
