"""How a signal arrives over MQTT."""

from __future__ import annotations

from collections.abc import Iterable
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from connectors.errors import InputError
from connectors.payloads.paths import parse_path
from connectors.payloads.quality import Codes
from connectors.payloads.topics import SPARKPLUG, any_message_type, check_filter, has_wildcard
from connectors.payloads.wires import Wire, split_tag
from twin.plant.fields import PlacedError, Section, Zone


class WiringDefaults(Section):
    """The ``[mqtt]`` section. A signal takes from it each key that it does not set itself."""

    topic: str | None = None
    value_path: str | None = None
    time_path: str | None = None
    quality_path: str | None = None
    quality_codes: Codes | None = None
    payload_timezone: Zone | None = None
    by_exception: bool | None = None
    heartbeat_topic: str | None = None
    status_topic: str | None = None
    rebirth: bool | None = None

    @field_validator("topic")
    @classmethod
    def _a_filter(cls, topic: str | None) -> str | None:
        if topic is not None:
            check_filter(topic)
        return topic

    @field_validator("heartbeat_topic", "status_topic")
    @classmethod
    def _a_filter_or_none(cls, topic: str | None) -> str | None:
        if topic:
            check_filter(topic)
        return topic

    @field_validator("status_topic")
    @classmethod
    def _one_topic(cls, topic: str | None) -> str | None:
        if topic and has_wildcard(topic):
            raise InputError("one source has one status. Give its topic in full, without + or #")
        return topic

    @field_validator("value_path", "time_path", "quality_path")
    @classmethod
    def _a_path(cls, path: str | None) -> str | None:
        parse_path(path or "")
        return path


class Wiring(WiringDefaults):
    tag: str | None = Field(None, min_length=1)

    @field_validator("tag", mode="before")
    @classmethod
    def _numbers_are_tags_too(cls, tag: object) -> object:
        return str(tag) if type(tag) is int else tag

    def wire(
        self, name: str, plant: str, defaults: WiringDefaults, stale_after: float, occasional: bool = False
    ) -> Wire:
        own = {key: value for key in WiringDefaults.model_fields if (value := getattr(self, key)) is not None}
        keys = defaults.model_copy(update=own)
        tag, labels = split_tag(self.tag or name)
        pattern = keys.topic or f"{plant}/{name}"
        topic = pattern.replace("{tag}", tag)
        if "{tag}" in pattern and (has_wildcard(tag) or not tag or not tag.isprintable()):
            raise PlacedError(
                ("signals", name, "tag"), "this goes into the topic, so it must be printable and without + or #"
            )
        if keys.quality_path and not keys.quality_codes:
            mend = 'Add quality_codes, such as "opc-da" (192 is good), "opc-ua" (0 is good) or "true-good"'
            raise PlacedError(
                ("signals", name, "quality_path") if self.quality_path else ("mqtt", "quality_path"),
                f"zero is good in some systems and bad in others. {mend}",
            )
        sparkplug = topic.startswith(SPARKPLUG)
        shared = not self.topic and bool(defaults.topic)
        return Wire(
            name,
            topic,
            tag,
            stale_after,
            labels,
            takes_untagged=not (sparkplug or keys.value_path) and ("{tag}" in pattern or not (self.tag or shared)),
            value_path=() if sparkplug else parse_path(keys.value_path or "", tag),
            time_path=None if keys.time_path is None or sparkplug else parse_path(keys.time_path, tag),
            quality_path=None if keys.quality_path is None or sparkplug else parse_path(keys.quality_path, tag),
            quality_codes=keys.quality_codes,
            zone=ZoneInfo(keys.payload_timezone) if keys.payload_timezone else None,
            by_exception=not occasional and (sparkplug if keys.by_exception is None else keys.by_exception),
            occasional=occasional,
            heartbeat_topic="" if sparkplug else keys.heartbeat_topic or "",
            status_topic="" if sparkplug else keys.status_topic or "",
            rebirth=bool(keys.rebirth),
        )


def check_distinct(wires: Iterable[Wire]) -> None:
    owners: dict[object, str] = {}
    for wire in wires:
        within = None if wire.takes_untagged else wire.value_path or (wire.tag, frozenset(wire.labels))
        if (owner := owners.setdefault((any_message_type(wire.topic), within), wire.signal)) != wire.signal:
            problem = f"{owner} has the same topic. Give each signal its own, or its own tag or value_path"
            raise PlacedError(("signals", wire.signal, "topic"), problem)
