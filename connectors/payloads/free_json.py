"""Finds samples in free-form JSON, that is, JSON in none of the known gateway formats.

The value, its time, its quality and its unit are found by the plant file's paths or, failing that, under the usual key
names. In this module ``around`` lists the JSON objects that enclose a value, innermost first, and ``in_list`` says
whether the value is one of several that a ``[*]`` in the path selects.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from connectors.payloads import naming, opc_ua
from connectors.payloads.embedded import parse_embedded
from connectors.payloads.paths import Every, Path, Place, places
from connectors.payloads.quality import Codes
from connectors.payloads.samples import EARLIEST, Sample
from connectors.payloads.tag_mapping import Labels, TagMapping
from connectors.timestamps import is_date

Objects = Sequence[dict[str, Any]]

# These keys are written in lower case and without underscores.
_TIME = ("time", "sourcetimestamp", "timestamp", "ts", "datetime", "servertimestamp")
_QUALITY = ("quality", "qualitycode", "dataquality", "opcquality", "tagquality", "iquality")
_STATUS = ("statuscode", "status")
_VALID = ("valid", "isvalid")
_UNIT = ("unit", "units", "uom", "engunit", "engunits")
# Next to named values, "t" and "q" might be a temperature and a flow. Next to a key such as "value" they are not.
_ENTRY_TIME = (*_TIME, "t")
_ENTRY_QUALITY = (*_QUALITY, "q", "qc", *_STATUS, *_VALID)
_TIMELIKE = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|tijd|_at$|^(t|tst|bt)$", re.IGNORECASE)
_LONGEST_ROW = 10  # cells that are searched for a time; an assumption
_RECORD_ID = re.compile(r"[0-9a-fA-F-]{8,}")  # such as a UUID
_QUALITYLIKE = re.compile(r"(?<!link)qual|stat(e|us)|valid|flag|^qc?$", re.IGNORECASE)


def find(root: Place, mapping: TagMapping, takes_untagged: bool) -> Iterator[Sample]:
    """The signal's candidate samples, before its filters are applied.

    ``takes_untagged`` says whether a value without a tag belongs to this signal.
    """
    path = _value_path(root.value, mapping, takes_untagged)
    if path is None:
        return
    in_list = Every() in path
    for place in _value_places(root, path):
        yield _sample(_innermost(place, mapping), mapping, in_list)


def _value_places(root: Place, path: Path) -> Iterator[Place]:
    """The places at the path. An OPC UA DataValue with a bad status omits its "Value", but is still a sample."""
    if len(path) < 2 or path[-1] != "Value":
        yield from places(root, path)
        return
    for parent in places(root, path[:-1]):
        if opc_ua.has_no_value(parent):
            yield parent
        else:
            yield from places(parent, path[-1:])


def _value_path(document: object, mapping: TagMapping, takes_untagged: bool) -> Path | None:
    """The configured path to the signal's value, or else the path that its tag implies in this document."""
    if mapping.value_path:
        return mapping.value_path
    if not isinstance(document, dict):
        return () if takes_untagged else None
    if mapping.tag in document:
        return (mapping.tag,)
    key = naming.value_key(document)
    if key and (takes_untagged or mapping.tag in naming.entry_names(document)):
        return (key,)
    return tuple(mapping.tag.split("."))


def _innermost(place: Place, mapping: TagMapping) -> Place:
    """Descend to the value if the path ends at an object that wraps it, or at a text such as "NH4=1.5"."""
    names = (mapping.tag.casefold(), mapping.signal.casefold(), place.key.casefold())
    while isinstance(node := parse_embedded(place.value), dict):
        key = "Body" if opc_ua.is_variant(node) else naming.value_key(node)
        if key is None and isinstance(place.value, str):
            key = next((key for name in names for key in node if key.casefold() == name), None)
        if key is None:
            break
        place = place.inside(node, key)
    return place


def is_entry(place: Place) -> bool:
    """Whether the value has a generic key such as "value", so that the keys next to it describe that value."""
    return place.key in (*naming.VALUE_KEYS, "Body", "data")


def _sample(place: Place, mapping: TagMapping, in_list: bool) -> Sample:
    value = place.value
    around = place.objects
    if opc_ua.has_no_value(place):
        around = [value, *around] if isinstance(value, dict) else around
        value = None
    if place.key == "Body" and len(around) > 1:  # the time and the status are beside the Variant, not in it
        around = around[1:]
    time = quality = codes = None
    problem = ""
    if mapping.time_path is None:
        time, problem = _time(place, around, in_list)
    if mapping.quality_path is None:
        quality, codes = _quality(place, around, mapping, in_list)
        if quality is None and "quality_codes" in mapping.own_keys:
            problem = problem or _overlooked_quality(place, around)
    return Sample(
        mapping.tag,
        value,
        time,
        quality,
        codes,
        labels=_foreign_name(place, mapping, in_list),
        problem=problem,
        place=place,
        unit=_unit(place, around),
        device=naming.device_of(place),
    )


def _unit(place: Place, around: Objects) -> object:
    """The unit next to the value. For a generic key such as "value", it may also be one level up."""
    if is_entry(place):
        keys: tuple[str, ...] = _UNIT
        searched = around[:2]
    else:
        keys = (naming.plain_key(f"{place.key}_unit"), *_UNIT)
        searched = around[:1]
    _, _, unit = _nearest_key(place, searched, keys, keys)
    return unit


def _by_plain_key(node: dict[str, Any]) -> dict[str, object]:
    return {naming.plain_key(key): value for key, value in node.items()}


