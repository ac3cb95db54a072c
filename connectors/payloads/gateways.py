"""Recognises and reads the JSON formats of Kepware, Telegraf and OPC UA PubSub."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from connectors.payloads import opc_ua
from connectors.payloads.limits import check_entries
from connectors.payloads.naming import device_of
from connectors.payloads.paths import Place
from connectors.payloads.samples import Entries, Sample

Json = Mapping[str, Any]


def recognise(document: Json) -> Callable[[Json], Entries] | None:
    """The function that reads this document's format, judged by its keys. None means free-form JSON."""
    if _has_list_with(document, "values", "id"):
        return _kepware
    if _has_list_with(document, "metrics", "fields") or (
        isinstance(document.get("fields"), dict) and "name" in document
    ):
        return telegraf
    if opc_ua.is_message(document):
        return opc_ua.samples
    return None


def _has_list_with(document: Json, key: str, entry_key: str) -> bool:
    """Whether ``key`` holds a list in which some entry has ``entry_key``, or an empty list with little beside it."""
    entries = document.get(key)
    if not isinstance(entries, list):
        return False
    check_entries(len(entries))
    if not entries:
        return len(document) <= 2
    return any(isinstance(entry, dict) and entry_key in entry for entry in entries)


def _kepware(document: Json) -> Entries:
    """Kepware's message template can be edited, so a message may also name its device."""
    device = device_of(Place((document, None)))
    for number, entry in enumerate(document["values"], 1):
        if isinstance(entry, dict) and "id" in entry:
            problem = "" if "v" in entry or entry.get("q") is False else "its entry has no 'v'; set value_path"
            time = entry.get("t", document.get("timestamp"))
            place = Place((document, document["values"], entry, entry.get("v")), ("values", "v"))
            quality = entry.get("q", entry.get("quality"))
            yield Sample(
                str(entry["id"]),
                entry.get("v"),
                time,
                quality,
                problem=problem,
                place=place,
                unit=entry.get("unit"),
                device=device,
            )
        else:
            yield f"entry {number} has no 'id'"


def telegraf(document: Json) -> Entries:
    metrics = document.get("metrics")
    listed = metrics if isinstance(metrics, list) else [document]
    for number, metric in enumerate(listed, 1):
        if isinstance(metric, dict) and isinstance(metric.get("fields"), dict):
            yield from _point_samples(metric, (document, listed, metric))
        else:
            yield f"metric {number} has no 'fields'"


def _point_samples(point: Json, ancestors: tuple[object, ...]) -> Iterator[Sample]:
    """One sample for each field of a point. Telegraf's OPC UA input adds a field such as ``Quality="OK (0x0)"``."""
    tags = point["tags"] if isinstance(point.get("tags"), dict) else {}
    fields = point["fields"]
    labels = (
        ("measurement", str(point.get("name"))),
        *sorted((key, str(value)) for key, value in tags.items() if key.casefold() != "quality"),
    )
    folded = {key.casefold(): value for key, value in (*tags.items(), *fields.items())}
    for field, value in fields.items():
        quality = folded.get(f"{field.casefold()}_quality", folded.get("quality"))
        status = re.search(r"\((0x[0-9A-Fa-f]{1,8})\)$", quality[-12:]) if isinstance(quality, str) else None
        yield Sample(
            field,
            value,
            point.get("timestamp"),
            status[1] if status else quality,
            "opc-ua" if status else None,
            labels,
            place=Place((*ancestors, fields, value), ("fields", field)),
        )
