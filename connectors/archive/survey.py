"""Which signals an archive holds, before any plant file names them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from connectors.archive.folders import files
from connectors.archive.layout import Column, Layout
from connectors.archive.numbers import split
from connectors.archive.shapes import OWN_HEADER, Header, Track, any_header, heads, name_and_unit, named_header, tracks
from connectors.archive.sheets import Sheet, open_sheets
from connectors.archive.tables import body
from connectors.errors import InputError
from connectors.table import fold

MAX_SIGNALS = 2_000


def survey(paths: Sequence[Path], layout: Layout) -> list[Column]:
    """Each column or tag, with the unit that the archive states. Like names on different sheets are kept apart."""
    found: dict[tuple[str, str | None], Column] = {}
    for path in paths:
        for sheet, name, units in _names(path, layout):
            known = [unit for unit in units if unit and layout.compare_units(unit, "1") != "unknown"]
            unit, file = [*known, *filter(None, units[1:]), ""][0], None if sheet.title else f"*{sheet.path.suffix}"
            found.setdefault((fold(name), sheet.title), Column(name, unit, sheet.title, file))
            if len(found) > MAX_SIGNALS:
                raise InputError(f"{path}: holds more than {MAX_SIGNALS:,} signals. Export only those the twin needs.")
    if not found:
        raise InputError(f"{', '.join(map(str, paths))}: no table has named columns and times like 2026-01-31 12:00.")
    names = [name for name, _ in found]
    return [c if names.count(name) > 1 else Column(c.name, c.unit) for (name, _), c in found.items()]


def _names(path: Path, layout: Layout) -> Iterator[tuple[Sheet, str, list[str]]]:
    """Sheet, name, and what may be its unit: first the one in its title."""
    for file in files(path):
        with open_sheets(file, layout.encoding) as tables:
            for ways in tables:
                first_rows = heads(ways)
                header = named_header(first_rows, layout) or any_header(first_rows, layout)
                if header and header.below:
                    yield from ((header.sheet, *entry) for entry in _in_table(header, tracks(header, layout)))


def _in_table(header: Header, found: Sequence[Track]) -> Iterator[tuple[str, list[str]]]:
    for track in found:
        units = [name_and_unit(track.name)[1], *track.units]
        if track.tag is not None:
            yield from ((tag, [*units, unit]) for tag, unit in _tags(header, track, track.tag))
        elif len(found) == 1 and fold(name_and_unit(track.name)[0]) in ("", "value", "wert", "val", "waarde"):
            yield header.sheet.path.stem, units
        elif track.name:
            in_cells = [parts[2] for cell in header.sample(track.value)[:3] if (parts := split(cell))]
            yield track.name, [*units, *in_cells]


def _tags(header: Header, track: Track, column: int) -> Iterator[tuple[str, str]]:
    """In the twin's own export, a name with a slash is an operator's mark."""
    seen = {"", "$RT_OFF$", "$RT_COUNT$", "$RT_DIS$", "$RT_ERR$"}  # WinCC's own marks
    for rows in body(header):
        for _, cells in rows:
            if (tag := cells[column].strip()) not in seen and not (header.titles == OWN_HEADER and "/" in tag):
                seen.add(tag)
                in_cell = (split(cells[track.value]) or ("", "", ""))[2]
                yield tag, in_cell if track.unit is None else cells[track.unit].strip()
