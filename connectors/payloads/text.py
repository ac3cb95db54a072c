"""Every payload but Sparkplug's: tells the shapes apart, and finds each signal's samples."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from connectors.errors import InputError
from connectors.payloads import free_json, gateways
from connectors.payloads.limits import MAX_ENTRIES, TOO_DEEP, check_entries, check_nesting
from connectors.payloads.line_protocol import line_samples
from connectors.payloads.paths import leaves
from connectors.payloads.samples import Sample, read_censored, read_number
from connectors.payloads.topics import has_wildcard
from connectors.payloads.wires import Wire, join_tag


class Audience:
    """The signals that listen to one topic."""

    def __init__(self, wires: Sequence[Wire]) -> None:
        self.wires = wires
        untagged = [wire for wire in wires if wire.takes_untagged]
        untagged = [wire for wire in untagged if not has_wildcard(wire.topic)] or untagged
        self.alone = untagged[0] if len(untagged) == 1 else None
        self.by_path = [wire for wire in wires if wire.value_path]
        self._by_tag: dict[str, list[Wire]] = {}
        self._by_key: dict[str | None, list[Wire]] = {}
        for wire in wires:
            self._by_tag.setdefault(wire.tag, []).append(wire)
            for key in () if wire.value_path else {wire.tag, wire.tag.split(".")[0]}:
                self._by_key.setdefault(key, []).append(wire)

    def concerned(self, document: object, name: str | None) -> list[Wire]:
        """Those that free JSON may be for. Of a long list of entries, each concerns only a few."""
        keys = [name, *document] if isinstance(document, dict) else []
        keyed = [wire for key in keys for wire in self._by_key.get(key, ())]
        return list({wire.signal: wire for wire in (self.alone, *self.by_path, *keyed) if wire}.values())

    def wanting(self, sample: Sample) -> list[Wire]:
        return [wire for wire in self._by_tag.get(sample.tag, ()) if set(wire.labels).issubset(sample.labels)]


@dataclass
class Findings:
    """What one message holds. ``unused`` gathers the tags that no signal wants, unless it is None."""

    unused: set[str] | None
    samples: list[tuple[Wire, Sample]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    entries: int = 0

    def sort(self, entries: gateways.Entries, audience: Audience, by_paths_too: bool = False) -> None:
        for entry in entries:
            self.count()
            if isinstance(entry, str):
                self.problems.append(entry)
            elif wires := audience.wanting(entry):
                self.samples += [(wire, entry) for wire in wires if not (by_paths_too and wire.value_path)]
            elif self.unused is not None:
                self.unused.add(join_tag(entry.tag, entry.labels))

    def count(self) -> None:
        self.entries += 1
        check_entries(self.entries)


def read_text(payload: bytes, audience: Audience, findings: Findings) -> None:
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = payload.decode("utf-16" if payload[:2] in (b"\xff\xfe", b"\xfe\xff") else "cp1252", "replace")
    text = text.strip(" \t\r\n\0")
    if text.startswith(("{", "[")):
        _read_json(text, audience, findings)
    elif text == "null" or _is_bare_value(text.strip('"')):
        _read_free([None if text == "null" else text.strip('"')], audience, findings)
    else:
        findings.sort(line_samples(text), audience)


def _is_bare_value(text: str) -> bool:
    return read_number(text) is not None or read_censored(text) is not None


def _read_json(text: str, audience: Audience, findings: Findings) -> None:
    try:
        content = json.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"the payload is not valid JSON: {error!s:.80}") from None
    check_nesting(content)
    by_position = any(wire.value_path and not isinstance(wire.value_path[0], str) for wire in audience.wires)
    documents = content if isinstance(content, list) and not by_position else [content]
    check_entries(len(documents))
    if len(documents) > 1 and not any(isinstance(document, dict) for document in documents):
        raise InputError("the payload is a list of values; pick one with a value_path such as [0]")
    free = []
    for document in documents:
        if isinstance(document, dict) and (shape := gateways.recognise(document)):
            findings.sort(shape(document), audience, by_paths_too=True)
            _find(document, audience.by_path, None, findings)
        else:
            free.append(document)
    if free:
        _read_free(free, audience, findings)


def _read_free(documents: Sequence[object], audience: Audience, findings: Findings) -> None:
    for document in documents:
        name = free_json.entry_name(document)
        if _find(document, audience.concerned(document, name), audience.alone, findings):
            if findings.unused is not None and name is None and audience.alone is None:
                findings.unused.update(_unused_leaves(document, audience))
            continue
        if findings.unused is not None:
            findings.unused.update([name] if name else _unused_leaves(document, audience))
        if name is None and (problem := _why_nothing(document, audience)):
            findings.problems.append(problem)


def _find(document: object, wires: Sequence[Wire], alone: Wire | None, findings: Findings) -> bool:
    before = len(findings.samples)
    for wire in wires:
        for sample in free_json.find(document, wire, wire is alone):
            findings.count()
            findings.samples.append((wire, sample))
    return len(findings.samples) > before


def _why_nothing(document: object, audience: Audience) -> str:
    """Under a wildcard, or from a source that sends only changes, a message may well be about other tags."""
    names = ", ".join(wire.signal for wire in audience.wires[:5])
    if not isinstance(document, dict | list) or (isinstance(document, dict) and "value" in document):
        if sum(wire.takes_untagged for wire in audience.wires) > 1:
            return f"the value has no tag and could be for any of {names}; give each its own topic"
    elif any(wire.by_exception for wire in audience.wires):
        return ""
    if all(has_wildcard(wire.topic) for wire in audience.wires):
        return ""
    return f"no finite number for {names} in the payload; set tag or value_path to where it is"


def _unused_leaves(document: object, audience: Audience) -> list[str]:
    paths = [
        path for wire in audience.wires for path in (wire.value_path or (wire.tag,), wire.time_path, wire.quality_path)
    ]
    used = tuple(f"{'.'.join(map(str, path))}." for path in paths if path)
    return [leaf for leaf in islice(leaves(document), MAX_ENTRIES) if leaf and not f"{leaf}.".startswith(used)]
