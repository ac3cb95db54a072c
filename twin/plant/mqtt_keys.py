"""How a signal arrives over MQTT."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from connectors.errors import InputError
from connectors.payloads.paths import Path, parse_path
from connectors.payloads.quality import Codes
from connectors.payloads.tag_mapping import Labels, TagMapping, split_tag
from connectors.payloads.topics import SPARKPLUG, any_message_type, check_filter, has_wildcard
from twin.plant.fields import PlacedError, Section, Zone


class MqttDefaults(Section):
    """The ``[mqtt]`` section. A signal takes from it each key that it does not set itself."""

    topic: str | None = None
    value_path: str | None = None
    time_path: str | None = None
    quality_path: str | None = None
    quality_codes: Codes | None = None
    unit_path: str | None = None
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

    @field_validator("value_path", "time_path", "quality_path", "unit_path")
    @classmethod
    def _a_path(cls, path: str | None) -> str | None:
        parse_path(path or "")
        return path


class MqttKeys(MqttDefaults):
    """The keys of a signal that say where it is found in MQTT messages."""

    tag: str | None = Field(None, min_length=1)

    @field_validator("tag", mode="before")
    @classmethod
    def _numbers_are_tags_too(cls, tag: object) -> object:
        return str(tag) if type(tag) is int else tag

    def tag_mapping(
        self, name: str, plant: str, defaults: MqttDefaults, stale_after: float, occasional: bool = False
    ) -> TagMapping:
        """Combine the signal's own keys with those of ``[mqtt]``. Keys that can have no effect are left out."""
        own = {key: value for key in MqttDefaults.model_fields if (value := getattr(self, key)) is not None}
        keys = defaults.model_copy(update=own)
        tag, labels = split_tag(self.tag or name)
        pattern = keys.topic or f"{plant}/{name}"
        topic = pattern.replace("{tag}", tag)
        if "{tag}" in pattern and (has_wildcard(tag) or not tag or not tag.isprintable()):
            raise PlacedError(
                ("signals", name, "tag"), "this goes into the topic, so it must be printable and without + or #"
            )
        if keys.quality_path and not keys.quality_codes and not topic.startswith(SPARKPLUG):
            advice = 'Add quality_codes, such as "opc-da" (192 is good), "opc-ua" (0 is good) or "true-good"'
            raise PlacedError(
                ("signals", name, "quality_path") if self.quality_path else ("mqtt", "quality_path"),
                f"zero is good in some systems and bad in others. {advice}",
            )
        sparkplug = topic.startswith(SPARKPLUG)
        _check_tag(name, tag, labels, sparkplug, keys)
        idle = dict(_idle_keys(keys, own.keys(), sparkplug, occasional))
        keys = keys.model_copy(update=dict.fromkeys(idle))
        shared = not self.topic and bool(defaults.topic)
        return TagMapping(
            name,
            topic,
            tag,
            stale_after,
            labels,
            takes_untagged=not (sparkplug or keys.value_path) and ("{tag}" in pattern or not (self.tag or shared)),
            value_path=parse_path(keys.value_path or "", tag),
            time_path=_stated_path(keys.time_path, tag),
            quality_path=_stated_path(keys.quality_path, tag),
            unit_path=_stated_path(keys.unit_path, tag),
            quality_codes=keys.quality_codes,
            zone=ZoneInfo(keys.payload_timezone) if keys.payload_timezone else None,
            by_exception=_is_held(keys, sparkplug, occasional),
            occasional=occasional,
            heartbeat_topic=keys.heartbeat_topic or "",
            status_topic=keys.status_topic or "",
            rebirth=bool(keys.rebirth),
            tag_picks=bool(self.tag and tag) and "{tag}" not in pattern + (keys.value_path or ""),
            own_keys=frozenset(own),
            idle_keys=tuple(idle.items()),
        )


def _stated_path(text: str | None, tag: str) -> Path | None:
    return None if text is None else parse_path(text, tag)


def _is_held(keys: MqttDefaults, sparkplug: bool, occasional: bool) -> bool:
    return not occasional and (sparkplug if keys.by_exception is None else keys.by_exception)


def _check_tag(name: str, tag: str, labels: Labels, sparkplug: bool, keys: MqttDefaults) -> None:
    place = ("signals", name, "tag")
    if sparkplug and labels:
        raise PlacedError(place, "a Sparkplug metric has no keys to filter on. Name its node and device in the topic")
    if not tag and not keys.value_path:
        raise PlacedError(place, "filters alone need a value_path. Give that, or write the value's name before them")
    filtered = [key for key, _ in labels]
    if len(set(filtered)) < len(filtered):
        raise PlacedError(place, "a value must pass all filters, so each key can be given only once")


def _idle_keys(
    keys: MqttDefaults, own: Collection[str], sparkplug: bool, occasional: bool
) -> Iterator[tuple[str, str]]:
    """The keys that are set and can do nothing for a signal, each with the reason."""
    reasons = {}
    if keys.time_path == "":
        reasons["payload_timezone"] = 'with time_path = "" no time is read'
    if keys.quality_path == "":
        reasons["quality_codes"] = 'with quality_path = "" no quality is read'
    if not _is_held(keys, sparkplug, occasional):
        reasons["heartbeat_topic"] = "a heartbeat only keeps a value held, which needs by_exception = true"
    if occasional:
        events = "this signal reports events, such as grab samples, which are never held or missing"
        reasons |= dict.fromkeys(("by_exception", "heartbeat_topic", "status_topic"), events)
    if sparkplug:
        paths = ("value_path", "time_path", "quality_path", "unit_path")
        reasons |= dict.fromkeys(paths, "a Sparkplug payload has no paths, and the tag names the metric")
        reasons["payload_timezone"] = "the times of Sparkplug are in UTC"
        reasons["heartbeat_topic"] = "a Sparkplug node announces its own death"
        for key in ("quality_codes", "status_topic"):
            if key not in own:
                reasons[key] = "Sparkplug has its own, which only the same key in a signal overrides"
    else:
        reasons["rebirth"] = f"only a Sparkplug node, on a topic under {SPARKPLUG}, can be asked for a rebirth"
    return ((key, reason) for key, reason in reasons.items() if getattr(keys, key))


def check_distinct(mappings: Sequence[TagMapping]) -> None:
    """No two signals may take the same value."""
    owners: dict[object, str] = {}
    for mapping in mappings:
        tag = mapping.tag if mapping.tag_picks or not mapping.value_path else None
        within = None if mapping.takes_untagged else (mapping.value_path, tag)
        place = (any_message_type(mapping.topic), within, frozenset(mapping.labels))
        if (owner := owners.setdefault(place, mapping.signal)) != mapping.signal:
            problem = f"{owner} has the same topic. Give each signal its own, or its own tag or value_path"
            raise PlacedError(("signals", mapping.signal, "topic"), problem)


def settings_without_effect(mappings: Sequence[TagMapping]) -> list[str]:
    """A warning for each key that is set and can do nothing. It is no error, so an upgrade stops no running twin."""
    warnings = []
    for mapping in mappings:
        for key, reason in mapping.idle_keys:
            if key in mapping.own_keys:
                warnings.append(f"signals.{mapping.signal}.{key} has no effect: {reason}. Remove it.")
            elif all(key in other.own_keys or key in dict(other.idle_keys) for other in mappings):
                warnings.append(f"mqtt.{key} has no effect on any signal: {reason}. Remove it.")
    return list(dict.fromkeys(warnings))
