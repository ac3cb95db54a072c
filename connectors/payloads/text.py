"""Reads every payload except Sparkplug's: detects its format, and finds each signal's samples in it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from connectors.errors import InputError
from connectors.payloads import free_json, gateways, naming, selection
from connectors.payloads.contents import MessageContents, Subscribers
from connectors.payloads.embedded import named_values
from connectors.payloads.limits import MAX_ENTRIES, TOO_DEEP, check_entries, check_nesting
from connectors.payloads.line_protocol import points
from connectors.payloads.paths import Place, Where, member, path_text
from connectors.payloads.samples import Sample
from connectors.payloads.tag_mapping import TagMapping
from connectors.payloads.topics import has_wildcard
from connectors.payloads.values import read_amount


def read_text(payload: bytes, subscribers: Subscribers, contents: MessageContents) -> None:
    """Add the samples of JSON, a bare value, named values such as ``NH4=1.5``, or line protocol to ``contents``."""
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        has_utf16_mark = payload[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = payload.decode("utf-16" if has_utf16_mark else "cp1252", "replace")
    text = text.strip(" \t\r\n\0")
    unquoted = text.strip('"')
    if text.startswith(("{", "[")):
        _read_json(text, subscribers, contents)
    elif text == "null":
        _read_free_form(None, subscribers, contents)
    elif read_amount(unquoted):
        _read_free_form(unquoted, subscribers, contents)
    elif values := named_values(unquoted):
        _read_free_form(_match_case_of_tags(values, subscribers), subscribers, contents)
    else:
        _read_lines(text, subscribers, contents)


def _match_case_of_tags(values: dict[str, str], subscribers: Subscribers) -> dict[str, str]:
    """Rename the values to the signals' tags where only the case differs, so that ``NH4=1.5`` feeds the tag nh4."""
    tags = {mapping.tag.casefold(): mapping.tag for mapping in subscribers.mappings if not mapping.value_path}
    tags = {folded: tag for folded, tag in tags.items() if tag not in values}
    return {tags.get(name.casefold(), name): value for name, value in values.items()}


def _read_lines(text: str, subscribers: Subscribers, contents: MessageContents) -> None:
    """Read line protocol. A value_path under [mqtt] is meant for JSON, so signals that inherit it use their tags."""
    by_path = [_into_fields(mapping) for mapping in subscribers.by_path if "value_path" in mapping.own_keys]
    for point in points(text):
        if isinstance(point, str):
            contents.problems.append(point)
        else:
            contents.add_by_tag(gateways.telegraf(point), subscribers, excluded=by_path)
            _find_in_known_format(point, by_path, contents)


def _into_fields(mapping: TagMapping) -> TagMapping:
    """In line protocol, the value_path ``nh4`` is short for ``fields.nh4``."""
    return (
        mapping
        if mapping.value_path[0] in ("fields", "tags")
        else replace(mapping, value_path=("fields", *mapping.value_path))
    )


def _read_json(text: str, subscribers: Subscribers, contents: MessageContents) -> None:
    content = _parsed(text)
    check_nesting(content)
    if not isinstance(content, list):
        _read_document(content, subscribers, contents)
        return
    check_entries(len(content))
    if subscribers.by_position:
        found = _find(content, subscribers.by_position, None, contents)
        if not subscribers.by_key.mappings:
            _note_unused(content, found, subscribers, contents)
            return
    if len(content) > 1 and not any(isinstance(entry, dict) for entry in content):
        if not subscribers.by_position:
            raise InputError("the payload is a list of values; pick one with a value_path such as [0]")
        return
    for document in content:
        _read_document(document, subscribers.by_key, contents)


def _parsed(text: str) -> object:
    """Parse JSON. Several objects in a row, as in JSON Lines, are returned as a list."""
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


