"""Lists the signals in an export that has no plant file yet. ``twin init --from`` drafts one from the list."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from connectors.archive.columns.header_search import any_header, named_header
from connectors.archive.columns.headers import Header, heads, name_and_unit, with_second_row
from connectors.archive.columns.labels import is_nameless, label_columns
from connectors.archive.columns.shapes import OWN_HEADER, Channel, find_channels
from connectors.archive.columns.title_units import mentions
from connectors.archive.folders import files
from connectors.archive.layout import Column, Layout
from connectors.archive.rows.table_reader import body
from connectors.archive.rows.units import MULTIPLIERS
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.numbers import split
from connectors.tables.sheets import open_sheets

MAX_SIGNALS = 2_000  # more would make a draft too long to edit; an assumption
_WINCC_MARKS = {"$RT_OFF$", "$RT_COUNT$", "$RT_DIS$", "$RT_ERR$"}  # status rows in WinCC's tag column

Labels = tuple[str, ...]  # a row's cells in the columns that say which signal it belongs to


def unknown_tag_column(paths: Sequence[Path], layout: Layout) -> str | None:
    """The title of the tag column in the first long table whose titles do not reveal that it is one."""
    for header, channels in _tables(paths, layout):
        values = [channel for channel in channels if header.holds_numbers(channel.value) and is_nameless(channel)]
        if len(values) != 1 or values[0].tag is not None:
            continue
        columns = label_columns(header, channels, body(header))
        combinations = list(_label_combinations(header, values[0], columns)) if columns else []
        if len(combinations) < 2:
            continue
        # The tags are taken to be in the column with the most different labels.
        variety = [len(set(labels)) for labels in zip(*combinations, strict=True)]
        title = header.titles[columns[variety.index(max(variety))]]
        as_long = find_channels(header, replace(layout, tag_column=title)) if title else []
        if as_long and as_long[0].tag is not None:
            return title
    return None


def survey(paths: Sequence[Path], layout: Layout) -> list[Column]:
    """Every column or tag that holds a signal, with the unit that the archive states.

    A column is tied to its sheet or file type only if the same name also occurs elsewhere.
    """
    found: dict[tuple[str, Labels, str | None], Column] = {}
    for header, channels in _tables(paths, layout):
        sheet = header.sheet
        for column in _columns(header, channels, layout):
            placed = replace(column, sheet=sheet.title, file=None if sheet.title else f"*{sheet.path.suffix}")
            labels = tuple(map(fold, column.where.values()))
            found.setdefault((fold(column.name), labels, sheet.title), placed)
            if len(found) > MAX_SIGNALS:
                raise _too_many(header)
    if not found:
        raise InputError(f"{', '.join(map(str, paths))}: no table has named columns and times like 2026-01-31 12:00.")
    places = Counter(key[:2] for key in found)
    return [each if places[key[:2]] > 1 else replace(each, sheet=None, file=None) for key, each in found.items()]


def _too_many(header: Header) -> InputError:
    return InputError(
        f"{header.sheet.path}: holds more than {MAX_SIGNALS:,} signals. Export only those the twin needs."
    )


def _tables(paths: Sequence[Path], layout: Layout) -> Iterator[tuple[Header, list[Channel]]]:
    """The header and channels of each table. One without times, such as a tag list, is skipped if another has them."""
    failure = None
    any_found = False
    for file in (file for path in paths for file in files(path)):
        with open_sheets(file, layout.encoding) as tables:
            for variants in tables:
                first_rows = heads(variants)
                for find in (named_header, any_header):
                    header = find(first_rows, layout)
                    if not header or not header.below:
                        continue
                    try:
                        table = _with_distinct_names(header, layout)
                    except InputError as error:
                        failure = failure or error
                        continue
                    any_found = True
                    yield table
                    break
    if failure and not any_found:
        raise failure


def _with_distinct_names(header: Header, layout: Layout) -> tuple[Header, list[Channel]]:
    """A second header row is joined to the first where that gives more columns of numbers a name of their own."""
    channels = find_channels(header, layout)
    if len(channels) < 2 or not _count_unnamed(header, channels):
        return header, channels
    candidates = [(header, channels)]
    for joined in with_second_row(header):
        if joined.position(layout.time_column or joined.titles[0]) is not None:
            candidates.append((joined, find_channels(joined, layout)))
    return min(candidates, key=lambda candidate: _count_unnamed(*candidate))


def _count_unnamed(header: Header, channels: Sequence[Channel]) -> int:
    """How many columns of numbers have no title, or share theirs with another."""
    names = Counter(fold(channel.name) for channel in channels if header.holds_numbers(channel.value))
    return sum(number for name, number in names.items() if number > 1 or not name)


def _columns(header: Header, channels: Sequence[Channel], layout: Layout) -> Iterator[Column]:
    """The signals of one table: one for each tag or column of values, and for each combination of labels."""
    label_indices = label_columns(header, channels, body(header))
    values = [channel for channel in channels if channel.value not in label_indices]
    if not values:
        return
    first = values[0]
    if first.tag is not None:
        yield from _tagged_columns(header, first, [first.tag, *label_indices], layout)
        return
    combinations: dict[Labels, str] = _label_combinations(header, first, label_indices) if label_indices else {(): ""}
    conditions = _conditions(header, label_indices, list(combinations))
    alone = len(channels) == 1
    for channel in values:
        named_by_file = alone and fold(name_and_unit(channel.name)[0]) in ("", "value", "wert", "val", "waarde")
        name = header.sheet.path.stem if named_by_file else channel.name
        if not name:
            continue
        in_rows = _units_in_first_rows(header, channel)
        for label_unit, where in zip(combinations.values(), conditions, strict=True):
            units = [label_unit, *in_rows] if where and channel is first else in_rows
            yield Column(name, _unit(header, channel, name, units, layout, alone), where=where)


def _tagged_columns(header: Header, channel: Channel, columns: Sequence[int], layout: Layout) -> Iterator[Column]:
    """The signals of a long table. ``columns`` are the tag column and then the label columns."""
    combinations = _label_combinations(header, channel, columns)
    for tag, of_tag in _by_tag(header, combinations).items():
        conditions = _conditions(header, columns[1:], [labels[1:] for labels in of_tag])
        for labels, where in zip(of_tag, conditions, strict=True):
            unit = _unit(header, channel, tag, [combinations[labels]], layout, alone=True)
            yield Column(tag, unit, where=where)


def _units_in_first_rows(header: Header, channel: Channel) -> list[str]:
    in_cells = [parts[2] for parts in map(split, header.sample(channel.value)) if parts]
    in_column = [] if channel.unit is None else header.sample(channel.unit)[:3]
    return in_cells + in_column


def _label_combinations(header: Header, channel: Channel, columns: Sequence[int]) -> dict[Labels, str]:
    """Each combination of cells in ``columns`` among the rows with a time, and the first unit stated for it."""
    combinations: dict[Labels, str] = {}
    for rows in body(header):
        for _, cells in rows:
            labels = tuple(cells[column].strip() for column in columns)
            if not combinations.get(labels) and any(character.isdigit() for character in cells[channel.times.column]):
                parts = split(cells[channel.value])
                in_cell = parts[2] if parts else ""
                in_column = "" if channel.unit is None else cells[channel.unit].strip()
                combinations[labels] = in_column or ("" if in_cell in MULTIPLIERS else in_cell)
        if len(combinations) > MAX_SIGNALS + len(_WINCC_MARKS):
            raise _too_many(header)
    return combinations


def _by_tag(header: Header, combinations: dict[Labels, str]) -> dict[str, list[Labels]]:
    """Group the combinations by tag. WinCC's status rows and the twin's marks (names with a slash) are left out."""
    found = defaultdict(list)
    for labels in combinations:
        tag = labels[0]
        if tag and tag not in _WINCC_MARKS and not (header.titles == OWN_HEADER and "/" in tag):
            found[tag].append(labels)
    return found


def _conditions(header: Header, columns: Sequence[int], combinations: Sequence[Labels]) -> list[dict[str, str]]:
    """For each combination of labels, the ``where`` setting that selects its rows."""
    varying = [index for index in range(len(columns)) if len({fold(labels[index]) for labels in combinations}) > 1]
    return [{header.titles[columns[index]]: labels[index] for index in varying} for labels in combinations]


def _unit(header: Header, channel: Channel, name: str, in_rows: Sequence[str], layout: Layout, alone: bool) -> str:
    """The first known unit that the table states for the channel, or else an unknown one. It may be empty."""
    stated = [*channel.units, *(unit for unit in in_rows if unit not in MULTIPLIERS)]
    clear = [mention.unit for mention in mentions(header, channel, name, layout, alone) if mention.clear]
    candidates = filter(None, [name_and_unit(channel.name)[1], *stated, *clear])
    known = [unit for unit in candidates if layout.compare_units(unit, "1") != "unknown"]
    return [*known, *filter(None, stated), ""][0]
