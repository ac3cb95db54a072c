"""The plant file's top level, and the sections that all kinds of process share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from connectors.archive.layout import Layout
from connectors.errors import InputError
from connectors.payloads.wires import Wire
from twin.plant.alarms import Alarms
from twin.plant.archives import ArchiveSettings, Filing, compare_units
from twin.plant.calibration import Calibration, check_ensemble
from twin.plant.checks import Checks
from twin.plant.fields import Interval, Name, PlacedError, Section, Zone, choices, default
from twin.plant.levers import parse_action
from twin.plant.ozone import Contactor
from twin.plant.sewer import Sewer
from twin.plant.sludge import Line
from twin.plant.storage import Storage
from twin.plant.units import conversion, parse_unit
from twin.plant.wiring import Wiring, WiringDefaults, check_distinct

VERSION = 1
Kind = Literal["sewer", "ozone", "sludge"]
_UNCALIBRATED = ContextVar("uncalibrated", default=False)


@contextmanager
def uncalibrated() -> Iterator[None]:
    """Plant files are read as if no line named an ensemble, for the calibration that is to write it."""
    token = _UNCALIBRATED.set(True)
    try:
        yield
    finally:
        _UNCALIBRATED.reset(token)


class Signal(Wiring, Filing, Checks):
    unit: str
    description: str = ""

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

    @property
    def advise(self) -> float:
        """Advice is sought as soon as a permit is at risk."""
        return self.tick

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
    mqtt: WiringDefaults = WiringDefaults()
    signals: dict[Name, Signal]
    sewer: dict[Name, Sewer] = Field(default_factory=dict)
    ozone: dict[Name, Contactor] = Field(default_factory=dict)
    sludge: dict[Name, Line] = Field(default_factory=dict)
    calibration: Calibration = Calibration()

    @field_validator("sludge", mode="before")
    @classmethod
    def _without_ensembles(cls, given: object) -> object:
        if not (_UNCALIBRATED.get() and isinstance(given, dict)):
            return given
        return {name: line | {"ensemble": None} if isinstance(line, dict) else line for name, line in given.items()}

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
        for name in self.ozone.keys() & self.sludge.keys():
            raise PlacedError(("sludge", name), f"a contactor is called {name!r} too. Choose another name")
        for name in self.sewer.keys() & self.treatment.keys():
            raise PlacedError(("sewer", name), f"another process is called {name!r} too. Choose another name")
        for name, process in self.processes.items():
            for use in process.signal_uses():
                if use.signal not in self.signals:
                    mend = choices(use.signal, self.signals)
                    place = self.kind(name), name, *use.place
                    raise PlacedError(place, f"there is no [signals.{use.signal}]. {mend}")
                try:
                    conversion(self.signals[use.signal].unit, use.unit)
                except InputError as error:
                    raise PlacedError(("signals", use.signal, "unit"), str(error)) from None
        check_distinct(self.wires)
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

    @model_validator(mode="after")
    def _sewers_reach_their_lines(self) -> Self:
        meters: dict[str, str] = {}
        for name, sewer in self.sewer.items():
            if sewer.flow and (owner := meters.setdefault(sewer.flow, name)) != name:
                raise PlacedError(("sewer", name, "flow"), f"this is already the flow of {owner}. Describe them as one")
        for name, line in self.sludge.items():
            if line.sewer and line.sewer not in self.sewer:
                problem = f"there is no [sewer.{line.sewer}]. {choices(line.sewer, self.sewer)}"
                raise PlacedError(("sludge", name, "sewer"), problem)
            if line.sewer and not line.flow.signal:
                raise PlacedError(("sludge", name, "sewer"), "rain reaches a line through its flow. Give that a signal")
        return self

    @model_validator(mode="after")
    def _actions_can_be_taken(self) -> Self:
        for name, line in self.sludge.items():
            for index, action in enumerate(line.actions):
                try:
                    parse_action(action, line)
                except InputError as error:
                    raise PlacedError(("sludge", name, "actions", index), str(error)) from None
        return self

    @model_validator(mode="after")
    def _calibration_suits_the_lines(self) -> Self:
        self.calibration.check_targets(self.sludge)
        for name, line in self.sludge.items():
            if line.ensemble:
                check_ensemble(name, line, line.ensemble)
        return self

    @model_validator(mode="after")
    def _checks_name_other_signals(self) -> Self:
        for name, signal in self.signals.items():
            others = [other for other in self.signals if other != name]
            for key, other in (("maintenance", signal.maintenance), ("duplicate", signal.duplicate)):
                if other is not None and other not in others:
                    raise PlacedError(("signals", name, key), f"this must be another signal. {choices(other, others)}")
            try:
                conversion(self.signals[signal.duplicate or name].unit, signal.unit)
            except InputError as error:
                raise PlacedError(("signals", name, "duplicate"), str(error)) from None
        return self

    @property
    def treatment(self) -> dict[str, Contactor | Line]:
        """The processes that an operator can act on."""
        return {**self.ozone, **self.sludge}

    @property
    def processes(self) -> dict[str, Sewer | Contactor | Line]:
        """Upstream first."""
        return {**self.sewer, **self.treatment}

    def kind(self, process: str) -> Kind:
        return "sewer" if process in self.sewer else "ozone" if process in self.ozone else "sludge"

    def topic(self, signal: str) -> str:
        return self.signals[signal].wire(signal, self.name, self.mqtt, self.signals[signal].stale_after).topic

    @property
    def topics(self) -> dict[str, str]:
        """The topic, or topic filter, of each signal."""
        return {wire.signal: wire.topic for wire in self.wires}

    @property
    def wires(self) -> list[Wire]:
        events = {use.signal for process in self.processes.values() for use in process.signal_uses() if use.occasional}
        return [
            signal.wire(name, self.name, self.mqtt, signal.stale_after, occasional=name in events)
            for name, signal in self.signals.items()
        ]

    @property
    def occasional_signals(self) -> set[str]:
        """Those that report events, such as grab samples, and so are never stale."""
        used = {use.signal for process in self.processes.values() for use in process.signal_uses() if use.occasional}
        return used | {signal.maintenance for signal in self.signals.values() if signal.maintenance}

    @property
    def forecast_signals(self) -> list[str]:
        probes = [sensor.signal for line in self.sludge.values() for sensor in line.forecast_sensors]
        return [*probes, *(sewer.flow for sewer in self.sewer.values() if sewer.flow)]

    @property
    def archive_layout(self) -> Layout:
        settings, occasional = self.archive, self.occasional_signals
        columns = {
            name: signal.archive_column(
                name, settings, signal.stale_after if signal.by_exception else None, name in occasional
            )
            for name, signal in self.signals.items()
        }
        zone, given = ZoneInfo(settings.timezone or self.timezone), settings.model_dump(exclude={"timezone", "influx"})
        return Layout(columns, zone, compare_units, self.name, **given)
