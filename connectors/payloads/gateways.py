"""The JSON of Kepware, Telegraf and OPC UA PubSub, each known by its keys."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from connectors.payloads.limits import check_entries
from connectors.payloads.samples import Sample

Json = Mapping[str, Any]
Entries = Iterator[Sample | str]  # text says why an entry cannot be read


def recognise(document: Json) -> Callable[[Json], Entries] | None:
    if _lists(document, "values", "id"):
        return _kepware
    if _lists(document, "metrics", "fields") or (isinstance(document.get("fields"), dict) and "name" in document):
        return _telegraf
    if (
        _lists(document, "Messages", "Payload")
        or isinstance(document.get("Payload"), dict)
        or str(document.get("MessageType")).startswith("ua-")
    ):
        return _opc_ua
    return None


def _lists(document: Json, key: str, mark: str) -> bool:
    entries = document.get(key)
    if not isinstance(entries, list):
        return False
    check_entries(len(entries))
    return any(isinstance(entry, dict) and mark in entry for entry in entries) or (not entries and len(document) <= 2)


def _kepware(document: Json) -> Entries:
    for number, entry in enumerate(document["values"], 1):
        if isinstance(entry, dict) and "id" in entry:
            problem = "" if "v" in entry or entry.get("q") is False else "its entry has no 'v'; set value_path"
            time = entry.get("t", document.get("timestamp"))
            yield Sample(str(entry["id"]), entry.get("v"), time, entry.get("q"), problem=problem)
        else:
            yield f"entry {number} has no 'id'"


def _telegraf(document: Json) -> Entries:
    metrics = document.get("metrics")
    for number, metric in enumerate(metrics if isinstance(metrics, list) else [document], 1):
        if isinstance(metric, dict) and isinstance(metric.get("fields"), dict):
            tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
            yield from point_samples(str(metric.get("name")), tags, metric["fields"], metric.get("timestamp"))
        else:
            yield f"metric {number} has no 'fields'"


def point_samples(measurement: str, tags: Json, fields: Json, time: object) -> Iterator[Sample]:
    """Telegraf's OPC UA input adds a field such as ``Quality="OK (0x0)"`` to each point."""
    labels = (
        ("measurement", measurement),
        *sorted((key, str(value)) for key, value in tags.items() if key.casefold() != "quality"),
    )
    folded = {key.casefold(): value for key, value in (*tags.items(), *fields.items())}
    for field, value in fields.items():
        quality = folded.get(f"{field.casefold()}_quality", folded.get("quality"))
        status = re.search(r"\((0x[0-9A-Fa-f]{1,8})\)$", quality[-12:]) if isinstance(quality, str) else None
        yield Sample(field, value, time, status[1] if status else quality, "opc-ua" if status else None, labels)


def _opc_ua(document: Json) -> Entries:
    """OPC UA part 14, 7.2.5, with or without the header of the network message."""
    messages = document.get("Messages", [document])
    for number, message in enumerate(messages if isinstance(messages, list) else [messages], 1):
        if not isinstance(message, dict) or not isinstance(message.get("Payload", {}), dict):
            yield f"message {number} has no object 'Payload'"
            continue
        names = {
            "publisher": message.get("PublisherId", document.get("PublisherId")),
            "writer": message.get("DataSetWriterId"),
        }
        labels = tuple((key, str(name)) for key, name in names.items() if name is not None)
        for tag, field in message.get("Payload", {}).items():
            entry = field if isinstance(field, dict) and "Body" not in field else {"Value": field}
            value = entry.get("Value")
            time = entry.get("SourceTimestamp") or entry.get("ServerTimestamp") or message.get("Timestamp")
            status = _status(entry.get("Status", entry.get("StatusCode"))) or _status(message.get("Status"))
            status = "Bad" if message.get("Valid") is False else status
            yield Sample(
                tag, value.get("Body", value) if isinstance(value, dict) else value, time, status, "opc-ua", labels
            )


def _status(given: object) -> object:
    return given.get("Code", given.get("Symbol")) if isinstance(given, dict) else given
