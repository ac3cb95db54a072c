"""The plant file's top level, and the sections that all kinds of process share."""

from __future__ import annotations

from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from connectors.archive import Layout
from connectors.errors import InputError
from twin.plant.archives import ArchiveSettings, Filing
from twin.plant.checks import Checks
from twin.plant.fields import Interval, Name, PlacedError, Residual, Seconds, Section, Share, Zone, choices, default
from twin.plant.ozone import Contactor
from twin.plant.sludge import Line
from twin.plant.storage import Storage
from twin.plant.units import conversion, parse_unit
from twin.plant.wiring import Wiring

VERSION = 1


class Signal(Wiring, Filing, Checks):
    unit: str

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        parse_unit(unit)
        return unit


class Schedule(Section):
    tick: Interval = default("1 min")
    prompt: Interval | None = None
    fit: Interval = default("15 min")
    sensitivity: Interval = default("1 h")
    forecast: Interval = default("1 h")
    learn: Interval = default("1 d")
    refit: Annotated[Interval | None, BeforeValidator(lambda given: None if given == "never" else given)] = default(
        "2 d"
    )
    fit_timeout: Interval = default("5 min")

    @field_validator("forecast")
    @classmethod
    def _divides_the_hour(cls, interval: float) -> float:
        if interval not in (900, 1_800, 3_600):
            raise InputError('choose "15 min", "30 min" or "1 h"')
        return interval

    @field_validator("learn")
    @classmethod
    def _keeps_up(cls, interval: float) -> float:
        if not 3_600 <= interval <= 2 * 86_400:
            raise InputError('choose from "1 h" to "2 d"')
        return interval


class Alarms(Section):
    on_delay: Seconds = default("2 min")
    off_delay: Seconds = default("10 min")
    probability_deadband: Share = 0.03
    residual_deadband: Residual = default("0.02 mg/L")


class Plant(Section):
    version: int
    name: Name
    description: str = ""
    simulated: bool = False
    timezone: Zone = "UTC"
    seed: int = Field(0, ge=0)
    schedule: Schedule = Schedule()
    alarms: Alarms = Alarms()
    archive: ArchiveSettings = ArchiveSettings()
    journal: Storage = Storage()
    signals: dict[Name, Signal]
    ozone: dict[Name, Contactor] = Field(default_factory=dict)
    sludge: dict[Name, Line] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, given: object) -> object:
        version = given.get("version") if isinstance(given, dict) else VERSION
        if isinstance(version, int) and version > VERSION:
            raise PlacedError(("version",), f"version {version} is from a newer release. Upgrade Plant Twin")
        if version != VERSION:
            raise PlacedError(
                ("version",), f"the file must state its format. Start it with the line: version = {VERSION}"
            )
        return given

    @model_validator(mode="after")
    def _signals_serve_the_processes(self) -> Self:
        if not self.processes:
            raise PlacedError((), "the plant has no process. Add an [ozone.NAME] or a [sludge.NAME] section")
        for name in self.ozone.keys() & self.sludge.keys():
            raise PlacedError(("sludge", name), f"a contactor is called {name!r} too. Choose another name")
        for name, process in self.processes.items():
            for use in process.signal_uses():
                if use.signal not in self.signals:
                    mend = choices(use.signal, self.signals)
                    kind = "ozone" if name in self.ozone else "sludge"
                    raise PlacedError((kind, name, *use.place), f"there is no [signals.{use.signal}]. {mend}")
                try:
                    conversion(self.signals[use.signal].unit, use.unit)
                except InputError as error:
                    raise PlacedError(("signals", use.signal, "unit"), str(error)) from None
        for name in self.signals:
            if (owner := self.topics[self.topic(name)]) != name:
                raise PlacedError(("signals", name, "topic"), f"{owner} has the same topic. Give each signal its own")
        return self

    @model_validator(mode="after")
    def _a_sensor_is_in_one_line(self) -> Self:
        owners: dict[str, str] = {}
        for name, line in self.sludge.items():
            for index, sensor in enumerate(line.sensors):
                if (owner := owners.setdefault(sensor.signal, name)) != name:
                    place = ("sludge", name, "sensors", index, "signal")
                    raise PlacedError(place, f"this is already a sensor of {owner}. List it in one line only")
        return self

    @property
    def processes(self) -> dict[str, Contactor | Line]:
        return {**self.ozone, **self.sludge}

    def topic(self, signal: str) -> str:
        return self.signals[signal].topic or f"{self.name}/{signal}"

    @property
    def topics(self) -> dict[str, str]:
        """The signal that each topic carries."""
        return {self.topic(name): name for name in self.signals}

    @property
    def occasional_signals(self) -> set[str]:
        """Those that report events, such as grab samples, and so are never stale."""
        return {use.signal for process in self.processes.values() for use in process.signal_uses() if use.occasional}

    @property
    def forecast_signals(self) -> list[str]:
        return [sensor.signal for line in self.sludge.values() for sensor in line.forecast_sensors]

    @property
    def archive_layout(self) -> Layout:
        columns = {name: signal.column or name for name, signal in self.signals.items()}
        zone = ZoneInfo(self.archive.timezone or self.timezone)
        return Layout(columns, zone, self.archive.time_column, self.archive.day_first)
