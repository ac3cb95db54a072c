"""Reads one column of a user's export, which is given as ``FILE``, ``FILE:COLUMN`` or ``FILE:COLUMN:UNIT``."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter, ValidationError

from connectors.archive import Column, Layout, Stream, Window, read_archive
from connectors.archive.columns.header_search import any_header
from connectors.archive.columns.headers import heads, name_and_unit
from connectors.archive.columns.shapes import find_channels
from connectors.archive.flag_advice import advice_as_flags
from connectors.archive.folders import files
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.sheets import open_sheets
from twin.basics.arrays import Floats
from twin.plant.archives import compare_units, convert_unit, plain_unit
from twin.plant.fields import Zone
from twin.plant.units import conversion

SINCE_1850 = Window(since=-3_786_825_600.0)
_SCALED = re.compile(r"(\d*\.?\d+(?![\d./]))?\s*(.*)", re.DOTALL)
# The archive reader's errors advise on keys of the plant file. These patterns replace that advice for a command line.
_ADVICE = {
    r"Set each signal's column to .*": "Name the column as FILE:COLUMN.",
    r", but the plant file has .*": ". Name that unit as FILE:COLUMN:UNIT.",
    r"Set decimal = .*": "Save it with more decimals.",
    r"Set quality under .*": "Export it without that column.",
    r",? or name a column of epoch times .*": ".",
}


@dataclass(frozen=True)
class Timing:
    """How the times of records are to be read."""

    timezone: str = "UTC"
    day_first: bool | None = None
    stamps: str = "end"  # or "start": which end of its interval a value's time is. A date alone names its day

    @property
    def zone(self) -> ZoneInfo:
        try:
            return ZoneInfo(TypeAdapter(Zone).validate_python(self.timezone))
        except ValidationError as error:
            raise InputError(f"--timezone: {error.errors()[0]['ctx']['error']}.") from None


@dataclass(frozen=True)
class Readings:
    label: str  # the file's name and the column
    times: Floats
    values: Floats  # in ``unit``, and NaN where the source marks them as bad
    unit: str
    scale: float  # the factor from the file's unit to ``unit``
    unit_assumed: bool
    notes: list[str]


def _split(source: str) -> tuple[Path, str, str]:
    """The path, the column and the unit. A path may contain colons, so it is the longest prefix that exists."""
    parts = source.split(":")
    if not parts[0]:
        raise InputError(f"{source!r} names no file. Write it as FILE, FILE:COLUMN or FILE:COLUMN:UNIT.")
    length = next((n for n in range(len(parts), 0, -1) if os.path.exists(":".join(parts[:n]))), 1)  # noqa: PTH110
    rest = parts[length:]
    unit = rest.pop() if len(rest) > 1 else ""
    return Path(":".join(parts[:length])), ":".join(rest).strip(), unit.strip()


def _headings(path: Path, layout: Layout) -> dict[str, str]:
    """The titles of the columns of values, or the first tags, each with the unit that the file states for it."""
    found: dict[str, str] = {}
    with open_sheets(files(path)[0], None) as tables:
        for ways in tables:
            if header := any_header(heads(ways), layout):
                for track in find_channels(header, layout):
                    stated = (plain_unit(unit) for unit in (name_and_unit(track.name)[1], *track.units) if unit)
                    known = (unit for unit in stated if compare_units(_scaled(unit)[1], "1") != "unknown")
                    names = [track.name] if track.tag is None else header.sample(track.tag)
                    found |= dict.fromkeys(names, next(known, ""))
    return found


def _scaled(unit: str) -> tuple[float, str]:
    """Splits a unit such as ``0.1 mm`` into its factor and its name."""
    factor, name = _SCALED.fullmatch(unit).groups()  # type: ignore[union-attr]
    return float(factor or 1), plain_unit(name)


def _choose(path: Path, wanted: str, quantity: str, headings: dict[str, str]) -> str:
    """The title to read: the column that was named, or else the one titled like the quantity, or else the only one."""
    name = fold(wanted or quantity)
    matches = [title for title in headings if name in (fold(title), fold(name_and_unit(title)[0]))]
    if len(matches) == 1:
        return matches[0]
    if wanted:
        return wanted
    if len(headings) == 1:
        return next(iter(headings)) or path.stem
    if not headings:
        raise InputError(f"{path}: has no rows of a date and a value. Write times as 2026-01-31 12:00.")
    titles = ", ".join(map(repr, list(headings)[:60]))
    raise InputError(f"{path}: name the column that holds the {quantity}, as FILE:COLUMN. It has {titles}.")


def read_column(source: str, quantity: str, units: tuple[str, ...], timing: Timing) -> Readings:
    """Reads a column, converted to whichever of ``units`` has the same dimension.

    The first of ``units`` is assumed if neither ``source`` nor the file gives a unit.
    """
    path, wanted, unit = _split(source)
    zone = timing.zone
    with advice_as_flags(_ADVICE):
        headings = _headings(path, Layout({}, zone, compare_units))
        title = _choose(path, wanted, quantity, headings)
        unit = unit or headings.get(title, "")
        factor, name = _scaled(unit or units[0])
        target = next((each for each in units if compare_units(name, each) in ("same", "other_scale")), units[0])
        try:
            if not factor:
                raise InputError(f"the factor of {unit!r} is zero")
            change = conversion(name, target)
        except InputError as error:
            raise InputError(f"{path}, column {title!r}: {error}. Name its unit as FILE:COLUMN:UNIT.") from None
        column = Column(title, target, convert=(factor * change.scale, change.shift) if unit else None)
        column = replace(column, column_unit=name if unit and factor == 1 else None)
        layout = Layout({quantity: column}, zone, compare_units, convert_unit=convert_unit)
        layout = replace(layout, day_first=timing.day_first, earliest=SINCE_1850.since)
        archive = read_archive(path, layout, SINCE_1850)
    rows = [(r.time, r.value if r.quality in ("good", "uncertain") else np.nan) for r in Stream([archive]).recorded()]
    times, values = np.array(rows).T
    label = f"{path.name}:{title}"
    counts = {
        "cells hold no number": sum(archive.diagnostics.skipped.get(quantity, {}).values()),
        "values are marked as bad": int(np.isnan(values).sum()),
        "rows have no time": archive.diagnostics.undated,
        "values contradict another of the same time": archive.repeats.conflicting,
    }
    notes = [f"{label}: {count:,} {what}, and are left out." for what, count in counts.items() if count]
    return Readings(label, times, values, target, factor * change.scale, not unit, notes)
