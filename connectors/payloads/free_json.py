"""JSON of no known make: by the plant file's paths, or else by the usual names of its keys."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from connectors.payloads import naming, opc_ua
from connectors.payloads.embedded import unfolded
from connectors.payloads.paths import Every, Path, Place, places
from connectors.payloads.quality import Codes
from connectors.payloads.samples import EARLIEST, Sample
from connectors.payloads.wires import Labels, Wire
from connectors.timestamps import is_date

Objects = Sequence[dict[str, Any]]

# These keys are written in lower case and without underscores.
_TIME = ("time", "sourcetimestamp", "timestamp", "ts", "datetime", "servertimestamp")
_QUALITY = ("quality", "qualitycode", "dataquality", "opcquality", "tagquality", "iquality")
_STATUS = ("statuscode", "status")
_VALID = ("valid", "isvalid")
_UNIT = ("unit", "units", "uom", "engunit", "engunits")
# Beside named values, t and q might be a temperature and a flow. Beside a "value" they cannot.
_ENTRY_TIME = (*_TIME, "t")
_ENTRY_QUALITY = (*_QUALITY, "q", "qc", *_STATUS, *_VALID)
_TIMELIKE = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|tijd|_at$|^(t|tst|bt)$", re.IGNORECASE)
_LONGEST_ROW = 10  # cells that are searched for a time; an assumption
_RECORD_ID = re.compile(r"[0-9a-fA-F-]{8,}")  # such as a UUID
_QUALITYLIKE = re.compile(r"(?<!link)qual|stat(e|us)|valid|flag|^qc?$", re.IGNORECASE)


def find(root: Place, wire: Wire, alone: bool) -> Iterator[Sample]:
    """The wire's samples, before its filters. If it is ``alone`` in taking them, a value without a tag is its own."""
    path = _value_path(root.value, wire, alone)
    if path is None:
        return
    listed = Every() in path
    for place in _value_places(root, path):
        yield _sample(_innermost(place, wire), wire, listed)


def _value_places(root: Place, path: Path) -> Iterator[Place]:
    """A bad DataValue of OPC UA leaves out its "Value", and is a sample all the same."""
    if len(path) < 2 or path[-1] != "Value":
        yield from places(root, path)
        return
    for holder in places(root, path[:-1]):
        if opc_ua.has_no_value(holder):
            yield holder
        else:
            yield from places(holder, path[-1:])


def _value_path(document: object, wire: Wire, alone: bool) -> Path | None:
    if wire.value_path:
        return wire.value_path
    if not isinstance(document, dict):
        return () if alone else None
    if wire.tag in document:
        return (wire.tag,)
    if (key := naming.value_key(document)) and (alone or wire.tag in naming.entry_names(document)):
        return (key,)
    return tuple(wire.tag.split("."))


def _innermost(place: Place, wire: Wire) -> Place:
    """A path may end at an object around the value, or at a text such as "NH4=1.5" that names the signal."""
    names = (wire.tag.casefold(), wire.signal.casefold(), place.key.casefold())
    while isinstance(node := unfolded(place.value), dict):
        key = "Body" if opc_ua.is_variant(node) else naming.value_key(node)
        if key is None and isinstance(place.value, str):
            key = next((key for name in names for key in node if key.casefold() == name), None)
        if key is None:
            break
        place = place.inside(node, key)
    return place


def is_entry(place: Place) -> bool:
    """Whether the value's key says no more than "value", so that the keys beside it are about that value."""
    return place.key in (*naming.VALUE_KEYS, "Body", "data")


def _sample(place: Place, wire: Wire, listed: bool) -> Sample:
    value, around = place.value, place.objects
    if opc_ua.has_no_value(place):
        around = [value, *around] if isinstance(value, dict) else around
        value = None
    if place.key == "Body" and len(around) > 1:  # the time and the status are beside the Variant, not in it
        around = around[1:]
    time = quality = codes = None
    problem = ""
    if wire.time_path is None:
        time, problem = _time(place, around, listed)
    if wire.quality_path is None:
        quality, codes = _quality(place, around, wire, listed)
        if quality is None and "quality_codes" in wire.own_keys:
            problem = problem or _overlooked_quality(place, around)
    unit_keys = _UNIT if is_entry(place) else (naming.plain_key(f"{place.key}_unit"), *_UNIT)
    _, _, unit = _nearest(place, around[:2] if is_entry(place) else around[:1], unit_keys, unit_keys)
    return Sample(
        wire.tag,
        value,
        time,
        quality,
        codes,
        labels=_other_name(place, wire, listed),
        problem=problem,
        place=place,
        unit=unit,
        device=naming.device_of(place),
    )


def _by_plain_key(node: dict[str, Any]) -> dict[str, object]:
    return {naming.plain_key(key): value for key, value in node.items()}


def _timelike(node: dict[str, Any]) -> list[tuple[str, object]]:
    return [(key, value) for key, value in node.items() if _TIMELIKE.search(key)]


