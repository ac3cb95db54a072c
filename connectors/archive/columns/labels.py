"""Finds label columns: those whose cells say what a row is about, such as a tag or a sampling point.

If a table has one, a single column of values may hold several signals, which must not be mixed.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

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
from connectors.archive.columns.shapes import OWN_HEADER, Channel
from connectors.tables.batches import Row
from connectors.tables.numbers import split
from connectors.timestamps import is_date

REMEMBERED_TIMES = 20_000  # the most times that are kept in memory to find rows that share one
# Words in a title that name where a value comes from, that only number things, and that announce free text.
_SOURCE_WORDS = {*TAG_TITLES, "source", "channel", "kanal", "device", "instrument", "meter", "logger", "probe", "asset"}
_SOURCE_WORDS |= {"site", "station", "location", "place", "plant", "tank", "basin", "lane", "train", "ort", "standort"}
_SOURCE_WORDS |= {
    "analyte",
    "determinand",
    "metric",
    "series",
    "attribute",
    "path",
    "node",
    "address",
    "register",
    "key",
}
_NUMBERING_WORDS = {"id", "no", "nr", "number", "code", "sample", "data"}
_REMARK_WORDS = {"comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "kommentar", "operator"}
_REMARK_WORDS |= {"user", "analyst", "by", "method", "mode", "event", "reason", "weather", "day", "weekday", "shift"}
_NAMELESS_VALUES = {*VALUE_TITLES, "", "measurement", "messung", "data", "pv", "avg", "average", "mean", "valor", "v"}


def is_nameless(channel: Channel) -> bool:
    """Whether the title, such as "Value", does not say what was measured."""
    name, _ = name_and_unit(channel.name)
    ends_like_value = any(word in VALUE_TITLES for word in title_words(name)[-1:])
    return title_key(name) in _NAMELESS_VALUES or ends_like_value


def label_columns(header: Header, channels: Sequence[Channel], rows: Iterable[Sequence[Row]]) -> list[int]:
    """The columns, apart from the tag column, that may divide the rows into different signals.

    Where a column's title and first cells leave a doubt, the batches ``rows`` are searched for rows that share a time.
    """
    if not channels or header.titles == OWN_HEADER or "_time" in header.titles:
        return []
    first = channels[0]
    numeric = [channel for channel in channels if header.holds_numbers(channel.value)]
    nameless = [channel.value for channel in numeric if is_nameless(channel)]
    used = {column for channel in channels for column in channel.columns - {channel.value}}
    used |= {flag.column for channel in channels for flag in channel.flags}
    used.update(nameless)
    if len(channels) == 1:
        used.add(first.value)
    untagged = first.tag is None
    lacks_names = untagged and bool(nameless)  # then some other column has to say what was measured
    certain = []
    doubtful = []
    for column, words, cells in _filled_columns(header, used):
        if all(cell.isdigit() for cell in cells):
            names_source = bool(words & _SOURCE_WORDS) and words <= _SOURCE_WORDS | _NUMBERING_WORDS
            may_be_id = lacks_names and len(set(cells)) < len(cells)
            if names_source or (may_be_id and "id" in words):
                certain.append(column)
            elif may_be_id:
                doubtful.append(column)
        elif not any(_is_value(cell) for cell in cells):
            like_tags = len(numeric) == 1 and all(re.search(r"[A-Za-z].*[\d._/\\]", cell) for cell in cells)
            if lacks_names or (untagged and like_tags) or words & _SOURCE_WORDS:
                certain.append(column)
            else:
                doubtful.append(column)
    if not doubtful:
        return certain
    return sorted([*certain, *_differing_at_equal_times(doubtful, first, rows)])


def _filled_columns(header: Header, used: set[int]) -> Iterator[tuple[int, set[str], list[str]]]:
    """The index, title words and first cells of each unused column that has a cell in every row of data.

    Columns of measurements, remarks and dates are left out.
    """
    data = [cells for _, cells in header.below if has_time(cells)]
    for column, title in enumerate(header.titles):
        if column in used or header.starts_with_fraction(column):
            continue
        cells = [row[column] if column < len(row) else "" for row in data]
        words = set(title_words(title))
        if cells and all(cells) and not words & _REMARK_WORDS and not any(map(is_date, cells[:3])):
            yield column, words, cells


def _is_value(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit, or a status word. A tag such as 10FT101 is neither."""
    parts = split(cell)
    return (parts is not None and not re.search(r"\d\d|[._]", parts[2])) or word_quality(cell.casefold()) is not None


def _differing_at_equal_times(columns: Sequence[int], channel: Channel, rows: Iterable[Sequence[Row]]) -> list[int]:
    """Those of ``columns`` in which rows with the same time and tag usually differ."""
    identity = [*channel.times.columns, *([] if channel.tag is None else [channel.tag])]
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
            elif len(first_at) < REMEMBERED_TIMES and cells[channel.times.column].strip():
                first_at[key] = [cell if column in differing else "" for column, cell in enumerate(cells)]
    return [column for column in columns if 2 * differing[column] > repeats]
