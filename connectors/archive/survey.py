"""Which signals an archive holds, before any plant file names them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from connectors.archive.columns.header_search import any_header, named_header
from connectors.archive.columns.headers import Header, heads, name_and_unit, with_second_row
from connectors.archive.columns.labels import is_nameless, label_columns
from connectors.archive.columns.shapes import OWN_HEADER, Track, tracks
from connectors.archive.columns.title_units import mentions
from connectors.archive.folders import files
from connectors.archive.layout import Column, Layout
from connectors.archive.rows.table_reader import body
from connectors.archive.rows.units import MULTIPLIERS
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.numbers import split
from connectors.tables.sheets import open_sheets

MAX_SIGNALS = 2_000
_WINCC_MARKS = {"$RT_OFF$", "$RT_COUNT$", "$RT_DIS$", "$RT_ERR$"}

Labels = tuple[str, ...]  # a row's cells in the columns that part a table into signals


def unknown_tag_column(paths: Sequence[Path], layout: Layout) -> str | None:
    """The title of the tags in the first long table that is not recognised as one."""
    for header, found in _tables(paths, layout):
        values = [track for track in found if header.holds_numbers(track.value) and is_nameless(track)]
        if len(values) != 1 or values[0].tag is not None:
            continue
        columns = label_columns(header, found, body(header))
        kinds = list(_kinds_of_row(header, values[0], columns)) if columns else []
        variety = {column: len({labels[index] for labels in kinds}) for index, column in enumerate(columns)}
        if len(kinds) > 1 and (title := header.titles[max(variety, key=variety.__getitem__)]):
            as_long = tracks(header, replace(layout, tag_column=title))
            if as_long and as_long[0].tag is not None:
                return title
    return None


def survey(paths: Sequence[Path], layout: Layout) -> list[Column]:
    """Each column or tag, with the unit that the archive states. Like names on different sheets are kept apart."""
    found: dict[tuple[str, Labels, str | None], Column] = {}
    for header, own_tracks in _tables(paths, layout):
        sheet = header.sheet
        for column in _columns(header, own_tracks, layout):
            placed = replace(column, sheet=sheet.title, file=None if sheet.title else f"*{sheet.path.suffix}")
            found.setdefault((fold(column.name), tuple(map(fold, column.where.values())), sheet.title), placed)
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


def _tables(paths: Sequence[Path], layout: Layout) -> Iterator[tuple[Header, list[Track]]]:
    """A table without times, such as a list of tags, is passed over if another has them."""
    failure, any_found = None, False
    for file in (file for path in paths for file in files(path)):
        with open_sheets(file, layout.encoding) as tables:
            for ways in tables:
                first_rows = heads(ways)
                for find in (named_header, any_header):
                    if (header := find(first_rows, layout)) and header.below:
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


def _with_distinct_names(header: Header, layout: Layout) -> tuple[Header, list[Track]]:
    """A second header row is joined to the first where that gives more columns of numbers a name of their own."""

    def unnamed(table: tuple[Header, list[Track]]) -> int:
        names = Counter(fold(track.name) for track in table[1] if table[0].holds_numbers(track.value))
        return sum(times for name, times in names.items() if times > 1 or not name)

    plain = header, tracks(header, layout)
    if len(plain[1]) < 2 or not unnamed(plain):
        return plain
    joined = [
        both for both in with_second_row(header) if both.position(layout.time_column or both.titles[0]) is not None
    ]
    return min([plain, *((both, tracks(both, layout)) for both in joined)], key=unnamed)


def _columns(header: Header, found: Sequence[Track], layout: Layout) -> Iterator[Column]:
    parting = label_columns(header, found, body(header))
    values = [track for track in found if track.value not in parting]
    if not values:
        return
    tag = values[0].tag
    keys = parting if tag is None else [tag, *parting]
    kinds: dict[Labels, str] = _kinds_of_row(header, values[0], keys) if keys else {(): ""}
    if tag is not None:
        for name, of_tag in _by_tag(header, kinds).items():
            for own, where in zip(of_tag, _conditions(header, parting, [each[1:] for each in of_tag]), strict=True):
                yield Column(name, _unit(header, values[0], name, [kinds[own]], layout, True), where=where)
        return
    for track in values:
        alone = len(found) == 1
        of_file = alone and fold(name_and_unit(track.name)[0]) in ("", "value", "wert", "val", "waarde")
        if name := header.sheet.path.stem if of_file else track.name:
            in_rows = [parts[2] for cell in header.sample(track.value) if (parts := split(cell))]
            in_rows += header.sample(track.unit)[:3] if track.unit is not None else []
            for labels, where in zip(kinds, _conditions(header, parting, list(kinds)), strict=True):
                own_units = [kinds[labels]] if where and track is values[0] else []
                yield Column(name, _unit(header, track, name, [*own_units, *in_rows], layout, alone), where=where)


def _kinds_of_row(header: Header, track: Track, columns: Sequence[int]) -> dict[Labels, str]:
    """Each combination of cells that these columns have beside a time, with the first unit in such a row."""
    kinds: dict[Labels, str] = {}
    for rows in body(header):
        for _, cells in rows:
            labels = tuple(cells[column].strip() for column in columns)
            if not kinds.get(labels) and any(character.isdigit() for character in cells[track.times.column]):
                in_cell = (split(cells[track.value]) or ("", "", ""))[2]
                in_column = "" if track.unit is None else cells[track.unit].strip()
                kinds[labels] = in_column or ("" if in_cell in MULTIPLIERS else in_cell)
        if len(kinds) > MAX_SIGNALS + len(_WINCC_MARKS):
            raise _too_many(header)
    return kinds


def _by_tag(header: Header, kinds: dict[Labels, str]) -> dict[str, list[Labels]]:
    """In the twin's own export, a name with a slash is an operator's mark."""
    found = defaultdict(list)
    for labels in kinds:
        tag = labels[0]
        if tag and tag not in _WINCC_MARKS and not (header.titles == OWN_HEADER and "/" in tag):
            found[tag].append(labels)
    return found


def _conditions(header: Header, columns: Sequence[int], kinds: Sequence[Labels]) -> list[dict[str, str]]:
    """For each kind of row, the cells that tell it from the others."""
    varying = [index for index in range(len(columns)) if len({fold(labels[index]) for labels in kinds}) > 1]
    return [{header.titles[columns[index]]: labels[index] for index in varying} for labels in kinds]


def _unit(header: Header, track: Track, name: str, in_rows: Sequence[str], layout: Layout, alone: bool) -> str:
    """The first known unit that the table states, or else what it has in the place of one."""
    stated = [*track.units, *(unit for unit in in_rows if unit not in MULTIPLIERS)]
    clear = [mention.unit for mention in mentions(header, track, name, layout, alone) if mention.clear]
    candidates = filter(None, [name_and_unit(track.name)[1], *stated, *clear])
    known = [unit for unit in candidates if layout.compare_units(unit, "1") != "unknown"]
    return [*known, *filter(None, stated), ""][0]
