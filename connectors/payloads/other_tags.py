"""Records which other tags arrive on the topic of a signal that gets no readings.

A misspelt tag looks just like a dead sensor. The stale-input alarm therefore lists the most similar tags that do
arrive.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from connectors.payloads.paths import path_text
from connectors.payloads.tag_mapping import TagMapping, join_tag

# These bounds are assumptions. They keep an alarm readable, and the work for each message small.
TAGS_SHOWN = 5  # in one note
LONGEST_TAG = 80  # characters shown of a tag
MAX_COMPARED = 5_000  # tags remembered for each signal, so that they need not be compared again
NOTE_LIFETIME = 3_600.0  # seconds after the last such message, or the signal's stale_after if that is longer


@dataclass
class _SeenTags:
    last_seen: float
    nearest: list[str] = field(default_factory=list)
    compared: set[str] = field(default_factory=set)


class OtherTags:
    def __init__(self, mappings: Sequence[TagMapping]) -> None:
        self._mappings = {mapping.signal: mapping for mapping in mappings}
        self._found_at: dict[str, float] = {}
        self._seen: dict[str, _SeenTags] = {}

    def note_found(self, signal: str, now: float) -> None:
        """Record that a message held the signal's tag, whether or not its value was usable."""
        self._found_at[signal] = now
        self._seen.pop(signal, None)

    def silent(self, mappings: Iterable[TagMapping], now: float) -> list[TagMapping]:
        """The signals that are at least halfway to being stale. Starting early has the tags ready for the alarm."""
        return [
            mapping
            for mapping in mappings
            if not mapping.occasional and now - self._found_at.get(mapping.signal, -math.inf) > mapping.stale_after / 2
        ]

    def note_unused(self, mappings: Iterable[TagMapping], tags: set[str], now: float) -> None:
        """Record that a message on the topic of these signals held ``tags`` that no signal uses."""
        if not tags:
            return
        for mapping in self.silent(mappings, now):
            seen = self._seen.setdefault(mapping.signal, _SeenTags(now))
            seen.last_seen = now
            room = MAX_COMPARED - len(seen.compared)
            new = list(islice(tags - seen.compared, room))
            seen.compared.update(new)
            if len(new) == room:  # past the limit, only tags that contain the wanted one are compared
                new += [tag for tag in tags if mapping.tag.casefold() in tag.casefold()][:TAGS_SHOWN]
            if new:
                seen.nearest = nearest(mapping, {*seen.nearest, *new}, TAGS_SHOWN)

    def notes(self, now: float) -> dict[str, str]:
        """For each silent signal that has seen other tags, a sentence that names them."""
        notes = {}
        for signal, seen in list(self._seen.items()):
            mapping = self._mappings[signal]
            if now - seen.last_seen > max(NOTE_LIFETIME, mapping.stale_after):
                del self._seen[signal]
                continue
            listed = ", ".join(repr(_shortened(tag)) for tag in seen.nearest)
            more = " and more" if len(seen.compared) > TAGS_SHOWN else ""
            notes[signal] = (
                f"Messages arrive on {mapping.topic} without {_wanted(mapping)!r}; they hold {listed}{more}."
                " Compare the plant file with what twin check --mqtt shows."
            )
        return notes


def nearest(mapping: TagMapping, tags: Iterable[str], most: int) -> list[str]:
    """The tags that are most like the signal's, the nearest first."""
    wanted = _wanted(mapping).casefold()
    return heapq.nsmallest(most, tags, key=partial(_distance, wanted, _letter_pairs(wanted)))


def _wanted(mapping: TagMapping) -> str:
    by_path = mapping.value_path and not mapping.tag_picks
    return join_tag(path_text(mapping.value_path) if by_path else mapping.tag, mapping.labels)


def _distance(wanted: str, wanted_pairs: set[str], tag: str) -> tuple[bool, float, str]:
    """A sort key: tags that contain the wanted one come first, then by the Jaccard similarity of their bigrams."""
    folded = tag[: 4 * LONGEST_TAG].casefold()
    pairs = _letter_pairs(folded)
    return wanted not in folded, -len(pairs & wanted_pairs) / len(pairs | wanted_pairs), tag


def _letter_pairs(text: str) -> set[str]:
    padded = f" {text} "
    return {padded[start : start + 2] for start in range(len(padded) - 1)}


def _shortened(tag: str) -> str:
    """Tags of one PLC differ at their ends, so the middle is left out."""
    half = LONGEST_TAG // 2
    return tag if len(tag) <= LONGEST_TAG else f"{tag[: half - 1]}…{tag[-half:]}"
