"""The signals that subscribe to a topic, and the samples that one message holds for them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from connectors.payloads import naming
from connectors.payloads.limits import check_entries
from connectors.payloads.samples import Entries, Sample
from connectors.payloads.selection import ConfiguredPaths, Mismatch, mismatch
from connectors.payloads.tag_mapping import TagMapping, join_tag
from connectors.payloads.topics import has_wildcard


class Subscribers:
    """The signals that subscribe to one topic, indexed by how each finds its value."""

    def __init__(self, mappings: Sequence[TagMapping]) -> None:
        self.mappings = mappings
        untagged = [mapping for mapping in mappings if mapping.takes_untagged]
        on_exact_topic = [mapping for mapping in untagged if not has_wildcard(mapping.topic)]
        owners = on_exact_topic or untagged
        # The signal that gets a value without a tag, unless that is ambiguous.
        self.untagged_owner = owners[0] if len(owners) == 1 else None
        self.by_path = [mapping for mapping in mappings if mapping.value_path]
        # Their paths start with a step into a list, such as [0].
        self.by_position = [mapping for mapping in self.by_path if not isinstance(mapping.value_path[0], str)]
        self.by_tag: dict[str, list[TagMapping]] = {}
        self._by_first_key: dict[str, list[TagMapping]] = {}
        for mapping in mappings:
            self.by_tag.setdefault(mapping.tag, []).append(mapping)
            if not mapping.value_path:
                for key in {mapping.tag, mapping.tag.split(".")[0]}:
                    self._by_first_key.setdefault(key, []).append(mapping)

    @cached_property
    def by_key(self) -> Subscribers:
        """The signals that read a JSON list entry by entry. The paths of the others start at the list itself."""
        return Subscribers([mapping for mapping in self.mappings if mapping not in self.by_position])

    def candidates(self, document: object) -> list[TagMapping]:
        """The signals that a free-form JSON document may be for. This saves trying every signal on every entry."""
        keys = [*naming.entry_names(document), *document] if isinstance(document, dict) else []
        named = [mapping for key in keys for mapping in self._by_first_key.get(key, ())]
        unique = {mapping.signal: mapping for mapping in (self.untagged_owner, *self.by_path, *named) if mapping}
        return list(unique.values())


@dataclass
class MessageContents:
    """Collects the samples and the problems of one message while it is decoded.

    ``unused`` collects the tags that no signal uses. It is None when they are not needed, which is faster.
    """

    unused: set[str] | None
    samples: list[tuple[TagMapping, Sample]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    entries: int = 0
    _paths: dict[str, ConfiguredPaths] = field(default_factory=dict)

    def add_by_tag(self, entries: Entries, subscribers: Subscribers, excluded: Iterable[TagMapping] = ()) -> None:
        """Assign the entries of a known format to the signals with their tags, except the ``excluded`` signals."""
        left_out = {mapping.signal for mapping in excluded}
        for entry in entries:
            self.count_entry()
            if isinstance(entry, str):
                self.problems.append(entry)
                continue
            mappings = subscribers.by_tag.get(entry.tag, ())
            if not mappings and self.unused is None:
                continue
            mismatches = [self._take(mapping, entry) for mapping in mappings if mapping.signal not in left_out]
            if len(mismatches) == len(mappings) and all(mismatches):
                tag = join_tag(entry.tag, entry.labels) if entry.labels or not mappings else ""
                self._note_unused(tag, mismatches)

    def add_candidates(self, candidates: Sequence[tuple[TagMapping, Sample]]) -> None:
        """Assign each sample to the signal that it is paired with, if it matches that signal's tag and filters."""
        by_location: dict[object, list[Mismatch | None]] = {}
        for mapping, sample in candidates:
            place = sample.place
            location = (place.keys, place.positions) if place else None
            by_location.setdefault(location, []).append(self._take(mapping, sample))
        for mismatches in by_location.values():
            if all(mismatches):
                self._note_unused("", mismatches)

    def count_entry(self) -> None:
        self.entries += 1
        check_entries(self.entries)

    def _take(self, mapping: TagMapping, sample: Sample) -> Mismatch | None:
        """Add the sample if it is this signal's. Otherwise return why it is not."""
        if other := mismatch(sample, mapping):
            return Mismatch(other.tag, other.problem and f"{mapping.signal}: {other.problem}")
        if mapping.time_path or mapping.quality_path or mapping.unit_path:
            if mapping.signal not in self._paths:
                self._paths[mapping.signal] = ConfiguredPaths(mapping)
            sample = self._paths[mapping.signal].apply(sample)
        self.samples.append((mapping, sample))
        return None

    def _note_unused(self, tag: str, mismatches: Sequence[Mismatch | None]) -> None:
        """Record a value that no signal took: by ``tag``, or if that is empty, by the tags that would have matched."""
        found = [other for other in mismatches if other]
        self.problems += [other.problem for other in found if other.problem]
        if self.unused is not None:
            self.unused.update([tag] if tag else [other.tag for other in found])
