"""Drafts a plant file from an export for ``twin init``: a signal for each column, and a list of what to fill in."""

from __future__ import annotations

import json
import math
import re
import shlex
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from connectors.archive import Archive, Column, Layout, read_archives
from connectors.archive.columns.headers import name_and_unit
from connectors.archive.flag_advice import mended_by_flags
from connectors.archive.settings import idle_settings
from connectors.archive.survey import survey, unknown_tag_column
from connectors.errors import InputError
from connectors.files.writing import replacing_file
from connectors.tables.numbers import ColumnError
from twin.plant.archives import compare_units, plain_unit
from twin.presentation.numbers import count, format_duration
from twin.processes.plant_file import parse_plant

MISSED_READINGS = 3  # before a signal is stale; an assumption
LEAST_STALE_AFTER = 900  # seconds; an assumption

# The archive reader's errors advise a key of the plant file. There is no file yet, so these flags are advised instead.
_FLAG_ADVICE = {
    r'Set decimal = "," or "\." under \[archive\]': "Add --decimal , or --decimal .",
    r"Set quality under \[archive\] to": "Add --quality with",
    r"or list the good_values there": "or add --good-values",
    r"(time|tag|value|quality)_column under \[archive\]": r"--\1-column",
}

Settings = Mapping[str, str | bool]


@dataclass(frozen=True)
class Draft:
    """What the export shows of one column, which becomes the signal ``name``."""

    name: str
    column: Column
    readings: int
    lowest: float
    highest: float
    step: float | None  # the usual seconds between readings
    long_step: float | None  # which 95 % of the steps do not exceed
    fault: str | None = None  # why the column cannot be read

    @property
    def unit(self) -> str | None:
        return _known_unit(self.column.unit or ("pH" if self.name == "ph" else ""))

    @property
    def why_unusable(self) -> str | None:
        if self.fault:
            return "cannot be read"
        if not self.readings:
            return "holds no number"
        return f"is always {self.lowest:g}" if self.lowest == self.highest and self.readings > 20 else None


def write_draft(folder: Path, sources: Sequence[Path], settings: Settings) -> Iterator[str]:
    """Write ``folder/plant.toml``, and say what remains to be done."""
    path = folder / "plant.toml"
    if path.exists():
        raise InputError(f"{path} would be overwritten. Choose another folder.")
    name = _name(folder.resolve().name, (), "plant")
    layout = _layout(name, settings)
    with mended_by_flags(_FLAG_ADVICE):
        if "tag_column" not in settings and (title := unknown_tag_column(sources, layout)):
            settings = {**settings, "tag_column": title}
        drafts, notes = _drafts(sources, _layout(name, settings))
    header = _header(name, settings)
    with replacing_file(path, "folder") as file:
        file.write_text("\n\n".join([header, *_schedule(drafts), *map(_section, drafts)]) + "\n", encoding="utf-8")
    usable = [draft for draft in drafts if not draft.why_unusable]
    dead = f", and {len(drafts) - len(usable)} dead columns as comments" if len(usable) < len(drafts) else ""
    signals = count(len(usable), "signal")
    yield f"Wrote {path} with {signals}{dead}. Delete those that the twin does not need, and fill in:"
    if without_unit := [draft.name for draft in usable if not draft.unit]:
        yield f"  - the unit of {', '.join(without_unit)}, which the archive does not state in a known form"
    if not _plant_timezone(settings):
        yield "  - timezone, unless the plant's clocks show UTC"
    yield "  - for live data, the topic of each signal that does not arrive on PLANT/SIGNAL"
    yield from (f"Left out: {draft.fault}" for draft in drafts if draft.fault)
    yield from notes
    yield "With its units, the draft replays at once and validates the sensors. For estimates and forecasts, add an"
    yield "[ozone.NAME], [sludge.NAME] or [sewer.NAME] section for each process; twin init --example shows each."
    inputs = shlex.join(map(str, [path, *sources]))
    yield f"Next: twin check {inputs}"
    yield f"Then: twin replay {inputs} --out {shlex.quote(str(folder / 'out'))}"


def _layout(name: str, settings: Settings) -> Layout:
    try:
        plant = parse_plant(f"{_header(name, settings)}\n[signals]")
    except InputError as error:

        def as_flag(key: re.Match[str]) -> str:
            of_plant = key[2] == "timezone" and not key[1] and "plant_timezone" in settings
            return "--plant-timezone" if of_plant else f"--{key[2].replace('_', '-')}"

        raise InputError(re.sub(r"plant.toml, line \d+: (archive\.)?(\w+)", as_flag, str(error))) from None
    return plant.archive_layout


def _known_unit(stated: str) -> str | None:
    return plain_unit(stated) if stated and compare_units(stated, "1") != "unknown" else None


def _drafts(sources: Sequence[Path], layout: Layout) -> tuple[list[Draft], list[str]]:
    """A draft for each column, and a note for each flag of the command that had no effect."""
    columns: dict[str, Column] = {}
    for column in survey(sources, layout):
        title, unit = name_and_unit(column.name)
        words = [column.sheet or "", *column.where.values(), title if unit and unit == column.unit else column.name]
        columns[_name(" ".join(words), columns, "signal")] = column
    archives, faults = _read_usable_columns(sources, layout, columns)
    drafts = [replace(_draft(name, column, archives), fault=faults.get(name)) for name, column in columns.items()]
    return drafts, list(idle_settings(layout, [archive.tally for archive in archives]))


