"""Decides whether a sample belongs to a signal, and applies the signal's paths. This is the same for all formats."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from connectors.payloads import naming, opc_ua
from connectors.payloads.free_json import is_entry
from connectors.payloads.paths import Place, RelatedPath, Where, is_written_as, path_text
from connectors.payloads.samples import Sample
from connectors.payloads.tag_mapping import TagMapping, join_tag
from connectors.payloads.topics import has_wildcard

_NAMES = (*naming.NAME_KEYS, naming.ID_KEY)


@dataclass(frozen=True)
class Mismatch:
    """The finding that a sample does not belong to a signal.

    ``tag`` is the tag that would have selected the sample. ``problem`` is set if the payload does not show whose sample
    it is, which is reported as a rejection.
    """

    tag: str
    problem: str = ""


def mismatch(sample: Sample, mapping: TagMapping) -> Mismatch | None:
    """Compare a sample with the signal's tag and filters. Return None if it belongs to the signal."""
    if mapping.value_path and mapping.tag_picks and sample.place:
        other = _other_entry(sample.place, mapping)
        if other:
            return other
    return other_device(sample, mapping) if mapping.labels else None


def other_device(sample: Sample, mapping: TagMapping) -> Mismatch | None:
    """Compare a sample with the filters that follow the signal's tag, such as ``,id=5``. None means a match."""
    found: dict[str, object] = {}
    labels = dict(sample.labels)
    for key, _ in mapping.labels:
        if key in labels:
            found[key] = labels[key]
        elif sample.place and (value := naming.filter_value(sample.place, key, mapping.tag)) is not None:
            found[key] = value
    tag = join_tag(sample.tag, tuple((key, str(value)) for key, value in found.items()))
    if any(key in found and not is_written_as(found[key], wanted) for key, wanted in mapping.labels):
        return Mismatch(tag)
    absent = next((key for key, _ in mapping.labels if key not in found), None)
    if absent is None:
        return None
    if "measurement" in labels or has_wildcard(mapping.topic):  # other series may lack this key
        return Mismatch(tag)
    return Mismatch(tag, f"its tag filters on {absent!r}, which the payload does not have beside or above the value")


def _other_entry(place: Place, mapping: TagMapping) -> Mismatch | None:
    """Check the tag of a signal that also has a value_path. None means a match.

    The tag must then be the name of the entry that encloses the value, unless the path itself contains the tag.
    """
    tag = mapping.tag.casefold()
    on_path = [*place.keys, *(step.value for step in mapping.value_path if isinstance(step, Where))]
    if tag in map(str.casefold, [*on_path, path_text(mapping.value_path)]):
        return None
    if any(is_written_as(name, mapping.tag) for _, name in naming.names_around(place, _NAMES)):
        return None
    if any(mapping.tag in place.cached(_texts, node) for node in naming.context_objects(place)):
        return None
    if name := _entry_name(place, mapping):
        return Mismatch(name)
    if mapping.labels or tag == mapping.signal.casefold():  # the tag only adds filters, or is the default
        return None
    problem = f"nothing around its value_path is named {mapping.tag!r}; correct the tag, or leave that name out"
    return Mismatch(path_text(mapping.value_path), problem)


def _texts(node: dict[str, Any]) -> set[str]:
    return {value for value in node.values() if isinstance(value, str)}


def _entry_name(place: Place, mapping: TagMapping) -> str | None:
    """The nearest name around a value, leaving out the keys that the signal filters on."""
    repeats_default = mapping.tag.casefold() == mapping.signal.casefold()
    id_may_be_the_messages = not is_entry(place) and (repeats_default or bool(mapping.labels))
    name_keys = naming.NAME_KEYS if id_may_be_the_messages else _NAMES
    keys = [key for key in name_keys if key not in dict(mapping.labels)]
    if repeats_default and mapping.labels and not is_entry(place):  # a name further up is that of the device
        place = replace(place, nodes=place.nodes[-2:])
    return next((name for _, name in naming.names_around(place, keys)), None)


class ConfiguredPaths:
    """A signal's time_path, quality_path and unit_path, for the samples of one message."""

    def __init__(self, mapping: TagMapping) -> None:
        paths = {"time_path": mapping.time_path, "quality_path": mapping.quality_path, "unit_path": mapping.unit_path}
        self._related_paths = {key: RelatedPath(path) for key, path in paths.items() if path}

    def apply(self, sample: Sample) -> Sample:
        """The sample with the time, quality and unit that the paths lead to, or with a problem if one finds nothing."""
        for key, related_path in self._related_paths.items():
            found = related_path.of(sample.place) if sample.place else None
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