def _qualitylike(node: dict[str, Any]) -> list[tuple[str, object]]:
    return [(key, value) for key, value in node.items() if _QUALITYLIKE.search(key)]


def _nearest(place: Place, around: Objects, beside: Sequence[str], above: Sequence[str]) -> tuple[int, str, object]:
    """The first of these keys that is found: how many levels up, which key, and what it holds."""
    for level, node in enumerate(around):
        folded = place.remembered(_by_plain_key, node)
        for key in above if level else beside:
            if key in folded:
                return level, key, folded[key]
    return len(around), "", None


def _time(place: Place, around: Objects, listed: bool) -> tuple[object, str]:
    """The time, and what speaks against it. A sample of a list must not lose its own time to that of the message."""
    beside = _ENTRY_TIME if place.key in naming.VALUE_KEYS else _TIME
    if listed and _is_beside_a_time(place):
        return None, 'its row may hold its time; set time_path to that, or to "" to stamp it on arrival'
    level, _, time = _nearest(place, around, beside, _TIME)
    if time is None:
        return None, _overlooked_time(place, around)
    return time, _overlooked_time(place, around[:level]) if listed else ""


def _is_beside_a_time(place: Place) -> bool:
    """Whether the value stands in a row such as [1769860800, 1.5]."""
    row = place.nodes[-2] if len(place.nodes) > 1 else None
    others = [cell for cell in row[:_LONGEST_ROW] if cell is not place.value] if isinstance(row, list) else []
    return any(
        is_date(cell) if isinstance(cell, str) else isinstance(cell, int | float) and cell > EARLIEST for cell in others
    )


def _overlooked_time(place: Place, around: Objects) -> str:
    """Stamping a value on arrival would pass off backfill as fresh, if the message does tell its time."""
    for key, value in (item for node in around for item in place.remembered(_timelike, node)):
        if isinstance(value, list) and value and place.positions:  # the times may be in a list of their own
            value = value[0]
        dated = value[:1].isdigit() if isinstance(value, str) else isinstance(value, int | float) and value > EARLIEST
        if dated and key not in place.keys:
            return f'{key!r:.40} may be its time; set time_path to that, or to "" to stamp it on arrival'
    return ""


def _quality(place: Place, around: Objects, wire: Wire, listed: bool) -> tuple[object, Codes | None]:
    """The quality, and the meaning of its codes if the form shows that."""
    named_value = place.key not in (*naming.VALUE_KEYS, "Body")
    beside = (naming.plain_key(f"{place.key}_quality"), *_QUALITY) if named_value else _ENTRY_QUALITY
    of_a_series = listed and not named_value and wire.quality_codes  # one code may stand for all of its samples
    level, key, quality = _nearest(place, around, beside, (*_QUALITY, "q", "qc") if of_a_series else _QUALITY)
    if quality is None:
        _, _, quality = _nearest(place, list(naming.described(place)), ("quality",), ("quality",))
    if quality is None:
        return _condemned(place, around), "opc-ua"
    if key in _STATUS and isinstance(quality, dict) and (not quality or opc_ua.is_status(quality)):
        return opc_ua.status_code(quality), "opc-ua"
    if key in _STATUS and not wire.quality_codes and opc_ua.is_data_value(around[level]):
        return quality, "opc-ua"
    return quality, None


def _condemned(place: Place, around: Objects) -> object:
    """A message's status may be that of a pump, so only what can mean nothing but poor data counts."""
    for key, value in (item for node in around for item in place.remembered(_qualitylike, node)):
        if key in place.keys:
            continue
        if naming.plain_key(key) in _STATUS and opc_ua.is_poor_status(value):
            return opc_ua.status_code(value)
        if naming.plain_key(key) in (*_VALID, "q") and value is False:
            return "Bad"
    return None


def _overlooked_quality(place: Place, around: Objects) -> str:
    """A signal that sets quality_codes expects a quality, which may be under a key that is not looked for."""
    for key, value in (item for node in around[:1] for item in place.remembered(_qualitylike, node)):
        known = is_entry(place) and naming.plain_key(key) in _ENTRY_QUALITY
        if key not in place.keys and not known and value is not None:
            return f"quality_codes is set, and {key!r:.40} may be its quality; set quality_path to the right key"
    return ""


def _other_name(place: Place, wire: Wire, listed: bool) -> Labels:
    """The entry's name, which shows when a signal takes the values of two.

    An id may be the message's own. In a list it counts if it is a text, and does not look like a record's number.
    """
    names = naming.names_around(place, naming.NAME_KEYS) if is_entry(place) else []
    entry_id = place.objects[0].get(naming.ID_KEY) if listed and is_entry(place) and place.objects else None
    if isinstance(entry_id, str) and not _RECORD_ID.fullmatch(entry_id):
        names.insert(0, (naming.ID_KEY, entry_id))
    if not names or any(name == wire.tag for _, name in names):
        return ()
    return (names[0],)
