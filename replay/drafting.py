"""Drafts a plant file from an export, for ``twin init --from``.

The draft has a section for each signal in the export. What the export does not reveal is marked FILL IN.
"""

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
from connectors.archive.flag_advice import advice_as_flags
from connectors.archive.settings import unused_setting_notes
from connectors.archive.survey import survey, unknown_tag_column
from connectors.errors import InputError
from connectors.files.writing import replacing_file
from connectors.tables.numbers import ColumnError
from twin.plant.archives import compare_units, plain_unit
from twin.presentation.numbers import count, format_duration
from twin.processes.plant_file import parse_plant

# A signal's drafted stale_after is the longest of the following three. All are assumptions.
MISSED_READINGS = 3  # times its median sampling interval
LONG_STEP_MARGIN = 1.5  # times the 95th percentile of its sampling intervals
LEAST_STALE_AFTER = 900  # seconds

CONSTANT_READINGS = 20  # a column with more readings than this, all equal, is left out; an assumption

_KEY_IN_ERROR = re.compile(r"plant.toml, line \d+: (?P<archive>archive\.)?(?P<key>\w+)")
# Advice on plant-file keys in archive errors, and the flags of twin init that replace it.
_FLAG_ADVICE = {
    r'Set decimal = "," or "\." under \[archive\]': "Add --decimal , or --decimal .",
    r"Set quality under \[archive\] to": "Add --quality with",
    r"or list the good_values there": "or add --good-values",
    r"(time|tag|value|quality)_column under \[archive\]": r"--\1-column",
}

Settings = Mapping[str, str | bool]  # the command's flags, by their key under [archive], and plant_timezone


@dataclass(frozen=True)
class Draft:
    """One signal of the draft, with statistics of its readings."""

    name: str
    column: Column
    readings: int
    lowest: float
    highest: float
    step: float | None  # the median interval between readings, in seconds
    long_step: float | None  # the 95th percentile of those intervals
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
        if self.lowest == self.highest and self.readings > CONSTANT_READINGS:
            return f"is always {self.lowest:g}"
        return None


def write_draft(folder: Path, sources: Sequence[Path], settings: Settings) -> Iterator[str]:
    """Write ``folder/plant.toml``, and say what remains to be done."""
    path = folder / "plant.toml"
    if path.exists():
        raise InputError(f"{path} would be overwritten. Choose another folder.")
    name = _name(folder.resolve().name, (), "plant")
    layout = _layout(name, settings)
    with advice_as_flags(_FLAG_ADVICE):
        title = None if "tag_column" in settings else unknown_tag_column(sources, layout)
        if title:
            settings = {**settings, "tag_column": title}
        drafts, notes = _drafts(sources, _layout(name, settings))
    preamble = _preamble(name, settings)
    with replacing_file(path, "folder") as file:
        file.write_text("\n\n".join([preamble, *_schedule(drafts), *map(_section, drafts)]) + "\n", encoding="utf-8")
    yield from _next_steps(path, sources, settings, drafts, notes)


def _next_steps(
    path: Path, sources: Sequence[Path], settings: Settings, drafts: Sequence[Draft], notes: Sequence[str]
) -> Iterator[str]:
    """The lines that tell the user what was written, what to fill in and what to run next."""
    usable = [draft for draft in drafts if not draft.why_unusable]
    unusable = len(drafts) - len(usable)
    left_out = f", and {unusable} unusable columns as comments" if unusable else ""
    signals = count(len(usable), "signal")
    yield f"Wrote {path} with {signals}{left_out}. Delete those that the twin does not need, and fill in:"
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
    yield f"Then: twin replay {inputs} --out {shlex.quote(str(path.parent / 'out'))}"


def _layout(name: str, settings: Settings) -> Layout:
    """Validate the flags by parsing them as a plant file. An error names the flag in place of the file's key."""
    try:
        plant = parse_plant(f"{_preamble(name, settings)}\n[signals]")
    except InputError as error:
        message = _KEY_IN_ERROR.sub(lambda match: _flag_for(match["key"], bool(match["archive"]), settings), str(error))
        raise InputError(message) from None
    return plant.archive_layout


def _flag_for(key: str, under_archive: bool, settings: Settings) -> str:
    if key == "timezone" and not under_archive and "plant_timezone" in settings:
        return "--plant-timezone"
    return f"--{key.replace('_', '-')}"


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
    return drafts, list(unused_setting_notes(layout, [archive.diagnostics for archive in archives]))


