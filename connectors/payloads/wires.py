"""Where in the traffic a signal is to be found."""

from __future__ import annotations

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from connectors.payloads.paths import Path
from connectors.payloads.quality import Codes

Labels = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Wire:
    """For the time and the quality, None means "look for it" and the empty path "there is none"."""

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


def split_tag(text: str) -> tuple[str, Labels]:
    """``nh4,measurement=modbus,lane=2`` is the tag ``nh4`` with two labels."""
    tag, *labels = re.split(r",(?=[^,=]+=)", text)
    return tag, tuple((key.strip(), value) for key, _, value in (label.partition("=") for label in labels))


def join_tag(tag: str, labels: Labels) -> str:
    return ",".join([tag, *map("=".join, labels)])
