"""InfluxDB as an archive: the twin's own measurement, or a plant's."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from connectors.archive.layout import Layout, Series, Window
from connectors.archive.qualities import quality
from connectors.archive.spool import GOOD, HELD, MISSING, RECORD, WORD, Records
from connectors.archive.tally import Tally, count
from connectors.errors import InputError, ServiceError
from connectors.influx import Influx, UnavailableError

PAGE = 10_000  # points

Point = list[Any]  # its time in microseconds, then its fields


def database_records(url: str, layout: Layout, window: Window, tally: Tally) -> Iterator[Records]:
    with closing(Influx(url)) as influx:
        for number, (signal, column) in enumerate(layout.signals.items()):
            series = column.series or Series("readings", "value", {"plant": layout.plant, "signal": signal})
            fields = [series.field] if column.series else ["value", "held", "quality"]
            scale, shift = (column.series and column.convert) or (1, 0)
            for page in _pages(influx, _selection(series.measurement, fields, series.tags), window):
                skipped, rows = tally.skipped[signal], []
                for time, *said in page:
                    value, code = _meaning(*said)
                    if code == WORD:
                        count(skipped, str(said[0]))
                    rows.append((time / 1e6, value * scale + shift if code < MISSING else 0, number, code))
                tally.foreign |= {signal} if column.series else set()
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


def _selection(measurement: str, fields: Sequence[str], tags: Mapping[str, str]) -> str:
    name, literal = '"', "'"
    conditions = "".join(f"{_quoted(tag, name)} = {_quoted(value, literal)} AND " for tag, value in tags.items())
    return f"SELECT {', '.join(_quoted(f, name) for f in fields)} FROM {_quoted(measurement, name)} WHERE {conditions}"


def _pages(influx: Influx, selection: str, window: Window) -> Iterator[list[Point]]:
    """A page may end amid the points of one moment, so the next page starts at that moment and has them all."""
    since, until = round(window.since * 1e6), round(window.until * 1e6)
    while True:
        points, partial = _ask(influx, f"{selection}time >= {since}u AND time < {until}u LIMIT {PAGE}")
        if len(points) < PAGE and not partial:
            if points:
                yield points
            return
        if not points or points[0][0] == points[-1][0]:
            raise InputError(
                f"InfluxDB at {influx.address} cuts its answer short within one moment. Select a single series with"
                " more tags, or raise the server's max-row-limit."
            )
        since = points[-1][0]
        yield [point for point in points if point[0] < since]


def _ask(influx: Influx, statement: str) -> tuple[list[Point], bool]:
    """The points, and whether the server has left some out. It reports that, and errors, with status 200."""
    try:
        answer = json.loads(influx.query(statement))
        result = answer if "error" in answer else answer["results"][0]
        series = (result.get("series") or [{}])[0]
        points = [[int(point[0]), *point[1:]] for point in series.get("values", [])]
    except UnavailableError as error:
        raise ServiceError(f"InfluxDB at {influx.address} cannot be read: {error}.") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{influx.address} does not answer as InfluxDB does. Check the URL.") from None
    if "error" in result:
        raise InputError(f"InfluxDB at {influx.address} refused the query ({result['error']}). Check the URL.")
    return points, bool(result.get("partial") or series.get("partial"))
