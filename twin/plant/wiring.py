"""How a signal arrives over MQTT."""

from __future__ import annotations

from pydantic import field_validator

from connectors.errors import InputError
from twin.plant.fields import Section


class Wiring(Section):
    topic: str | None = None
    by_exception: bool = False

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str | None) -> str | None:
        if topic is not None and (not topic or not topic.isprintable() or set(topic) & set("+#")):
            raise InputError(f"{topic!r} is not the name of one topic. Give it in full, without + or #")
        return topic
