"""The plant file's top level, with its ``[signals]`` and ``[schedule]`` sections."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, TypeVar

from pydantic import BeforeValidator, Field, field_validator

from connectors.archive.layout import Layout
from connectors.errors import InputError
from connectors.payloads.tag_mapping import TagMapping
from twin.plant.alarms import Alarms
from twin.plant.archives import ArchiveKeys, ArchiveSettings
from twin.plant.checks import ValidationKeys
from twin.plant.fields import Interval, Name, PlacedError, Section, SignalUse, Zone, choices, default
from twin.plant.mqtt_keys import MqttDefaults, MqttKeys, check_distinct, settings_without_effect
from twin.plant.process_section import ProcessSection
from twin.plant.sections import UNREADABLE, named, rule, separately
from twin.plant.storage import Storage
from twin.plant.substances import own_name
from twin.plant.units import basis_of, check_substance, conversion, parse_unit

VERSION = 1
SectionType = TypeVar("SectionType", bound=ProcessSection)
STATE_THE_VERSION = f"the file must state its format. Start it with the line: version = {VERSION}"


class NewerFormatError(InputError):
    """The file is from a newer release, so its other "mistakes" are not reported."""


class Signal(MqttKeys, ArchiveKeys, ValidationKeys):
    """A ``[signals.NAME]`` section: how the signal arrives over MQTT, where it is in archives, and its validation."""

    unit: str
    description: str = ""

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        parse_unit(unit)
        return unit


class Schedule(Section):
    """How often the engine ticks, and how often each kind of job is run. All are in seconds."""

    tick: Interval = default("1 min")
    prompt: Interval | None = None  # if set, new readings bring an earlier tick, at a multiple of this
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


def _check_unit(unit: str, use: SignalUse) -> None:
    try:
        conversion(unit, use.unit)
    except InputError as error:
        pumped = "return_flow" in use.place[2:] or "recycles" in use.place[2:]
        advice = ". Give the signal and its typical value both as flows, or both in % of the inflow" if pumped else ""
        raise InputError(f"{error}{advice}") from None
    check_substance(unit, use.substance)


class Plant(Section):
    """The keys that every plant file has. ``twin.processes.plant_file`` adds a table for each kind of process."""

    process_keys: ClassVar[tuple[str, ...]] = ()  # the keys of those tables, upstream first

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
    mqtt: MqttDefaults = MqttDefaults()
    signals: dict[Name, Signal]

    @field_validator("version", mode="before")
    @classmethod
    def _readable_version(cls, version: object) -> object:
        if isinstance(version, int) and version > VERSION:
            raise NewerFormatError(f"version {version} is from a newer release. Upgrade Plant Twin")
        if version != VERSION:
            raise InputError(STATE_THE_VERSION)
        return version

    def _signal_uses(self) -> Iterator[SignalUse]:
        """Those of all processes, with their places counted from the top of the file."""
        for kind in self.process_keys:
            for name, process in named(getattr(self, kind)).items():
                for use in process.signal_uses():
                    yield replace(use, place=(kind, name, *use.place))

    def _event_signals(self) -> set[str]:
        """The signals from which a process takes events, such as grab samples."""
        return {use.signal for use in self._signal_uses() if use.occasional and use.signal is not UNREADABLE}

    @rule
    def _signals_serve_the_processes(self) -> None:
        for use in self._signal_uses():
            with separately():
                if use.signal not in self.signals:
                    advice = choices(use.signal, self.signals)
                    raise PlacedError(use.place, f"there is no [signals.{use.signal}]. {advice}")
                signal = self.signals[use.signal]
                with separately(("signals", use.signal, "unit")):
                    _check_unit(signal.unit, use)
                with separately(("signals", use.signal, "column_unit")):
                    if signal.column_unit and not basis_of(signal.unit):
                        check_substance(signal.column_unit, use.substance)

    @rule
    def _signals_can_be_told_apart(self) -> None:
        events = self._event_signals()
        mappings: list[TagMapping] = []
        for name, signal in named(self.signals).items():
            with separately():
                mappings.append(
                    signal.tag_mapping(name, self.name, self.mqtt, signal.stale_after, occasional=name in events)
                )
        while mappings:
            try:
                check_distinct(mappings)
                return
            except PlacedError as clash:
                mappings = [mapping for mapping in mappings if mapping.signal != clash.place[1]]
                with separately():
                    raise

    @rule
    def _checks_name_other_signals(self) -> None:
        for name, signal in named(self.signals).items():
            others = [other for other in self.signals if other != name]
            for key, other in (("maintenance", signal.maintenance), ("duplicate", signal.duplicate)):
                with separately(("signals", name, key)):
                    if other is not None and other not in others:
                        raise InputError(f"this must be another signal. {choices(other, others)}")
                    if other is not None and key == "duplicate":
                        conversion(self.signals[other].unit, signal.unit)

    @property
    def processes(self) -> dict[str, ProcessSection]:
        """The section of each process, upstream first."""
        return {name: section for key in self.process_keys for name, section in getattr(self, key).items()}

    def processes_of(self, kind: type[SectionType]) -> dict[str, SectionType]:
        """For code that serves only one kind of process, such as the calibration of a line."""
        return {name: section for name, section in self.processes.items() if isinstance(section, kind)}

    @property
    def treatment(self) -> dict[str, ProcessSection]:
        """The processes that an operator can act on."""
        return {name: section for name, section in self.processes.items() if section.levers()}

    def kind(self, process: str) -> str:
        """The key of the table in which the process is described, such as "ozone"."""
        [key] = [key for key in self.process_keys if process in getattr(self, key)]
        return key

    def substance(self, signal: str) -> str | None:
        """What the signal measures: by its role in a process, or else if its name is nothing but a substance's."""
        roles = (use.substance for use in self._signal_uses() if use.signal == signal and use.substance)
        return next(roles, None) or own_name(signal)

    def topic(self, signal: str) -> str:
        return self.signals[signal].tag_mapping(signal, self.name, self.mqtt, self.signals[signal].stale_after).topic

    @property
    def topics(self) -> dict[str, str]:
        """The topic, or topic filter, of each signal."""
        return {mapping.signal: mapping.topic for mapping in self.tag_mappings}

    @property
    def tag_mappings(self) -> list[TagMapping]:
        events = self._event_signals()
        return [
            signal.tag_mapping(name, self.name, self.mqtt, signal.stale_after, occasional=name in events)
            for name, signal in self.signals.items()
        ]

    @property
    def warnings(self) -> list[str]:
        """What is probably a mistake in the plant file, but does not keep the twin from running."""
        return settings_without_effect(self.tag_mappings)

    @property
    def occasional_signals(self) -> set[str]:
        """Those that report events, such as grab samples, and so are never stale."""
        return self._event_signals() | {signal.maintenance for signal in self.signals.values() if signal.maintenance}

    @property
    def forecast_signals(self) -> list[str]:
        downstream_first = [name for key in reversed(self.process_keys) for name in getattr(self, key)]
        return [signal for name in downstream_first for signal in self.processes[name].forecast_signals]

    @property
    def archive_layout(self) -> Layout:
        settings, occasional = self.archive, self.occasional_signals
        columns = {
            name: signal.archive_column(
                name,
                settings,
                signal.stale_after if signal.by_exception else None,
                name in occasional,
                self.substance(name),
            )
            for name, signal in self.signals.items()
        }
        return settings.layout(columns, self.name, self.timezone)
