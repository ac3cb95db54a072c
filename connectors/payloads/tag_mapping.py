"""The mapping from MQTT topics and tags to a signal, as the plant file configures it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from connectors.payloads.paths import Path
from connectors.payloads.quality import Codes

# Key-value pairs that tell apart values with the same tag, such as (("lane", "2"),).
Labels = tuple[tuple[str, str], ...]


def _no_conversion(value: float, unit: str) -> float | None:
    return None


@dataclass(frozen=True)
class TagMapping:
    """Where one signal is found in the MQTT messages, and how its values are to be read.

    For ``time_path``, ``quality_path`` and ``unit_path``, None means "look under the usual keys", and the empty path
    means "ignore whatever the payload gives".
    """

    signal: str
    topic: str  # may contain wildcards
    tag: str  # the value's name in the payload
    stale_after: float  # seconds without a reading after which the signal is stale
    labels: Labels = ()  # filters that a value must match
    takes_untagged: bool = True  # whether a value without a tag, such as a bare number, is for this signal
    value_path: Path = ()
    time_path: Path | None = None
    quality_path: Path | None = None
    quality_codes: Codes | None = None
    zone: ZoneInfo | None = None  # of timestamps without a UTC offset
    by_exception: bool = False  # the source reports only changes, so its last value is held
    occasional: bool = False  # each reading is an event, such as a grab sample
    heartbeat_topic: str = ""  # where messages show that the source is online
    status_topic: str = ""  # where the source announces that it is online or offline
    rebirth: bool = False  # whether the twin may ask a Sparkplug node to send its birth messages again
    tag_picks: bool = False  # the plant file gives a tag, and neither topic nor value_path contains {tag}
    own_keys: frozenset[str] = frozenset()  # the settings that the signal gives itself; the others come from [mqtt]
    idle_keys: Labels = ()  # the settings that can have no effect on this signal, each with the reason
    unit_path: Path | None = None
    unit: str = ""
    convert: Callable[[float, str], float | None] = _no_conversion  # from a stated unit; None if that cannot be done
    is_unit: Callable[[str], bool] = bool  # whether a text is any known unit


def split_tag(text: str) -> tuple[str, Labels]:
    """``nh4,measurement=modbus,lane=2`` is the tag ``nh4`` with two labels."""
    tag, *labels = re.split(r",(?=[^,=]+=)", text)
    return tag, tuple((key.strip(), value) for key, _, value in (label.partition("=") for label in labels))


def join_tag(tag: str, labels: Labels) -> str:
    return ",".join([tag, *map("=".join, labels)])
