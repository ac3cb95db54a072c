"""The signals that listen to a topic, and what one message holds for them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from connectors.payloads import naming
from connectors.payloads.limits import check_entries
from connectors.payloads.samples import Entries, Sample
from connectors.payloads.selection import Mismatch, StatedPaths, mismatch
from connectors.payloads.topics import has_wildcard
from connectors.payloads.wires import Wire, join_tag


class Audience:
    """The signals that listen to one topic."""

    def __init__(self, wires: Sequence[Wire]) -> None:
        self.wires = wires
        untagged = [wire for wire in wires if wire.takes_untagged]
        untagged = [wire for wire in untagged if not has_wildcard(wire.topic)] or untagged
        self.alone = untagged[0] if len(untagged) == 1 else None
        self.by_path = [wire for wire in wires if wire.value_path]
        self.by_position = [wire for wire in self.by_path if not isinstance(wire.value_path[0], str)]
        self.by_tag: dict[str, list[Wire]] = {}
        self._by_first_key: dict[str, list[Wire]] = {}
        for wire in wires:
            self.by_tag.setdefault(wire.tag, []).append(wire)
            for key in () if wire.value_path else {wire.tag, wire.tag.split(".")[0]}:
                self._by_first_key.setdefault(key, []).append(wire)

    @cached_property
    def by_key(self) -> Audience:
        """Those that read a JSON list entry by entry. The paths of the others start at the list itself."""
        return Audience([wire for wire in self.wires if wire not in self.by_position])

    def concerned(self, document: object) -> list[Wire]:
        """Those that free JSON may be for. Of a long list of entries, each concerns only a few."""
        keys = [*naming.entry_names(document), *document] if isinstance(document, dict) else []
        keyed = [wire for key in keys for wire in self._by_first_key.get(key, ())]
        return list({wire.signal: wire for wire in (self.alone, *self.by_path, *keyed) if wire}.values())


@dataclass
class Findings:
    """What one message holds. ``unused`` gathers the tags that no signal wants, unless it is None."""

    unused: set[str] | None
    samples: list[tuple[Wire, Sample]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    entries: int = 0
    _paths: dict[str, StatedPaths] = field(default_factory=dict)

    def sort(self, entries: Entries, audience: Audience, but: Iterable[Wire] = ()) -> None:
        """Give the entries of a known shape to the signals with their tags, ``but`` for those that follow a path."""
        left_out = {wire.signal for wire in but}
        for entry in entries:
            self.count()
            if isinstance(entry, str):
                self.problems.append(entry)
                continue
            wires = audience.by_tag.get(entry.tag, ())
            if not wires and self.unused is None:
                continue
            refusals = [self._take(wire, entry) for wire in wires if wire.signal not in left_out]
            if len(refusals) == len(wires) and all(refusals):
                self._pass_over(join_tag(entry.tag, entry.labels) if entry.labels or not wires else "", refusals)

    def offer(self, offers: Sequence[tuple[Wire, Sample]]) -> None:
        """Give each signal those of its samples that its tag and its filters pick."""
        refusals: dict[object, list[Mismatch | None]] = {}
        for wire, sample in offers:
            place = sample.place
            whereabouts = (place.keys, place.positions) if place else None
            refusals.setdefault(whereabouts, []).append(self._take(wire, sample))
        for of_one_value in refusals.values():
            if all(of_one_value):
                self._pass_over("", of_one_value)

    def count(self) -> None:
        self.entries += 1
        check_entries(self.entries)

    def _take(self, wire: Wire, sample: Sample) -> Mismatch | None:
        if other := mismatch(sample, wire):
            return Mismatch(other.tag, other.problem and f"{wire.signal}: {other.problem}")
        if wire.time_path or wire.quality_path or wire.unit_path:
            if wire.signal not in self._paths:
                self._paths[wire.signal] = StatedPaths(wire)
            sample = self._paths[wire.signal].apply(sample)
        self.samples.append((wire, sample))
        return None

    def _pass_over(self, tag: str, refusals: Sequence[Mismatch | None]) -> None:
        """No signal has taken a value. Without a ``tag`` of its own, it is known by what their filters found."""
        mismatches = [other for other in refusals if other]
        self.problems += [other.problem for other in mismatches if other.problem]
        if self.unused is not None:
            self.unused.update([tag] if tag else [other.tag for other in mismatches])
