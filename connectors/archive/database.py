"""Reads InfluxDB as an archive: either the readings that the twin stored there, or a plant's own series."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from connectors.archive.columns.qualities import quality
from connectors.archive.diagnostics import Diagnostics, count
from connectors.archive.layout import Column, Layout, Series, Window
from connectors.archive.sorting import RECORD, Records
from connectors.errors import InputError, ServiceError
from connectors.influx.client import Influx, UnavailableError
from connectors.tables.cell_codes import GOOD, HELD, MISSING, WORD

PAGE = 10_000  # points in one query
SHORTEST_WINDOW = 1_000_000  # microseconds; a query that is still too wide is not halved further

Point = list[Any]  # its time in microseconds, its fields, then any tags


class _TooWideError(ServiceError):
    """The query spans too long a period. InfluxDB 3 Core opens only about 72 hours of files for one query."""


def database_records(url: str, layout: Layout, window: Window, diagnostics: Diagnostics) -> Iterator[Records]:
    """The records of each signal in turn, a page at a time."""
    since = round(window.since * 1e6)
    until = round(window.until * 1e6)
    with closing(Influx(url)) as influx:
        for number, signal in enumerate(layout.names):
            column = layout.signals.get(signal) or Column(signal)
            series = column.series or Series("readings", "value", {"plant": layout.plant, "signal": signal})
            scale, shift = (column.series and column.convert) or (1, 0)
            for page, titles in _pages(influx, _selection(series, written_by_twin=not column.series), since, until):
                skipped = diagnostics.skipped[signal]
                rows = []
                for time, *fields in page:
                    value, code = _value_and_quality(fields[0]) if column.series else _value_and_quality(*fields)
                    if code == WORD:
                        count(skipped, str(fields[0]))
                    rows.append((time / 1e6, value * scale + shift if code < MISSING else 0, number, code))
                if column.series:
                    diagnostics.applied_settings |= {"influx", f"signals.{signal}.series"}
                    diagnostics.export_ends[signal] = np.inf
                    diagnostics.note_series(signal, ((_tags(titles, point), point[0] / 1e6) for point in page))
                yield np.array(rows, RECORD)
        if not diagnostics.skipped:
            raise InputError(
                f"{url}: has no readings of the plant {layout.plant!r} in the time asked for. If the twin did not write"
                " them, say where they are under [archive.influx]."
            )
    count(diagnostics.shapes, "InfluxDB")


def _value_and_quality(value: object, held: object = None, stated_quality: object = None) -> tuple[float, int]:
    """A point's number and quality code. The twin stores a held value in a field of its own."""
    code = GOOD if stated_quality is None else quality(str(stated_quality), None, "InfluxDB")
    if code == HELD:
        number = held
    elif code == MISSING:
        number = 0.0
    else:
        number = value
    return (float(number), code) if isinstance(number, int | float) else (0.0, WORD)


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _tags(titles: Sequence[str], point: Point) -> tuple[str, ...]:
    return tuple(f"{title}={tag}" for title, tag in zip(titles[2:], point[2:], strict=False) if tag)


def _selection(series: Series, written_by_twin: bool) -> str:
    """The start of an InfluxQL query, to which the conditions on time are appended."""
    name_quote = '"'
    text_quote = "'"
    fields = '"value", "held", "quality"' if written_by_twin else f"{_quoted(series.field, name_quote)}, *::tag"
    conditions = "".join(
        f"{_quoted(tag, name_quote)} = {_quoted(value, text_quote)} AND " for tag, value in series.tags.items()
    )
    return f"SELECT {fields} FROM {_quoted(series.measurement, name_quote)} WHERE {conditions}"


def _pages(influx: Influx, selection: str, since: int, until: int) -> Iterator[tuple[list[Point], list[str]]]:
    """Pages of points with their column titles, between two times in microseconds.

    A page may end among points that share a time. Those are left to the next page, which starts at that time.
    """
    while True:
        try:
            points, titles, partial = _query(influx, f"{selection}time >= {since}u AND time < {until}u LIMIT {PAGE}")
        except _TooWideError:
            if until - since < SHORTEST_WINDOW:
                raise
            middle = (since + until) // 2
            yield from _pages(influx, selection, since, middle)
            since = middle
            continue
        if len(points) < PAGE and not partial:
            if points:
                yield points, titles
            return
        if not points or points[0][0] == points[-1][0]:
            raise InputError(
                f"InfluxDB at {influx.address} cuts its answer short within one moment. Select a single series with"
                " more tags, or raise the server's max-row-limit."
            )
        since = points[-1][0]
        yield [point for point in points if point[0] < since], titles


def _query(influx: Influx, statement: str) -> tuple[list[Point], list[str], bool]:
    """The points, the column titles, and whether the server truncated its answer.

    InfluxDB reports both truncation and errors with HTTP status 200, so the body has to be inspected.
    """
    try:
        answer = json.loads(influx.query(statement))
        result = answer if "error" in answer else answer["results"][0]
        series = (result.get("series") or [{}])[0]
        points = [[int(point[0]), *point[1:]] for point in series.get("values", [])]
    except UnavailableError as error:
        kind = _TooWideError if "file limit" in str(error) else ServiceError
        raise kind(f"InfluxDB at {influx.address} cannot be read: {error}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{influx.address} does not answer as InfluxDB does. Check the URL.") from None
    if "file limit" in str(result.get("error")):
        raise _TooWideError(f"InfluxDB at {influx.address} cannot be read: {result['error']}.")
    if "error" in result:
        raise InputError(f"InfluxDB at {influx.address} refused the query ({result['error']}). Check the URL.")
    return points, series.get("columns", []), bool(result.get("partial") or series.get("partial"))
