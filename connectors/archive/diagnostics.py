"""Diagnostics of reading an archive: what was found, skipped or assumed. ``twin check`` reports them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

MAX_ENTRIES = 2_000  # in any one collection, so that a damaged file cannot fill the memory


def count(counter: Counter[str], text: str, times: int = 1) -> None:
    """Add ``times`` to the count of ``text``. Once the counter is full, new texts are counted as "(others)"."""
    key = text[:200]
    counter[key if key in counter or len(counter) < MAX_ENTRIES else "(others)"] += times


@dataclass(frozen=True)
class Origin:
    """Where readings came from, and over which period: tables that share a header, or one series of InfluxDB."""

    place: str  # the first such table, or the series
    first: float
    last: float


@dataclass
class Diagnostics:
    """The diagnostics of one archive. The readers fill them in as they go."""

    # How the tables were understood. Each counter counts tables.
    shapes: Counter[str] = field(default_factory=Counter)  # such as "wide" or "long"
    time_columns: Counter[str] = field(default_factory=Counter)
    zones: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)  # sentences for the user on what was assumed
    applied_settings: set[str] = field(default_factory=set)  # such as "tag_column" or "signals.nh4.quality_column"

    # By signal. ``skipped`` counts the cells without a number, and has an entry for every signal that was found.
    skipped: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    censored: Counter[str] = field(default_factory=Counter)  # values written as a limit, such as "<0.1"
    origins: dict[str, dict[tuple[str, ...], Origin]] = field(default_factory=lambda: defaultdict(dict))
    export_ends: dict[str, float] = field(default_factory=dict)  # the last time, unless the twin wrote the archive
    marked_bad_by: dict[str, str] = field(default_factory=dict)  # the title of the quality column
    unknown_units: dict[str, str] = field(default_factory=dict)
    row_units: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # units stated in the rows
    overruled_units: dict[str, str] = field(default_factory=dict)  # the rows' unit, where column_unit overrode it

    # What was not used.
    unused_columns: Counter[str] = field(default_factory=Counter)
    unused_tags: Counter[str] = field(default_factory=Counter)
    unused_tables: Counter[str] = field(default_factory=Counter)
    start: str = ""  # the first row of the first unused table
    without_times: list[str] = field(default_factory=list)  # a message for each table with a signal but no times
    tags_found_in: dict[str, str] = field(default_factory=dict)  # a wanted tag, by the title of an unused column
    # Quality flags that were not understood, by the title of their column.
    unexplained_flags: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    # Problems with times.
    undated: int = 0  # rows without a valid time
    first_undated: str = ""  # the file and line of the first
    autumn_guesses: int = 0  # readings in the repeated hour at the end of summer time whose order was guessed
    outside_window: int = 0  # readings outside the period that was asked for

    def note(self, sentence: str) -> None:
        if sentence not in self.notes and len(self.notes) < MAX_ENTRIES:
            self.notes.append(sentence)

    def note_unit(self, signal: str, unit: str) -> None:
        if len(self.row_units[signal]) < MAX_ENTRIES:
            self.row_units[signal].add(unit)

    def note_origin(self, signal: str, key: tuple[str, ...], origin: Origin) -> None:
        """Record a source of the signal, or extend its period. ``key`` is a header's titles or a series' tags."""
        origins = self.origins[signal]
        if key in origins or len(origins) < MAX_ENTRIES:
            before = origins.get(key, origin)
            origins[key] = Origin(before.place, min(before.first, origin.first), max(before.last, origin.last))

    def note_series(self, signal: str, points: Iterable[tuple[tuple[str, ...], float]]) -> None:
        """Record which InfluxDB series the points came from. A point is its tags, as ``key=value``, and its time."""
        times = defaultdict(list)
        for tags, time in points:
            times[tags].append(time)
        for tags, series_times in times.items():
            self.note_origin(
                signal, tags, Origin(f"the series {','.join(tags)!r:.200}", min(series_times), max(series_times))
            )
