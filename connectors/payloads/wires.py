"""Where in the traffic a signal is to be found."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from connectors.payloads.paths import Path
from connectors.payloads.quality import Codes

Labels = tuple[tuple[str, str], ...]


def _no_conversion(value: float, unit: str) -> float | None:
    return None


@dataclass(frozen=True)
class Wire:
    """For the time, the quality and the unit, None means "look for it" and the empty path "there is none"."""

    signal: str
    topic: str
    tag: str
    stale_after: float
    labels: Labels = ()
    takes_untagged: bool = True  # such as a bare number
    value_path: Path = ()
    time_path: Path | None = None
    quality_path: Path | None = None
    quality_codes: Codes | None = None
    zone: ZoneInfo | None = None
    by_exception: bool = False
    occasional: bool = False  # each reading is an event, such as a grab sample
    heartbeat_topic: str = ""
    status_topic: str = ""
    rebirth: bool = False
    tag_picks: bool = False  # the plant file gives a tag, and neither topic nor value_path has put it to use
    own_keys: frozenset[str] = frozenset()  # that the signal sets itself; the others come from [mqtt]
    idle_keys: Labels = ()  # that are set and can have no effect on this signal, each with the reason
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
