"""InfluxDB as an archive: the twin's own measurement, or a plant's."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from connectors.archive.columns.qualities import quality
from connectors.archive.layout import Column, Layout, Series, Window
from connectors.archive.sorting import RECORD, Records
from connectors.archive.tally import Tally, count
from connectors.errors import InputError, ServiceError
from connectors.influx.client import Influx, UnavailableError
from connectors.tables.cell_codes import GOOD, HELD, MISSING, WORD

PAGE = 10_000  # points
SHORTEST_WINDOW = 1_000_000  # microseconds

Point = list[Any]  # its time in microseconds, its fields, then any tags


class _TooWideError(ServiceError):
    """InfluxDB 3 Core opens only so many files for a query: about 72 hours of them."""


def database_records(url: str, layout: Layout, window: Window, tally: Tally) -> Iterator[Records]:
    since, until = round(window.since * 1e6), round(window.until * 1e6)
    with closing(Influx(url)) as influx:
        for number, signal in enumerate(layout.names):
            column = layout.signals.get(signal) or Column(signal)
            series = column.series or Series("readings", "value", {"plant": layout.plant, "signal": signal})
            scale, shift = (column.series and column.convert) or (1, 0)
            for page, titles in _pages(influx, _selection(series, own=not column.series), since, until):
                skipped, rows = tally.skipped[signal], []
                for time, *said in page:
                    value, code = _meaning(said[0]) if column.series else _meaning(*said)
                    if code == WORD:
                        count(skipped, str(said[0]))
                    rows.append((time / 1e6, value * scale + shift if code < MISSING else 0, number, code))
                if column.series:
                    tally.applied_settings |= {"influx", f"signals.{signal}.series"}
                    tally.foreign[signal] = np.inf
                    tally.trace_series(signal, ((_tags(titles, point), point[0] / 1e6) for point in page))
                yield np.array(rows, RECORD)
        if not tally.skipped:
            raise InputError(
                f"{url}: has no readings of the plant {layout.plant!r} in the time asked for. If the twin did not write"
                " them, say where they stand under [archive.influx]."
            )
    count(tally.shapes, "InfluxDB")


def _meaning(value: object, held: object = None, said: object = None) -> tuple[float, int]:
    code = GOOD if said is None else quality(str(said), None, "InfluxDB")
    number = held if code == HELD else 0.0 if code == MISSING else value
    return (float(number), code) if isinstance(number, int | float) else (0.0, WORD)


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _tags(titles: Sequence[str], point: Point) -> tuple[str, ...]:
    return tuple(f"{title}={tag}" for title, tag in zip(titles[2:], point[2:], strict=False) if tag)


def _selection(series: Series, own: bool) -> str:
    name, literal = '"', "'"
    fields = '"value", "held", "quality"' if own else f"{_quoted(series.field, name)}, *::tag"
    conditions = "".join(f"{_quoted(tag, name)} = {_quoted(value, literal)} AND " for tag, value in series.tags.items())
    return f"SELECT {fields} FROM {_quoted(series.measurement, name)} WHERE {conditions}"


def _pages(influx: Influx, selection: str, since: int, until: int) -> Iterator[tuple[list[Point], list[str]]]:
    """A page may end amid the points of one moment, so the next page starts at that moment and has them all."""
    while True:
        try:
            points, titles, partial = _ask(influx, f"{selection}time >= {since}u AND time < {until}u LIMIT {PAGE}")
        except _TooWideError:
            if until - since < SHORTEST_WINDOW:
                raise
            yield from _pages(influx, selection, since, middle := (since + until) // 2)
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


def _ask(influx: Influx, statement: str) -> tuple[list[Point], list[str], bool]:
    """Points, column titles, and whether the server has left some out. It reports that, and errors, with status 200."""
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