def _read_usable_columns(
    sources: Sequence[Path], layout: Layout, columns: Mapping[str, Column]
) -> tuple[list[Archive], dict[str, str]]:
    """The archives, and the error of each column that could not be read.

    Such a column is dropped and the reading starts again, because the user may not need it.
    """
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
    longest = max(extents, key=lambda extent: extent.qualities.total(), default=None)
    steps = (longest.step(0.5), longest.step(0.95)) if longest else (None, None)
    return Draft(name, column, sum(extent.qualities.total() for extent in extents), min(ends), max(ends), *steps)


def _name(label: str, taken: Collection[str], fallback: str) -> str:
    """A name of lower-case letters, digits and underscores. It gets a number if it is already taken."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", label.casefold()) if not unicodedata.combining(c))
    stem = re.sub(r"[^a-z0-9]+", "_", letters).strip("_")[:58] or fallback
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name


def _toml(value: str | bool | list[str]) -> str:
    """The value as TOML, safe in a comment too. JSON's syntax serves, except that TOML also escapes DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _plant_timezone(settings: Settings) -> str | bool | None:
    """--timezone alone is the zone of both the archive and the plant."""
    return settings.get("plant_timezone", settings.get("timezone"))


def _preamble(name: str, settings: Settings) -> str:
    """The plant file's top-level keys and its [archive] section."""
    zone = _plant_timezone(settings)
    remark = "" if zone is not None else '  # FILL IN the zone of the plant\'s clocks, as in "Europe/Zurich"'
    lines = ["version = 1", f"name = {_toml(name)}", f"timezone = {_toml('UTC' if zone is None else zone)}{remark}"]
    archive_keys: dict[str, str | bool | list[str]] = dict(settings)
    if archive_keys.pop("plant_timezone", None) is None:
        archive_keys.pop("timezone", None)
    if "good_values" in archive_keys:
        archive_keys["good_values"] = [cell.strip() for cell in str(archive_keys["good_values"]).split(",")]
    if archive_keys:
        lines += ["", "[archive]", *(f"{key} = {_toml(value)}" for key, value in archive_keys.items())]
    return "\n".join(lines)


def _schedule(drafts: Sequence[Draft]) -> Iterator[str]:
    """A longer tick if no signal is sampled more often than about every 5 or 15 minutes.

    Ticks without new readings only slow a replay down. The thresholds (s) allow for jitter in the logger's clock.
    """
    fastest = min((draft.step for draft in drafts if draft.step and not draft.why_unusable), default=0)
    if fastest >= 290:
        yield f'[schedule]\ntick = "{15 if fastest >= 870 else 5} min"  # shorten it if live readings come more often'


def _section(draft: Draft) -> str:
    """The signal's section of the plant file, or a comment that says why it was left out."""
    column = draft.column
    if draft.why_unusable:
        sheet = f" in {_toml(column.sheet)}" if column.sheet else ""
        return f"# Left out: {_toml(column.name)}{sheet} {draft.why_unusable}."
    every = f", about every {format_duration(draft.step)}" if draft.step else ""
    lines = [
        f"[signals.{draft.name}]  # {draft.readings} readings from {draft.lowest:g} to {draft.highest:g}{every}",
        f"column = {_toml(column.name)}",
    ]
    if column.sheet:
        lines.append(f"sheet = {_toml(column.sheet)}")
    if column.file:
        lines.append(f"file = {_toml(column.file)}")
    if column.where:
        cells = ", ".join(f"{_toml(title)} = {_toml(cell)}" for title, cell in column.where.items())
        lines.append(f"where = {{ {cells} }}")
    stated = f"; the archive says {_toml(column.unit)}" if column.unit else ""
    lines.append(f"unit = {_toml(draft.unit)}" if draft.unit else f'unit = "?"  # FILL IN{stated}')
    if draft.step and draft.long_step:
        lines.append(f'stale_after = "{_stale_after(draft.step, draft.long_step)}"')
    return "\n".join(lines)


def _stale_after(step: float, long_step: float) -> str:
    """The duration, rounded up to whole minutes, to hours from 3 h, or to days from 3 d. The steps are in seconds."""
    seconds = max(MISSED_READINGS * step, LONG_STEP_MARGIN * long_step, LEAST_STALE_AFTER)
    minutes = math.ceil(seconds / 60)
    for unit, length in (("d", 1_440), ("h", 60)):
        if minutes >= 3 * length:
            return f"{math.ceil(minutes / length)} {unit}"
    return f"{minutes} min"
