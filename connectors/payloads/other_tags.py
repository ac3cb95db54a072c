"""What arrives on the topic of a signal that is silent. A wrong tag looks like a dead sensor until that is known."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from connectors.payloads.paths import path_text
from connectors.payloads.wires import Wire, join_tag

# These bounds are assumptions. They keep an alarm readable, and the work for each message small.
NAMED = 5  # tags in a note
LONGEST_TAG = 80  # characters
REMEMBERED = 5_000  # tags for each signal that need not be compared again
SHOWN_FOR = 3_600.0  # seconds after the last such message, or the signal's stale_after if that is longer


@dataclass
class _Sighting:
    last_seen: float
    nearest: list[str] = field(default_factory=list)
    compared: set[str] = field(default_factory=set)


class OtherTags:
    def __init__(self, wires: Sequence[Wire]) -> None:
        self._wires = {wire.signal: wire for wire in wires}
        self._found_at: dict[str, float] = {}
        self._sightings: dict[str, _Sighting] = {}

    def found(self, signal: str, now: float) -> None:
        """A message has held the signal's tag, whether or not its value was of use."""
        self._found_at[signal] = now
        self._sightings.pop(signal, None)

    def silent(self, wires: Iterable[Wire], now: float) -> list[Wire]:
        """Those that are halfway to being stale, so that the tags are known by the time of the alarm."""
        return [
            wire
            for wire in wires
            if not wire.occasional and now - self._found_at.get(wire.signal, -math.inf) > wire.stale_after / 2
        ]

    def saw(self, wires: Iterable[Wire], tags: set[str], now: float) -> None:
        """A message on the topic of these signals has held tags that no signal uses."""
        for wire in self.silent(wires, now) if tags else ():
            sighting = self._sightings.setdefault(wire.signal, _Sighting(now))
            sighting.last_seen = now
            room = REMEMBERED - len(sighting.compared)
            new = list(islice(tags - sighting.compared, room))
            sighting.compared.update(new)
            if len(new) == room:  # among so many, only a tag that contains the wanted one is worth a look
                new += [tag for tag in tags if wire.tag.casefold() in tag.casefold()][:NAMED]
            if new:
                sighting.nearest = nearest(wire, {*sighting.nearest, *new}, NAMED)

    def notes(self, now: float) -> dict[str, str]:
        """For each silent signal that has seen other tags, a sentence that names them."""
        notes = {}
        for signal, sighting in list(self._sightings.items()):
            wire = self._wires[signal]
            if now - sighting.last_seen > max(SHOWN_FOR, wire.stale_after):
                del self._sightings[signal]
                continue
            listed = ", ".join(repr(_shortened(tag)) for tag in sighting.nearest)
            more = " and more" if len(sighting.compared) > NAMED else ""
            notes[signal] = (
                f"Messages arrive on {wire.topic} without {_wanted(wire)!r}; they hold {listed}{more}."
                " Compare the plant file with what twin check --mqtt shows."
            )
        return notes


def nearest(wire: Wire, tags: Iterable[str], most: int) -> list[str]:
    """The tags that are most like the signal's, the nearest first."""
    wanted = _wanted(wire).casefold()
    return heapq.nsmallest(most, tags, key=partial(_distance, wanted, _letter_pairs(wanted)))


def _wanted(wire: Wire) -> str:
    by_path = wire.value_path and not wire.tag_picks
    return join_tag(path_text(wire.value_path) if by_path else wire.tag, wire.labels)


def _distance(wanted: str, wanted_pairs: set[str], tag: str) -> tuple[bool, float, str]:
    """A tag that contains the wanted one comes first. Then the share of common pairs of letters counts (Jaccard)."""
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
