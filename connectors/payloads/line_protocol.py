"""InfluxDB line protocol: ``measurement,tag=a field=1.5,count=3i 1769860800000000000``."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from connectors.errors import InputError
from connectors.payloads.limits import check_entries

# The quantifiers are possessive, so that no line makes them backtrack.
_NAME = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^", ]++'
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\, ]|\\.)++)(?P<tags>(?:,{_NAME}=(?:[^\\, ]|\\.)++)*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(?P<time>-?[0-9]++))?"
)
_TAG = re.compile(rf",({_NAME})=((?:[^\\, ]|\\.)++)")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_INTEGER = re.compile(r"-?[0-9]++[iu]")
_ESCAPE = re.compile(r'\\([,= "\\])')


def points(text: str) -> Iterator[dict[str, Any] | str]:
    """Each line as Telegraf would write it in JSON, or the reason why it cannot be read."""
    check_entries(text.count("\n") + 1)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    matched = [(number, _LINE.fullmatch(line)) for number, line in lines if line and not line.startswith("#")]
    if not any(point for _, point in matched):
        raise InputError(f"no finite number, JSON or line protocol in the payload {text[:40]!r}")
    for number, point in matched:
        if not point:
            yield f"line {number} is not line protocol"
            continue
        tags = {_unescape(key): _unescape(value) for key, value in _TAG.findall(point["tags"])}
        fields = {_unescape(key): _field(value) for key, value in _FIELD.findall(point["fields"])}
        yield {"name": _unescape(point["measurement"]), "tags": tags, "fields": fields, "timestamp": point["time"]}


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _field(text: str) -> str | bool:
    if text.startswith('"'):
        return _unescape(text[1:-1])
    if text in ("t", "T", "f", "F"):
        return text in "tT"
    return text[:-1] if _INTEGER.fullmatch(text) else text
