"""Puts a signal's tag, its filters and its paths into effect, alike for every shape of payload."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from connectors.payloads import naming, opc_ua
from connectors.payloads.free_json import is_entry
from connectors.payloads.paths import Companion, Place, Where, is_written_as, path_text
from connectors.payloads.samples import Sample
from connectors.payloads.topics import has_wildcard
from connectors.payloads.wires import Wire, join_tag

_NAMES = (*naming.NAME_KEYS, naming.ID_KEY)


@dataclass(frozen=True)
class Mismatch:
    """A sample is not the signal's. ``tag`` would pick it. With a ``problem``, the payload does not say whose it is."""

    tag: str
    problem: str = ""


def mismatch(sample: Sample, wire: Wire) -> Mismatch | None:
    """None if the sample is the signal's."""
    if wire.value_path and wire.tag_picks and sample.place and (other := _other_entry(sample.place, wire)):
        return other
    return other_device(sample, wire) if wire.labels else None


def other_device(sample: Sample, wire: Wire) -> Mismatch | None:
    """By the filters after the tag, such as ``,id=5``."""
    found: dict[str, object] = {}
    labels = dict(sample.labels)
    for key, _ in wire.labels:
        if key in labels:
            found[key] = labels[key]
        elif sample.place and (value := naming.filtered_on(sample.place, key, wire.tag)) is not None:
            found[key] = value
    tag = join_tag(sample.tag, tuple((key, str(value)) for key, value in found.items()))
    if any(key in found and not is_written_as(found[key], wanted) for key, wanted in wire.labels):
        return Mismatch(tag)
    absent = next((key for key, _ in wire.labels if key not in found), None)
    if absent is None:
        return None
    if "measurement" in labels or has_wildcard(wire.topic):  # the series of Telegraf differ in the tags that they have
        return Mismatch(tag)
    return Mismatch(tag, f"its tag filters on {absent!r}, which the payload does not have beside or above the value")


def _other_entry(place: Place, wire: Wire) -> Mismatch | None:
    """Beside a value_path, the tag is the name of the entry around the value, unless the path itself names it."""
    tag = wire.tag.casefold()
    on_path = [*place.keys, *(step.value for step in wire.value_path if isinstance(step, Where))]
    if tag in map(str.casefold, [*on_path, path_text(wire.value_path)]):
        return None
    if any(is_written_as(name, wire.tag) for _, name in naming.names_around(place, _NAMES)):
        return None
    if any(wire.tag in place.remembered(_texts, node) for node in naming.described(place)):
        return None
    if name := _entry_name(place, wire):
        return Mismatch(name)
    if wire.labels or tag == wire.signal.casefold():  # the tag only carries the filters, or repeats the default
        return None
    problem = f"nothing around its value_path is named {wire.tag!r}; correct the tag, or leave that name out"
    return Mismatch(path_text(wire.value_path), problem)


def _texts(node: dict[str, Any]) -> set[str]:
    return {value for value in node.values() if isinstance(value, str)}


def _entry_name(place: Place, wire: Wire) -> str | None:
    """The nearest name around a value that no filter is about."""
    repeats_default = wire.tag.casefold() == wire.signal.casefold()
    id_may_be_the_messages = not is_entry(place) and (repeats_default or bool(wire.labels))
    keys = [key for key in (naming.NAME_KEYS if id_may_be_the_messages else _NAMES) if key not in dict(wire.labels)]
    if repeats_default and wire.labels and not is_entry(place):  # a name further up is that of the device
        place = replace(place, nodes=place.nodes[-2:])
    return next((name for _, name in naming.names_around(place, keys)), None)


class StatedPaths:
    """A signal's time_path, quality_path and unit_path, for the samples of one message."""

    def __init__(self, wire: Wire) -> None:
        paths = {"time_path": wire.time_path, "quality_path": wire.quality_path, "unit_path": wire.unit_path}
        self._companions = {key: Companion(path) for key, path in paths.items() if path}

    def apply(self, sample: Sample) -> Sample:
        for key, companion in self._companions.items():
            found = companion.of(sample.place) if sample.place else None
            if found is None:
                return replace(sample, problem=f"the payload has nothing at {key} for this value")
            if key == "time_path":
                sample = replace(sample, time=found)
            elif key == "unit_path":
                sample = replace(sample, unit=found)
            else:
                quality = opc_ua.status_code(found) if opc_ua.is_status(found) else found
                sample = replace(sample, quality=quality, codes=None)
        return sample
