"""JSON of no known make: by the plant file's paths, or else by the usual names of its keys."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from connectors.payloads.paths import Path, Where, trails
from connectors.payloads.samples import EARLIEST, Sample
from connectors.payloads.wires import Wire

_VALUE = ("value", "Value", "val", "v")
_NAME = ("tag", "Tag", "tagName", "TagName", "name", "Name", "id")
_TIME = ("time", "sourcetimestamp", "timestamp", "ts", "datetime")
_QUALITY = ("quality",)
# Beside named values, t and q might be a temperature and a flow. Beside a "value" they cannot.
_ENTRY_TIME = (*_TIME, "t")
_ENTRY_QUALITY = (*_QUALITY, "q", "qc", "statuscode", "status", "valid")
_TIMELIKE = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|tijd|_at$|^(t|tst)$", re.IGNORECASE)


def entry_name(document: object) -> str | None:
    """The tag of an entry such as ``{"tag": "NH4", "value": 1.2}``."""
    if isinstance(document, dict) and _first(document, _VALUE) and (key := _first(document, _NAME)):
        return str(document[key])
    return None


def find(document: object, wire: Wire, alone: bool) -> Iterator[Sample]:
    """The wire's samples. If it is ``alone`` in taking them, a value without a tag is its own."""
    if wire.value_path:
        path = wire.value_path
    elif not isinstance(document, dict):
        if alone:
            yield Sample(wire.tag, document)
        return
    elif wire.tag in document:
        path = (wire.tag,)
    elif (key := _first(document, _VALUE)) and (alone or entry_name(document) == wire.tag):
        path = (key,)
    else:
        path = tuple(wire.tag.split("."))
    found = list(trails(document, path))
    if not found:
        return
    times, qualities = (_stated(document, stated, len(found)) for stated in (wire.time_path, wire.quality_path))
    for trail, time, quality in zip(found, times, qualities, strict=True):
        last = path[-1]
        if isinstance(end := trail[-1], dict) and (key := _first(end, _VALUE)):
            trail, last = (*trail, end[key]), key
        around = [node for node in trail[-2::-1] if isinstance(node, dict)]
        absent = (
            "time_path"
            if wire.time_path and time is None
            else "quality_path"
            if wire.quality_path and quality is None
            else ""
        )
        problem = absent and f"the payload has nothing at {absent} for this value"
        if wire.time_path is None:
            time = _nearest(around, _ENTRY_TIME if last in _VALUE else _TIME, _TIME)
            problem = problem or (_overlooked_time(around, path) if time is None else "")
        if wire.quality_path is None:
            beside = _ENTRY_QUALITY if last in _VALUE else (f"{last}_quality".casefold(), *_QUALITY)
            quality = _nearest(around, beside, _QUALITY)
            quality = _condemned(around) if quality is None else quality
        named = around and last in _VALUE and _first(around[0], _NAME[:-1])  # an id may be the message's own
        labels = ((named, str(around[0][named])),) if named and around[0][named] != wire.tag else ()
        yield Sample(wire.tag, trail[-1], time, quality, labels=labels, problem=problem)


def _first(node: dict[str, object], keys: Sequence[str]) -> str | None:
    return next((key for key in keys if key in node), None)


def _stated(document: object, path: Path | None, values: int) -> list[object]:
    """What stands at the path, for each of so many values. A path that picks entries must pick one for each."""
    found = [trail[-1] for trail in trails(document, path)] if path else []
    if path and not any(isinstance(step, Where) for step in path):
        found *= values
    return found if len(found) == values else [None] * values


def _nearest(around: Sequence[dict[str, object]], beside: Sequence[str], above: Sequence[str]) -> object:
    for level, node in enumerate(around):
        folded = {key.casefold(): value for key, value in node.items()}
        if key := _first(folded, above if level else beside):
            return folded[key]
    return None


def _condemned(around: Sequence[dict[str, object]]) -> object:
    """A message's status may be that of a pump, so only words that can mean nothing but poor data count."""
    said = (value for node in around for key, value in node.items() if key.casefold() == "status")
    return next((word for word in said if str(word).casefold().startswith(("bad", "uncertain"))), None)


def _overlooked_time(around: Sequence[dict[str, object]], path: Path) -> str:
    """Stamping a value on arrival would pass off backfill as fresh, if the message does tell its time."""
    for key, value in (item for node in around for item in node.items()):
        dated = value[:1].isdigit() if isinstance(value, str) else isinstance(value, int | float) and value > EARLIEST
        if dated and key not in path and _TIMELIKE.search(key):
            return f'{key!r:.40} may be its time; set time_path to that, or to "" to stamp it on arrival'
    return ""
