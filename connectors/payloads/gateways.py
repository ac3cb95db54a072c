"""The JSON of Kepware, Telegraf and OPC UA PubSub, each known by its keys."""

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
    if _lists(document, "values", "id"):
        return _kepware
    if _lists(document, "metrics", "fields") or (isinstance(document.get("fields"), dict) and "name" in document):
        return telegraf
    if opc_ua.is_message(document):
        return opc_ua.samples
    return None


def _lists(document: Json, key: str, mark: str) -> bool:
    entries = document.get(key)
    if not isinstance(entries, list):
        return False
    check_entries(len(entries))
    return any(isinstance(entry, dict) and mark in entry for entry in entries) or (not entries and len(document) <= 2)


def _kepware(document: Json) -> Entries:
    """Its template can be edited, so a message may name its device too."""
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


def _point_samples(point: Json, above: tuple[object, ...]) -> Iterator[Sample]:
    """Telegraf's OPC UA input adds a field such as ``Quality="OK (0x0)"`` to each point."""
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
            place=Place((*above, fields, value), ("fields", field)),
        )
