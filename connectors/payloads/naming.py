"""Finds the names in free-form JSON that identify a value: the name of its entry, and of the device that sent it.

An entry is an object that holds one value together with its name, such as ``{"tag": "NH4", "value": 1.2}``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from connectors.payloads.paths import Every, Path, Place, Where, member, path_text
from connectors.payloads.tag_mapping import Labels

VALUE_KEYS = ("value", "Value", "val", "v")
NAME_KEYS = ("tag", "Tag", "tagName", "TagName", "tagname", "tag_name", "name", "Name", "DisplayName", "NodeId")
ID_KEY = "id"  # it may name a tag, a device or the message itself

# Objects that describe their parent: Telegraf's tags, ChirpStack's deviceInfo, The Things Stack's end_device_ids.
_METADATA_KEYS = ("tags", "labels", "meta", "metadata", "head", "header", "device", "deviceInfo", "end_device_ids")
# These are written in lower case and without underscores.
_DEVICE_KEYS = frozenset(
    (
        *("device", "deviceid", "devicename", "devid", "deveui", "sensorid", "serialnumber", "mac", "imei"),
        *("slaveid", "serverid", "station", "stationid"),
    )
)
# These identify a radio sensor in the output of rtl_433. Without a "model", they may differ from message to message.
_RADIO_KEYS = ("model", ID_KEY, "channel")
# The filters of the known formats, and the JSON keys that they mean when a signal has a value_path.
_FILTER_KEYS = {"measurement": "name", "publisher": "PublisherId", "writer": "DataSetWriterId"}


def plain_key(key: str) -> str:
    return key.casefold().replace("_", "")


def value_key(node: dict[str, Any]) -> str | None:
    """The key under which an entry has its value. Teltonika's routers use "data", next to a "name"."""
    key = next((key for key in VALUE_KEYS if key in node), None)
    if key is None and "name" in node and isinstance(node.get("data"), str | int | float):
        return "data"
    return key


def entry_names(document: object) -> list[str]:
    """What an entry such as ``{"tag": "NH4", "value": 1.2}`` is called, the likeliest name first."""
    if not isinstance(document, dict) or not value_key(document):
        return []
    return [str(document[key]) for key in (*NAME_KEYS, ID_KEY) if key in document]


def names_around(place: Place, keys: Sequence[str]) -> list[tuple[str, str]]:
    """The (key, name) pairs under these keys in the objects that enclose a value, innermost first."""
    names = []
    for node in place.objects:
        for key in keys:
            name = node.get(key)
            if key not in place.keys and isinstance(name, str | int):
                names.append((key, str(name)))
    return names


def context_objects(place: Place) -> Iterator[dict[str, Any]]:
    """The objects that enclose a value, innermost first, each followed by its metadata objects such as "tags"."""
    for node in place.objects:
        yield node
        yield from (node[key] for key in _METADATA_KEYS if isinstance(node.get(key), dict))


def filter_value(place: Place, key: str, tag: str) -> object:
    """The value under a filter's key in the context of a sample, or None.

    A key that only holds the entry's own tag is passed over, so that the same key further up can still be found.
    """
    for wanted in (key, _FILTER_KEYS.get(key, key)):
        for node in context_objects(place):
            found = member(node, wanted)
            names_entry = found == tag and wanted in (*NAME_KEYS, ID_KEY)
            if isinstance(found, str | int | float) and not names_entry:
                return found
    return tag if any(node.get(key) == tag for node in place.objects) else None


def device_of(place: Place) -> Labels:
    """The labels that tell the sending device from others on the same topic."""
    found: dict[str, str] = {}
    for node in context_objects(place):
        for key, name in place.cached(_device_names, node).items():
            if key not in place.keys:
                found.setdefault(key, name)
    # A LoRaWAN device is identified by its EUI. A MAC address next to that belongs to the receiving gateway.
    euis = {key: name for key, name in found.items() if plain_key(key) == "deveui"}
    return tuple((euis or found).items())


def _device_names(node: dict[str, Any]) -> dict[str, str]:
    if "fields" in node and isinstance(node.get("tags"), dict):  # all tags of a Telegraf point name its series
        return {key: str(name) for key, name in node["tags"].items() if key.casefold() != "quality"}
    radio_keys = _RADIO_KEYS if "model" in node else ()
    keys = [key for key in node if plain_key(key) in _DEVICE_KEYS or key in radio_keys]
    return {key: str(node[key]) for key in keys if isinstance(node[key], str | int)}


def leaves(node: object, path: Path = ()) -> Iterator[str]:
    """The path of each scalar in a document, written as the value_path that would select it."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from leaves(child, (*path, key))
    elif isinstance(node, list):
        for index, child in enumerate(node):
            if not isinstance(child, dict):
                yield from leaves(child, (*path, index))
                continue
            key = next((key for key in (*NAME_KEYS, ID_KEY) if isinstance(child.get(key), str | int)), None)
            if key:
                others = {other: part for other, part in child.items() if other != key}
                yield from leaves(others, (*path, Where(key, str(child[key]))))
            else:
                yield from leaves(child, (*path, Every()))
    else:
        yield path_text(path)
