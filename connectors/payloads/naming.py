"""Whose value it is: the names of entries and devices in JSON, and the filters that pick among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from connectors.payloads.paths import Every, Path, Place, Where, member, path_text
from connectors.payloads.wires import Labels

VALUE_KEYS = ("value", "Value", "val", "v")
NAME_KEYS = ("tag", "Tag", "tagName", "TagName", "tagname", "tag_name", "name", "Name", "DisplayName", "NodeId")
ID_KEY = "id"  # it may name a tag, a device or the message itself

# Objects that describe their parent: Telegraf's tags, ChirpStack's deviceInfo, The Things Stack's end_device_ids.
_DESCRIPTIONS = ("tags", "labels", "meta", "metadata", "head", "header", "device", "deviceInfo", "end_device_ids")
# These are written in lower case and without underscores.
_DEVICE_KEYS = frozenset(
    (
        *("device", "deviceid", "devicename", "devid", "deveui", "sensorid", "serialnumber", "mac", "imei"),
        *("slaveid", "serverid", "station", "stationid"),
    )
)
_RADIO_KEYS = ("model", ID_KEY, "channel")  # of rtl_433. Without a "model", they may differ from message to message
# The filters of the known shapes, and the keys that they stand for beside a value_path.
_FILTER_KEYS = {"measurement": "name", "publisher": "PublisherId", "writer": "DataSetWriterId"}


def plain_key(key: str) -> str:
    return key.casefold().replace("_", "")


def value_key(node: dict[str, Any]) -> str | None:
    """Where an entry has its value. Teltonika's routers have it under "data", beside its name."""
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
    """The names under these keys in the objects around a value, the nearest first."""
    found = ((key, node.get(key)) for node in place.objects for key in keys if key not in place.keys)
    return [(key, str(name)) for key, name in found if isinstance(name, str | int)]


def described(place: Place) -> Iterator[dict[str, Any]]:
    """The objects around a value, the nearest first, each followed by those that describe it."""
    for node in place.objects:
        yield node
        yield from (node[key] for key in _DESCRIPTIONS if isinstance(node.get(key), dict))


def filtered_on(place: Place, key: str, tag: str) -> object:
    """What a filter's key has around a value, if anything. An entry's own name hides no key further up."""
    for wanted in (key, _FILTER_KEYS.get(key, key)):
        for node in described(place):
            found = member(node, wanted)
            names_entry = found == tag and wanted in (*NAME_KEYS, ID_KEY)
            if isinstance(found, str | int | float) and not names_entry:
                return found
    return tag if any(node.get(key) == tag for node in place.objects) else None


def device_of(place: Place) -> Labels:
    """What tells the sender from others on its topic."""
    found: dict[str, str] = {}
    for node in described(place):
        for key, name in place.remembered(_device_names, node).items():
            if key not in place.keys:
                found.setdefault(key, name)
    # A LoRaWAN device is known by its EUI, and a MAC address beside that is of whichever gateway heard it.
    euis = {key: name for key, name in found.items() if plain_key(key) == "deveui"}
    return tuple((euis or found).items())


def _device_names(node: dict[str, Any]) -> dict[str, str]:
    if "fields" in node and isinstance(node.get("tags"), dict):  # all tags of a Telegraf point name its series
        return {key: str(name) for key, name in node["tags"].items() if key.casefold() != "quality"}
    radio_keys = _RADIO_KEYS if "model" in node else ()
    keys = [key for key in node if plain_key(key) in _DEVICE_KEYS or key in radio_keys]
    return {key: str(node[key]) for key in keys if isinstance(node[key], str | int)}


def leaves(node: object, path: Path = ()) -> Iterator[str]:
    """The path of everything in a document that is neither a list nor an object, as a value_path would pick it."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from leaves(child, (*path, key))
    elif isinstance(node, list):
        for index, child in enumerate(node):
            if not isinstance(child, dict):
                yield from leaves(child, (*path, index))
            elif key := next((key for key in (*NAME_KEYS, ID_KEY) if isinstance(child.get(key), str | int)), None):
                others = {other: part for other, part in child.items() if other != key}
                yield from leaves(others, (*path, Where(key, str(child[key]))))
            else:
                yield from leaves(child, (*path, Every()))
    else:
        yield path_text(path)
