"""The count of everything in an archive that did not become a plain reading."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field

MAX_KINDS = 2_000


def count(counter: Counter[str], text: str, times: int = 1) -> None:
    """The counter stays small however many different texts come."""
    key = text[:200]
    counter[key if key in counter or len(counter) < MAX_KINDS else "(others)"] += times


@dataclass(frozen=True)
class Origin:
    """The tables with one and the same header from which a signal came, named by the first."""

    place: str
    first: float
    last: float


@dataclass
class Tally:
    shapes: Counter[str] = field(default_factory=Counter)
    time_columns: Counter[str] = field(default_factory=Counter)
    skipped: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by signal found
    unknown_units: dict[str, str] = field(default_factory=dict)
    origins: dict[str, dict[tuple[str, ...], Origin]] = field(default_factory=lambda: defaultdict(dict))
    censored: Counter[str] = field(default_factory=Counter)
    foreign: set[str] = field(default_factory=set)  # signals from sources other than the twin's own records
    unused_columns: Counter[str] = field(default_factory=Counter)
    unused_tags: Counter[str] = field(default_factory=Counter)
    unused_tables: Counter[str] = field(default_factory=Counter)
    start: str = ""  # the first row of the first unused table
    undated: int = 0
    first_undated: str = ""
    autumn_guesses: int = 0
    outside_window: int = 0
