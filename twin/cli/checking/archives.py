"""What was found in each archive, and what had to be skipped or assumed in reading it.

``twin check`` prints all of it. The other commands that read archives print only the warnings.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from connectors.archive import Archive, Stream
from connectors.archive.diagnostics import Diagnostics
from connectors.archive.reading import tag_column_hint
from connectors.archive.settings import unused_setting_notes
from connectors.records import iso
from twin.plant.archives import HOLDS_BEFORE_STALE
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration

SHOWN = 3  # the most notes of one kind that are printed
LONG_GAP_DAYS = 30  # a longer gap between readings suggests a mistyped date. An assumption.


@dataclass(frozen=True)
class SignalFindings:
    """One signal in one archive. The field names are keys of ``twin check --json``."""

    unit: str
    readings: int
    lowest: float | None
    highest: float | None
    qualities: dict[str, int]  # the number of readings of each quality
    skipped: dict[str, int]  # how often each text that is not a number was found; "" counts the empty cells
    notes: list[str]
    marked_bad_by: str | None  # the title of the quality column


@dataclass(frozen=True)
class ArchiveFindings:
    """One archive. The field names are keys of ``twin check --json``."""

    path: str
    shapes: list[str]  # the layouts of its tables
    time_columns: list[str]
    timezone: str
    first: str | None
    last: str | None
    signals: dict[str, SignalFindings]
    absent_signals: list[str]
    undated_lines: int
    first_undated: str
    unused_columns: list[str]
    unused_tags: dict[str, int]
    unused_tables: list[str]
    outside_window: int  # readings outside --since and --until
    repeats: int  # readings that repeat another exactly
    conflicts: int  # readings that repeat a signal and time with a different value
    autumn_guesses: int  # readings with an ambiguous time, in the hour that repeats when summer time ends
    marks: int  # operators' entries, such as maintenance and recalibrations
    longest_gap_days: float
    notes: list[str]


def findings(archive: Archive, plant: Plant) -> ArchiveFindings:
    diagnostics = archive.diagnostics
    signals = {}
    for name in plant.signals:
        if name not in archive.extents:
            continue
        extent = archive.extents[name]
        signals[name] = SignalFindings(
            plant.signals[name].unit,
            extent.qualities.total(),
            extent.lowest,
            extent.highest,
            dict(extent.qualities),
            dict(diagnostics.skipped[name].most_common()),
            list(_signal_notes(name, archive, plant)),
            diagnostics.marked_bad_by.get(name),
        )
    first, last = (iso(time) if np.isfinite(time) else None for time in (archive.first, archive.last))
    return ArchiveFindings(
        path=archive.source,
        shapes=list(diagnostics.shapes),
        time_columns=list(diagnostics.time_columns),
        timezone=", ".join(diagnostics.zones) or str(archive.layout.zone),
        first=first,
        last=last,
        signals=signals,
        absent_signals=[name for name in plant.signals if name not in signals],
        undated_lines=diagnostics.undated,
        first_undated=diagnostics.first_undated,
        unused_columns=list(diagnostics.unused_columns),
        unused_tags=dict(diagnostics.unused_tags),
        unused_tables=list(diagnostics.unused_tables),
        outside_window=diagnostics.outside_window,
        repeats=archive.repeats.same,
        conflicts=archive.repeats.conflicting,
        autumn_guesses=diagnostics.autumn_guesses,
        marks=sum(extent.qualities.total() for name, extent in archive.extents.items() if name not in signals),
        longest_gap_days=archive.longest_gap / 86_400,
        notes=list(_reading_notes(diagnostics)),
    )


def _reading_notes(diagnostics: Diagnostics) -> Iterator[str]:
    yield from diagnostics.notes
    yield from (f"Not read: {message}" for message in diagnostics.without_times[:SHOWN])
    titles = list(diagnostics.unexplained_flags)
    for title in titles[:SHOWN]:
        cells = diagnostics.unexplained_flags[title]
        shown = ", ".join(f"{count} × {cell[:30]!r}" for cell, count in cells.most_common(5))
        yield (
            f"The column {title!r} may hold quality flags ({shown}), and those rows were read as good. If it does,"
            ' name it with quality_column and list its good_values under [archive]. If not, set quality = "ignore".'
        )
    if others := titles[SHOWN:]:
        yield f"The same holds for the columns {_first_names(others, 60)}."
    if diagnostics.tags_found_in:
        yield tag_column_hint(diagnostics)


def _signal_notes(name: str, archive: Archive, plant: Plant) -> Iterator[str]:
    signal = plant.signals[name]
    diagnostics = archive.diagnostics
    step = archive.extents[name].step(0.5)  # the median interval between readings
    if step and step > signal.stale_after and not signal.by_exception and name not in plant.occasional_signals:
        yield (
            f"{name} comes every {format_duration(step)} and would mostly count as stale. Raise its stale_after,"
            " or set by_exception = true if only its changes are recorded."
        )
    if unit := diagnostics.unknown_units.get(name):
        yield f"{name} is marked {unit[:40]!r}, which is not a known unit. Make sure that it is in {signal.unit}."
    if censored := diagnostics.censored[name]:
        yield f"{name}: {censored} values are limits, and count as uncertain: <X as half of X, and >X as X."


def joint_notes(archives: Sequence[Archive]) -> Iterator[str]:
    """The warnings that arise only when all the archives are considered together."""
    yield from mixed_source_notes(archives)
    yield from early_end_notes(archives)
    yield from unused_setting_notes(archives[0].layout, [archive.diagnostics for archive in archives])


def mixed_source_notes(archives: Sequence[Archive]) -> Iterator[str]:
    """Warn of a signal that is read from two different tables over the same period.

    Columns with the same name may measure different things, such as a probe and laboratory samples.
    """
    for name in archives[0].layout.signals:
        origins = sorted(
            (entry for archive in archives for entry in archive.diagnostics.origins.get(name, {}).items()),
            key=lambda entry: entry[1].first,
        )
        for (titles, one), (other_titles, other) in pairwise(origins):
            if titles != other_titles and other.first < one.last:
                yield (
                    f"{name} is taken both from {one.place} and from {other.place}, over the same time."
                    f" If these are different things, choose one with file, sheet or series under [signals.{name}]."
                )
                break


def early_end_notes(archives: Sequence[Archive]) -> Iterator[str]:
    """Warn of a signal that is recorded only when it changes, and whose export ends well before the others."""
    stream = Stream(archives)
    for name, hold in stream.holds.items():
        if stream.first <= hold.until < stream.last - HOLDS_BEFORE_STALE * hold.every:
            yield f"The export of {name} ends at {iso(hold.until)}, before the others. Its value is not held beyond."


def archive_lines(found: ArchiveFindings) -> Iterator[str]:
    """The full description of an archive, for ``twin check``."""
    period = f"{found.first} to {found.last}" if found.first else "no readings"
    times = f"; times in {_first_names(found.time_columns)}, zone {found.timezone}" if found.time_columns else ""
    yield f"{found.path}: {period} " + (f"({'; '.join(found.shapes)}{times})" if found.shapes else "")
    for name, signal in found.signals.items():
        extent = "" if signal.lowest is None else f", {signal.lowest:g} to {signal.highest:g} {signal.unit}"
        counts = {**signal.qualities, "empty cells": signal.skipped.get("", 0)}
        others = "".join(f", {count} {kind}" for kind, count in counts.items() if count and kind != "good")
        yield f"  {name}: {signal.readings} readings{extent}{others}"
    yield from (f"  {line}" for line in warning_lines(found))
    yield from (f"  {line}" for line in repeat_lines(found.repeats, found.conflicts))
    if found.marks:
        yield f"  Operators' marks: {found.marks}"
    if found.outside_window:
        yield f"  Outside the time asked for: {found.outside_window} readings"
    if found.absent_signals:
        yield f"  No column for: {', '.join(found.absent_signals)}"
    if found.unused_columns:
        yield f"  Columns not used: {_first_names(found.unused_columns, 60)}"
    if found.unused_tags:
        yield f"  Tags not used, with {sum(found.unused_tags.values())} rows: {_first_names(found.unused_tags, 60)}"


def _first_names(names: Iterable[str], most: int = 5) -> str:
    """The first few names in quotes, and a count of the rest."""
    quoted = list(map(repr, names))
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def repeat_lines(same: int, conflicting: int) -> Iterator[str]:
    if same:
        yield f"{same} readings appear twice and were used once."
    if conflicting:
        yield f"{conflicting} readings repeat a signal and time with another value; the first was kept."


def warning_lines(found: ArchiveFindings) -> Iterator[str]:
    """What was skipped or assumed in reading an archive. Every command that reads one prints these."""
    for name, signal in found.signals.items():
        not_numbers = {cell: count for cell, count in signal.skipped.items() if cell}
        if not_numbers:
            examples = [f"{count} × {cell[:30]!r}" for cell, count in not_numbers.items()][:5]
            total = sum(not_numbers.values())
            yield f"{name}: {total} cells are not numbers and were skipped ({', '.join(examples)})."
        if bad := signal.qualities.get("bad"):
            by = f" Its flags are in the column {signal.marked_bad_by!r}." if signal.marked_bad_by else ""
            yield f"{name}: the source marks {bad} of {signal.readings} readings as bad.{by}"
        yield from signal.notes
    yield from found.notes
    if found.longest_gap_days > LONG_GAP_DAYS:
        yield f"There is a gap of {found.longest_gap_days:.0f} days. Is a date mistyped?"
    if found.undated_lines:
        yield f"Lines without a time were skipped: {found.undated_lines}, the first at {found.first_undated}."
    if found.autumn_guesses:
        yield (
            f"{found.autumn_guesses} readings lie in the hour that repeats when summer time ends, and the order of the"
            " rows does not show which of the two is meant. The first occurrence of each time is taken as summer time."
        )
    if found.unused_tables:
        yield f"None of the signals is in {_first_names(found.unused_tables)}."
