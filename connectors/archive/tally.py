"""The count of everything in an archive that did not become a plain reading."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

MAX_KINDS = 2_000


def count(counter: Counter[str], text: str, times: int = 1) -> None:
    """The counter stays small however many different texts come."""
    key = text[:200]
    counter[key if key in counter or len(counter) < MAX_KINDS else "(others)"] += times


@dataclass(frozen=True)
class Origin:
    """The tables with one and the same header, named by the first, or one series of InfluxDB."""

    place: str
    first: float
    last: float


@dataclass
class Tally:
    shapes: Counter[str] = field(default_factory=Counter)
    time_columns: Counter[str] = field(default_factory=Counter)
    zones: Counter[str] = field(default_factory=Counter)
    skipped: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by signal found
    unknown_units: dict[str, str] = field(default_factory=dict)
    origins: dict[str, dict[tuple[str, ...], Origin]] = field(default_factory=lambda: defaultdict(dict))
    censored: Counter[str] = field(default_factory=Counter)
    foreign: dict[str, float] = field(
        default_factory=dict
    )  # signals not from the twin's records, and their export's end
    unused_columns: Counter[str] = field(default_factory=Counter)
    unused_tags: Counter[str] = field(default_factory=Counter)
    unused_tables: Counter[str] = field(default_factory=Counter)
    start: str = ""  # the first row of the first unused table
    undated: int = 0
    first_undated: str = ""
    autumn_guesses: int = 0
    outside_window: int = 0
    notes: list[str] = field(default_factory=list)  # how doubts were settled, in whole sentences
    unexplained_flags: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by title
    marked_bad_by: dict[str, str] = field(default_factory=dict)  # the title of a quality column, by signal
    row_units: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by signal
    overruled_units: dict[str, str] = field(default_factory=dict)  # what rows say against a signal's column_unit
    applied_settings: set[str] = field(default_factory=set)  # such as "tag_column" or "signals.nh4.quality_column"
    without_times: list[str] = field(default_factory=list)  # a message for each such table that names a signal
    tags_found_in: dict[str, str] = field(default_factory=dict)  # a wanted tag, by the title of an unused column

    def note(self, sentence: str) -> None:
        if sentence not in self.notes and len(self.notes) < MAX_KINDS:
            self.notes.append(sentence)

    def saw_unit(self, signal: str, unit: str) -> None:
        if len(self.row_units[signal]) < MAX_KINDS:
            self.row_units[signal].add(unit)

    def trace(self, signal: str, key: tuple[str, ...], origin: Origin) -> None:
        origins = self.origins[signal]
        if key in origins or len(origins) < MAX_KINDS:
            before = origins.get(key, origin)
            origins[key] = Origin(before.place, min(before.first, origin.first), max(before.last, origin.last))

    def trace_series(self, signal: str, points: Iterable[tuple[tuple[str, ...], float]]) -> None:
        """Each point is its tags, as ``key=value``, and its time."""
        times = defaultdict(list)
        for tags, time in points:
            times[tags].append(time)
        for tags, own in times.items():
            self.trace(signal, tags, Origin(f"the series {','.join(tags)!r:.200}", min(own), max(own)))