def _time_like_items(node: dict[str, Any]) -> list[tuple[str, object]]:
    return [(key, value) for key, value in node.items() if _TIMELIKE.search(key)]


def _quality_like_items(node: dict[str, Any]) -> list[tuple[str, object]]:
    return [(key, value) for key, value in node.items() if _QUALITYLIKE.search(key)]


def _nearest_key(place: Place, around: Objects, beside: Sequence[str], above: Sequence[str]) -> tuple[int, str, object]:
    """Search outwards for the keys ``beside`` in the innermost object, then for the keys ``above`` in the others.

    Return the level of the first that is found (0 is the innermost), that key, and its value.
    """
    for level, node in enumerate(around):
        folded = place.cached(_by_plain_key, node)
        for key in above if level else beside:
            if key in folded:
                return level, key, folded[key]
    return len(around), "", None


def _time(place: Place, around: Objects, in_list: bool) -> tuple[object, str]:
    """The value's timestamp, and a reason to reject the sample if there is one.

    A sample in a list must not be given the message's timestamp if it seems to have one of its own.
    """
    beside = _ENTRY_TIME if place.key in naming.VALUE_KEYS else _TIME
    if in_list and _is_beside_a_time(place):
        return None, 'its row may hold its time; set time_path to that, or to "" to stamp it on arrival'
    level, _, time = _nearest_key(place, around, beside, _TIME)
    if time is None:
        return None, _overlooked_time(place, around)
    return time, _overlooked_time(place, around[:level]) if in_list else ""


def _is_beside_a_time(place: Place) -> bool:
    """Whether the value is in a row with a timestamp, such as [1769860800, 1.5]."""
    row = place.parent
    if not isinstance(row, list):
        return False
    others = [cell for cell in row[:_LONGEST_ROW] if cell is not place.value]
    return any(is_date(cell) if isinstance(cell, str) else _may_be_epoch_time(cell) for cell in others)


def _may_be_epoch_time(value: object) -> bool:
    return isinstance(value, int | float) and value > EARLIEST


def _overlooked_time(place: Place, around: Objects) -> str:
    """A reason to reject the sample if a key that is not recognised seems to hold its time.

    Using the time of arrival instead would make backfilled data look fresh.
    """
    for key, value in (item for node in around for item in place.cached(_time_like_items, node)):
        if isinstance(value, list) and value and place.positions:  # the times may be in a list of their own
            value = value[0]
        dated = value[:1].isdigit() if isinstance(value, str) else _may_be_epoch_time(value)
        if dated and key not in place.keys:
            return f'{key!r:.40} may be its time; set time_path to that, or to "" to stamp it on arrival'
    return ""


def _quality(place: Place, around: Objects, mapping: TagMapping, in_list: bool) -> tuple[object, Codes | None]:
    """The value's quality as it is written, and the system of codes if the payload's format shows which it is."""
    named_value = place.key not in (*naming.VALUE_KEYS, "Body")
    beside = (naming.plain_key(f"{place.key}_quality"), *_QUALITY) if named_value else _ENTRY_QUALITY
    # One code further up may apply to all samples of a series.
    in_series = in_list and not named_value and mapping.quality_codes
    above = (*_QUALITY, "q", "qc") if in_series else _QUALITY
    level, key, quality = _nearest_key(place, around, beside, above)
    if quality is None:
        _, _, quality = _nearest_key(place, list(naming.context_objects(place)), ("quality",), ("quality",))
    if quality is None:
        return _poor_status(place, around), "opc-ua"
    if key in _STATUS and isinstance(quality, dict) and (not quality or opc_ua.is_status(quality)):
        return opc_ua.status_code(quality), "opc-ua"
    if key in _STATUS and not mapping.quality_codes and opc_ua.is_data_value(around[level]):
        return quality, "opc-ua"
    return quality, None


def _poor_status(place: Place, around: Objects) -> object:
    """A status around the value that can only mean uncertain or bad data, if there is one.

    Any other status is ignored, because it may describe equipment such as a pump.
    """
    for key, value in (item for node in around for item in place.cached(_quality_like_items, node)):
        if key in place.keys:
            continue
        if naming.plain_key(key) in _STATUS and opc_ua.is_poor_status(value):
            return opc_ua.status_code(value)
        if naming.plain_key(key) in (*_VALID, "q") and value is False:
            return "Bad"
    return None


def _overlooked_quality(place: Place, around: Objects) -> str:
    """A reason to reject the sample if a key that is not recognised seems to hold the quality that is expected."""
    for key, value in (item for node in around[:1] for item in place.cached(_quality_like_items, node)):
        known = is_entry(place) and naming.plain_key(key) in _ENTRY_QUALITY
        if key not in place.keys and not known and value is not None:
            return f"quality_codes is set, and {key!r:.40} may be its quality; set quality_path to the right key"
    return ""


def _foreign_name(place: Place, mapping: TagMapping, in_list: bool) -> Labels:
    """The entry's name as a label, if it is not the signal's tag. This reveals a signal that is fed by two entries.

    An "id" may identify the message instead. It counts only in a list, and only as text that is not a record id.
    """
    names = naming.names_around(place, naming.NAME_KEYS) if is_entry(place) else []
    entry_id = place.objects[0].get(naming.ID_KEY) if in_list and is_entry(place) and place.objects else None
    if isinstance(entry_id, str) and not _RECORD_ID.fullmatch(entry_id):
        names.insert(0, (naming.ID_KEY, entry_id))
    if not names or any(name == mapping.tag for _, name in names):
        return ()
    return (names[0],)
