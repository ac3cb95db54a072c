"""Columns whose cells say what a row is about, such as a tag or a sampling place, under any title."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from connectors.archive.columns.headers import (
    TAG_TITLES,
    VALUE_TITLES,
    Header,
    has_time,
    name_and_unit,
    title_key,
    title_words,
)
from connectors.archive.columns.qualities import word_quality
from connectors.archive.columns.shapes import OWN_HEADER, Track
from connectors.tables.batches import Row
from connectors.tables.numbers import split
from connectors.timestamps import is_date

REMEMBERED_TIMES = 20_000  # of a table's first rows, to find rows that share a time
_OF_THINGS = {*TAG_TITLES, "source", "channel", "kanal", "device", "instrument", "meter", "logger", "probe", "asset"}
_OF_THINGS |= {"site", "station", "location", "place", "plant", "tank", "basin", "lane", "train", "ort", "standort"}
_OF_THINGS |= {"analyte", "determinand", "metric", "series", "attribute", "path", "node", "address", "register", "key"}
_OF_NUMBERING = {"id", "no", "nr", "number", "code", "sample", "data"}
_OF_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "kommentar", "operator"}
_OF_REMARKS |= {"user", "analyst", "by", "method", "mode", "event", "reason", "weather", "day", "weekday", "shift"}
_NAMELESS_VALUES = {*VALUE_TITLES, "", "measurement", "messung", "data", "pv", "avg", "average", "mean", "valor", "v"}


def is_nameless(track: Track) -> bool:
    """Whether the title, such as "Value", does not say what was measured."""
    words = title_words(name_and_unit(track.name)[0])
    return title_key(name_and_unit(track.name)[0]) in _NAMELESS_VALUES or bool({*words[-1:]} & {*VALUE_TITLES})


def label_columns(header: Header, found: Sequence[Track], rows: Iterable[Sequence[Row]]) -> list[int]:
    """The columns, besides that of the tags, that may part the rows into different signals.

    ``rows`` are searched for rows that share a time, where titles and cells leave a doubt.
    """
    if not found or header.titles == OWN_HEADER or "_time" in header.titles:
        return []
    first = found[0]
    used = {column for track in found for column in track.columns - {track.value}}
    used |= {flag.column for track in found for flag in track.flags}
    data = [cells for _, cells in header.below if has_time(cells)]
    numbers = [track for track in found if header.holds_numbers(track.value)]
    nameless = [track.value for track in numbers if is_nameless(track)]
    certain, doubtful = [], []
    for column, title in enumerate(header.titles):
        if column in used or column in nameless or (len(found) == 1 and column == first.value):
            continue
        if header.starts_with_fraction(column):
            continue
        cells = [row[column] if column < len(row) else "" for row in data]
        words = set(title_words(title))
        if not cells or not all(cells) or words & _OF_REMARKS or any(map(is_date, cells[:3])):
            continue
        of_things = bool(words & _OF_THINGS) and words <= _OF_THINGS | _OF_NUMBERING
        if all(cell.isdigit() for cell in cells):
            if of_things or (nameless and first.tag is None and "id" in words and len(set(cells)) < len(cells)):
                certain.append(column)
            elif nameless and first.tag is None and len(set(cells)) < len(cells):
                doubtful.append(column)
        elif not any(_is_value(cell) for cell in cells):
            like_tags = len(numbers) == 1 and all(re.search(r"[A-Za-z].*[\d._/\\]", cell) for cell in cells)
            untagged = first.tag is None and (bool(nameless) or like_tags)
            (certain if untagged or words & _OF_THINGS else doubtful).append(column)
    return sorted([*certain, *_parting_equal_times(doubtful, first, rows)]) if doubtful else certain


def _is_value(cell: str) -> bool:
    """A number with or without a unit, or a historian's word in the place of one. 10FT101 is a tag."""
    parts = split(cell)
    return (parts is not None and not re.search(r"\d\d|[._]", parts[2])) or word_quality(cell.casefold()) is not None


def _parting_equal_times(columns: Sequence[int], track: Track, rows: Iterable[Sequence[Row]]) -> list[int]:
    """Those columns in which rows of one time and tag mostly differ."""
    identity = [*track.times.columns, *([] if track.tag is None else [track.tag])]
    first_at: dict[tuple[str, ...], list[str]] = {}
    repeats = 0
    differing = dict.fromkeys(columns, 0)
    for batch in rows:
        for _, cells in batch:
            key = tuple(cells[column] for column in identity)
            if key in first_at:
                repeats += 1
                for column in columns:
                    differing[column] += cells[column] != first_at[key][column]
            elif len(first_at) < REMEMBERED_TIMES and cells[track.times.column].strip():
                first_at[key] = [cell if column in differing else "" for column, cell in enumerate(cells)]
    return [column for column in columns if 2 * differing[column] > repeats]