def _read_document(document: object, subscribers: Subscribers, contents: MessageContents) -> None:
    if isinstance(document, dict) and (read_format := gateways.recognise(document)):
        contents.add_by_tag(read_format(document), subscribers, excluded=subscribers.by_path)
        _find_in_known_format(document, subscribers.by_path, contents)
    else:
        _read_free_form(document, subscribers, contents)


def _find_in_known_format(document: object, mappings: Sequence[TagMapping], contents: MessageContents) -> None:
    """Find the samples of the signals that have a value_path although the format is a known one."""
    if not mappings:
        return
    found = _find(document, mappings, None, contents)
    if not found and contents.unused is not None:
        contents.unused.update(islice(naming.leaves(document), MAX_ENTRIES))


def _read_free_form(document: object, subscribers: Subscribers, contents: MessageContents) -> None:
    mappings = subscribers.candidates(document)
    found = _find(document, mappings, subscribers.untagged_owner, contents)
    _note_unused(document, found, subscribers, contents)


def _find(
    document: object, mappings: Sequence[TagMapping], untagged_owner: TagMapping | None, contents: MessageContents
) -> bool:
    """Add the signals' samples, and return whether any path led to a value, even to another device's."""
    candidates: list[tuple[TagMapping, Sample]] = []
    root = Place((document,))
    for mapping in mappings:
        for sample in free_json.find(root, mapping, mapping is untagged_owner):
            contents.count_entry()
            candidates.append((mapping, sample))
    contents.add_candidates(candidates)
    return bool(candidates)


def _note_unused(document: object, found: bool, subscribers: Subscribers, contents: MessageContents) -> None:
    """Record the tags that no signal used, and a problem if the document should have given a sample but did not."""
    names = naming.entry_names(document)
    if contents.unused is not None:
        if not names and not (found and subscribers.untagged_owner):
            contents.unused.update(_unused_leaves(document, subscribers, found))
        elif not found:
            contents.unused.add(names[0])
    if not (found or names) and (problem := _reason_for_no_sample(document, subscribers)):
        contents.problems.append(problem)


def _reason_for_no_sample(document: object, subscribers: Subscribers) -> str:
    """Why a document without a sample is rejected, or an empty string if it may simply be about other tags.

    That is normal under a wildcard topic, from another device, and from a source that reports by exception.
    """
    names = ", ".join(mapping.signal for mapping in subscribers.mappings[:5])
    if not isinstance(document, dict | list) or (isinstance(document, dict) and "value" in document):
        if sum(mapping.takes_untagged for mapping in subscribers.mappings) > 1:
            return f"the value has no tag and could be for any of {names}; give each its own topic"
    elif any(mapping.by_exception for mapping in subscribers.mappings):
        return ""
    if all(
        has_wildcard(mapping.topic) or _is_from_another_device(document, mapping) for mapping in subscribers.mappings
    ):
        return ""
    return f"no finite number for {names} in the payload; set tag or value_path to where it is"


def _is_from_another_device(document: object, mapping: TagMapping) -> bool:
    first_step = mapping.value_path[0] if mapping.value_path else None
    if isinstance(first_step, Where) and member(document, first_step.key) is not None:
        return not first_step.picks(document)
    other = selection.other_device(Sample(mapping.tag, None, place=Place((document, None))), mapping)
    return bool(other and not other.problem)


def _unused_leaves(document: object, subscribers: Subscribers, found: bool) -> list[str]:
    """The paths of the document's scalars that no signal uses as its value, time, quality, unit or filter."""
    paths = [
        path
        for mapping in subscribers.mappings
        for path in (mapping.time_path, mapping.quality_path, mapping.unit_path)
    ]
    used = [path_text(path) for path in paths if path]
    used += [key for mapping in subscribers.mappings for key, _ in mapping.labels]
    if found:
        used += [path_text(mapping.value_path) or mapping.tag for mapping in subscribers.mappings]
    prefixes = tuple(f"{path}." for path in used)
    leaves = islice(naming.leaves(document), MAX_ENTRIES)
    return [leaf for leaf in leaves if leaf and not f"{leaf}.".startswith(prefixes)]