def _read_usable_columns(
    sources: Sequence[Path], layout: Layout, columns: Mapping[str, Column]
) -> tuple[list[Archive], dict[str, str]]:
    """The archives, and the error of each unreadable column. Those are skipped, as the twin may not need them."""
    readable = {}
    for name, column in columns.items():
        unit = _known_unit(column.unit)
        readable[name] = replace(column, unit=unit or "", column_unit=unit, convert=(1, 0))
    faults: dict[str, str] = {}
    while True:
        try:
            return read_archives(sources, replace(layout, signals=readable)), faults
        except ColumnError as error:
            faults |= dict.fromkeys(error.signals, str(error))
            readable = {name: column for name, column in readable.items() if name not in faults}
            if not error.signals or not readable:
                raise


def _draft(name: str, column: Column, archives: Sequence[Archive]) -> Draft:
    extents = [archive.extents[name] for archive in archives if name in archive.extents]
    ends = [end for extent in extents for end in (extent.lowest, extent.highest) if end is not None] or [0.0]
    fullest = max(extents, key=lambda extent: extent.qualities.total(), default=None)
    steps = (fullest.step(0.5), fullest.step(0.95)) if fullest else (None, None)
    return Draft(name, column, sum(extent.qualities.total() for extent in extents), min(ends), max(ends), *steps)


def _name(label: str, taken: Collection[str], fallback: str) -> str:
    """A signal name made from the label: lower case, without accents, and numbered if it is ``taken``."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", label.casefold()) if not unicodedata.combining(c))
    stem = re.sub(r"[^a-z0-9]+", "_", letters).strip("_")[:58] or fallback
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name


def _toml(value: str | bool | list[str]) -> str:
    """JSON's strings are TOML's, except that DEL needs an escape too. The result is safe in a comment as well."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _plant_timezone(settings: Settings) -> str | bool | None:
    """--timezone alone is the zone of both the archive and the plant."""
    return settings.get("plant_timezone", settings.get("timezone"))


def _header(name: str, settings: Settings) -> str:
    zone = _plant_timezone(settings)
    remark = "" if zone is not None else '  # FILL IN the zone of the plant\'s clocks, as in "Europe/Zurich"'
    lines = ["version = 1", f"name = {_toml(name)}", f"timezone = {_toml('UTC' if zone is None else zone)}{remark}"]
    archive: dict[str, str | bool | list[str]] = dict(settings)
    if archive.pop("plant_timezone", None) is None:
        archive.pop("timezone", None)
    if "good_values" in archive:
        archive["good_values"] = [cell.strip() for cell in str(archive["good_values"]).split(",")]
    if archive:
        lines += ["", "[archive]", *(f"{key} = {_toml(value)}" for key, value in archive.items())]
    return "\n".join(lines)


def _schedule(drafts: Sequence[Draft]) -> Iterator[str]:
    """A longer tick for readings about 5 or 15 min apart, since ticks without new readings only slow a replay down."""
    fastest = min((draft.step for draft in drafts if draft.step and not draft.why_unusable), default=0)
    if fastest >= 290:
        yield f'[schedule]\ntick = "{15 if fastest >= 870 else 5} min"  # shorten it if live readings come more often'


def _section(draft: Draft) -> str:
    column = draft.column
    if draft.why_unusable:
        sheet = f" in {_toml(column.sheet)}" if column.sheet else ""
        return f"# Left out: {_toml(column.name)}{sheet} {draft.why_unusable}."
    every = f", about every {format_duration(draft.step)}" if draft.step else ""
    lines = [
        f"[signals.{draft.name}]  # {draft.readings} readings from {draft.lowest:g} to {draft.highest:g}{every}",
        f"column = {_toml(column.name)}",
        *([f"sheet = {_toml(column.sheet)}"] if column.sheet else []),
        *([f"file = {_toml(column.file)}"] if column.file else []),
    ]
    if column.where:
        cells = ", ".join(f"{_toml(title)} = {_toml(cell)}" for title, cell in column.where.items())
        lines.append(f"where = {{ {cells} }}")
    stated = f"; the archive says {_toml(column.unit)}" if column.unit else ""
    lines.append(f"unit = {_toml(draft.unit)}" if draft.unit else f'unit = "?"  # FILL IN{stated}')
    if draft.step and draft.long_step:
        lines.append(f'stale_after = "{_stale_after(draft.step, draft.long_step)}"')
    return "\n".join(lines)


def _stale_after(step: float, long_step: float) -> str:
    """A duration that normal gaps between readings do not reach, rounded up to whole minutes, hours or days."""
    minutes = math.ceil(max(MISSED_READINGS * step, 1.5 * long_step, LEAST_STALE_AFTER) / 60)
    if minutes >= 3 * 1_440:
        return f"{math.ceil(minutes / 1_440)} d"
    if minutes >= 3 * 60:
        return f"{math.ceil(minutes / 60)} h"
    return f"{minutes} min"
