"""Every payload but Sparkplug's: tells the shapes apart, and finds each signal's samples."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from connectors.errors import InputError
from connectors.payloads import free_json, gateways, naming, selection
from connectors.payloads.embedded import named_values
from connectors.payloads.findings import Audience, Findings
from connectors.payloads.limits import MAX_ENTRIES, TOO_DEEP, check_entries, check_nesting
from connectors.payloads.line_protocol import points
from connectors.payloads.paths import Place, Where, member, path_text
from connectors.payloads.samples import Sample
from connectors.payloads.topics import has_wildcard
from connectors.payloads.values import read_amount
from connectors.payloads.wires import Wire


def read_text(payload: bytes, audience: Audience, findings: Findings) -> None:
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = payload.decode("utf-16" if payload[:2] in (b"\xff\xfe", b"\xfe\xff") else "cp1252", "replace")
    text = text.strip(" \t\r\n\0")
    unquoted = text.strip('"')
    if text.startswith(("{", "[")):
        _read_json(text, audience, findings)
    elif text == "null":
        _read_free(None, audience, findings)
    elif read_amount(unquoted):
        _read_free(unquoted, audience, findings)
    elif values := named_values(unquoted):
        _read_free(_spelled_as_tags(values, audience), audience, findings)
    else:
        _read_lines(text, audience, findings)


def _spelled_as_tags(values: dict[str, str], audience: Audience) -> dict[str, str]:
    """In text such as ``NH4=1.5``, the name serves the signal nh4 too."""
    tags = {wire.tag.casefold(): wire.tag for wire in audience.wires if not wire.value_path}
    tags = {folded: tag for folded, tag in tags.items() if tag not in values}
    return {tags.get(name.casefold(), name): value for name, value in values.items()}


def _read_lines(text: str, audience: Audience, findings: Findings) -> None:
    """A value_path under [mqtt] is meant for JSON, so here the signals that inherit it go by their tags."""
    by_path = [_into_fields(wire) for wire in audience.by_path if "value_path" in wire.own_keys]
    for point in points(text):
        if isinstance(point, str):
            findings.problems.append(point)
        else:
            findings.sort(gateways.telegraf(point), audience, but=by_path)
            _find_in_shape(point, by_path, findings)


def _into_fields(wire: Wire) -> Wire:
    """In line protocol, the value_path ``nh4`` is short for ``fields.nh4``."""
    return wire if wire.value_path[0] in ("fields", "tags") else replace(wire, value_path=("fields", *wire.value_path))


def _read_json(text: str, audience: Audience, findings: Findings) -> None:
    content = _parsed(text)
    check_nesting(content)
    if not isinstance(content, list):
        _read_document(content, audience, findings)
        return
    check_entries(len(content))
    if audience.by_position:
        found = _find(content, audience.by_position, None, findings)
        if not audience.by_key.wires:
            _account_for(content, found, audience, findings)
            return
    if len(content) > 1 and not any(isinstance(entry, dict) for entry in content):
        if not audience.by_position:
            raise InputError("the payload is a list of values; pick one with a value_path such as [0]")
        return
    for document in content:
        _read_document(document, audience.by_key, findings)


def _parsed(text: str) -> object:
    """Several JSON objects in a row, one to a line, count as a list."""
    decoder = json.JSONDecoder()
    documents: list[object] = []
    position = 0
    try:
        while position < len(text):
            if documents and not (isinstance(documents[-1], dict) and text[position] == "{"):
                raise ValueError(f"extra data at character {position + 1}")
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            while text[position : position + 1].isspace():
                position += 1
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"the payload is not valid JSON: {error!s:.80}") from None
    return documents[0] if len(documents) == 1 else documents


def _read_document(document: object, audience: Audience, findings: Findings) -> None:
    if isinstance(document, dict) and (shape := gateways.recognise(document)):
        findings.sort(shape(document), audience, but=audience.by_path)
        _find_in_shape(document, audience.by_path, findings)
    else:
        _read_free(document, audience, findings)


def _find_in_shape(document: object, wires: Sequence[Wire], findings: Findings) -> None:
    """The signals that follow a value_path through a known shape."""
    if not wires or _find(document, wires, None, findings) or findings.unused is None:
        return
    findings.unused.update(islice(naming.leaves(document), MAX_ENTRIES))


def _read_free(document: object, audience: Audience, findings: Findings) -> None:
    wires = audience.concerned(document)
    _account_for(document, _find(document, wires, audience.alone, findings), audience, findings)


def _find(document: object, wires: Sequence[Wire], alone: Wire | None, findings: Findings) -> bool:
    """Whether any of the signals' paths leads to a value, even if that is another device's."""
    offers: list[tuple[Wire, Sample]] = []
    root = Place((document,))
    for wire in wires:
        for sample in free_json.find(root, wire, wire is alone):
            findings.count()
            offers.append((wire, sample))
    findings.offer(offers)
    return bool(offers)


def _account_for(document: object, found: bool, audience: Audience, findings: Findings) -> None:
    """Note the tags that no signal has used, and why a document has served none."""
    names = naming.entry_names(document)
    if findings.unused is not None:
        if not names and not (found and audience.alone):
            findings.unused.update(_unused_leaves(document, audience, found))
        elif not found:
            findings.unused.add(names[0])
    if not (found or names) and (problem := _why_nothing(document, audience)):
        findings.problems.append(problem)


def _why_nothing(document: object, audience: Audience) -> str:
    """Under a wildcard, from another device, or from a source of changes, a message may well be about other tags."""
    names = ", ".join(wire.signal for wire in audience.wires[:5])
    if not isinstance(document, dict | list) or (isinstance(document, dict) and "value" in document):
        if sum(wire.takes_untagged for wire in audience.wires) > 1:
            return f"the value has no tag and could be for any of {names}; give each its own topic"
    elif any(wire.by_exception for wire in audience.wires):
        return ""
    if all(has_wildcard(wire.topic) or _is_from_another_device(document, wire) for wire in audience.wires):
        return ""
    return f"no finite number for {names} in the payload; set tag or value_path to where it is"


def _is_from_another_device(document: object, wire: Wire) -> bool:
    first_step = wire.value_path[0] if wire.value_path else None
    if isinstance(first_step, Where) and member(document, first_step.key) is not None:
        return not first_step.picks(document)
    other = selection.other_device(Sample(wire.tag, None, place=Place((document, None))), wire)
    return bool(other and not other.problem)


def _unused_leaves(document: object, audience: Audience, found: bool) -> list[str]:
    paths = [path for wire in audience.wires for path in (wire.time_path, wire.quality_path, wire.unit_path)]
    used = [path_text(path) for path in paths if path]
    used += [key for wire in audience.wires for key, _ in wire.labels]
    if found:
        used += [path_text(wire.value_path) or wire.tag for wire in audience.wires]
    prefixes = tuple(f"{path}." for path in used)
    leaves = islice(naming.leaves(document), MAX_ENTRIES)
    return [leaf for leaf in leaves if leaf and not f"{leaf}.".startswith(prefixes)]
