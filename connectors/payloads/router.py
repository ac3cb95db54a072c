"""Finds the signals in each message."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from connectors.errors import InputError
from connectors.mqtt.client import Message
from connectors.payloads import sparkplug_codec
from connectors.payloads.batches import by_signal, read_batch
from connectors.payloads.findings import Audience, Findings
from connectors.payloads.limits import check_size
from connectors.payloads.native import decode_quickly
from connectors.payloads.other_tags import OtherTags
from connectors.payloads.presence import says_online
from connectors.payloads.samples import Sample
from connectors.payloads.sparkplug import Address, Nodes, named_node, topic_of
from connectors.payloads.text import read_text
from connectors.payloads.topics import SPARKPLUG, any_message_type, disjoint, has_wildcard, matches, whole_node
from connectors.payloads.tracks import Origin, Track
from connectors.payloads.wires import Wire
from connectors.records import Reading, Rejection

log = logging.getLogger(__name__)

CACHED_TOPICS = 4_096
REASONS_SHOWN = 3


@dataclass
class Harvest:
    readings: list[Reading] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    requests: list[tuple[str, bytes]] = field(default_factory=list)  # topics and payloads to publish, not retained
    foreign_topics: set[str] = field(default_factory=set)  # that no subscription of this plant file matches
    unused_tags: set[str] | None = None  # gathered only if a set is given
    other_messages: int = 0  # that gave neither a reading nor a rejection, such as those with other tags


@dataclass(frozen=True)
class _Route:
    subscribed: bool
    audience: Audience
    heartbeat_of: list[Track]
    status_of: list[Track]
    sparkplug: Address | None  # if a signal may come from that node


class Router:
    """One thread at a time may use it. It does no I/O and reads no clock.

    Wildcards pass over the topics that start with ``own_topics``, where the twin publishes.
    """

    def __init__(self, wires: Sequence[Wire], own_topics: str) -> None:
        self._wires, self._own_topics = wires, own_topics
        self._tracks = {wire.signal: Track(wire) for wire in wires}
        self._nodes = Nodes()
        self.other_tags = OtherTags(wires)
        self._route = lru_cache(CACHED_TOPICS)(self._find_route)
        self._exact: dict[str, list[Wire]] = {}
        self._patterns: dict[str, list[Wire]] = {}
        for wire in wires:
            topic = any_message_type(wire.topic)
            (self._patterns if has_wildcard(topic) else self._exact).setdefault(topic, []).append(wire)
        self._watched = [
            track for track in self._tracks.values() if track.wire.heartbeat_topic or track.wire.status_topic
        ]
        signs = [topic for wire in wires for topic in (wire.heartbeat_topic, wire.status_topic) if topic]
        self.subscriptions = disjoint([*(whole_node(wire.topic) for wire in wires), *signs])
        self._native = {topic: sharing[0].signal for topic, sharing in self._exact.items() if self._is_native(topic)}
        for wire in wires:
            if wire.rebirth and (node := named_node(wire.topic)):
                self._nodes[node].doubt(0.0)

    def take(self, message: Message, harvest: Harvest) -> None:
        """Add what the message holds. It never raises: what cannot be used becomes a rejection."""
        signal = self._native.get(message.topic)
        if signal and (reading := decode_quickly(signal, message.payload, message.received, message.delayed)):
            harvest.readings.append(reading)
            self.other_tags.found(signal, message.received)
            return
        readings_before = len(harvest.readings)
        try:
            problems = self._read(message, harvest)
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("The decoder failed on a message on %r.", message.topic)
            problems = [str(error) if isinstance(error, InputError) else f"the decoder failed ({error!r:.80})"]
            self._release(message.topic)
        if problems:
            reasons = list(dict.fromkeys(problems))
            more = f"; and {len(reasons) - REASONS_SHOWN} more" * (len(reasons) > REASONS_SHOWN)
            reason = ("; ".join(reasons[:REASONS_SHOWN]) + more).encode(errors="replace").decode()
            harvest.rejections.append(Rejection(message.received, message.topic, message.payload, reason))
        elif len(harvest.readings) == readings_before:
            harvest.other_messages += 1

    def pass_time(self, now: float, listening: bool, harvest: Harvest) -> None:
        """Add what follows from silence. Call it about once a second, when no message is waiting."""
        if not listening:
            self._lose_track(now)
            return
        for track in self._tracks.values():
            harvest.readings += track.repeat(now)
        for node, request in self._nodes.rebirths_due(now):
            if any(wire.rebirth and matches(whole_node(wire.topic), topic_of(node)) for wire in self._wires):
                harvest.requests.append((topic_of(node, kind="NCMD"), request))

    def save(self) -> bytes | None:
        """What must outlive a restart, if that has changed since the last call."""
        return self._nodes.save()

    def restore(self, saved: bytes) -> None:
        self._nodes.restore(saved)

    def _find_route(self, topic: str) -> _Route:
        wires = list(self._exact.get(topic, ()))
        own = topic.startswith(self._own_topics)
        heartbeat_of = [track for track in self._watched if not own and matches(track.wire.heartbeat_topic, topic)]
        status_of = [track for track in self._watched if track.wire.status_topic == topic]
        if not (own or status_of):
            wires += [wire for pattern, group in self._patterns.items() if matches(pattern, topic) for wire in group]
        subscribed = own or bool(wires) or any(matches(pattern, topic) for pattern in self.subscriptions)
        wanted = topic.startswith(SPARKPLUG) and any(matches(whole_node(pattern), topic) for pattern in self._patterns)
        return _Route(subscribed, Audience(wires), heartbeat_of, status_of, Address.of(topic) if wanted else None)

    def _is_native(self, topic: str) -> bool:
        """Whether a native payload on this topic means one reading and nothing more."""
        route = self._route(topic)
        wire, *others = route.audience.wires
        plain = wire.takes_untagged and wire.time_path is None and wire.quality_path is None and wire.tag != "time"
        return plain and not (
            others or wire.labels or wire.unit_path or wire.by_exception or route.heartbeat_of or route.status_of
        )

    def _read(self, message: Message, harvest: Harvest) -> list[str]:
        route = self._route(message.topic)
        if not route.subscribed:
            harvest.foreign_topics.add(message.topic)
            raise InputError("no signal has this topic")
        if not message.payload:  # it only clears a retained message
            self._release(message.topic)
            return []
        silent = self.other_tags.silent(route.audience.wires, message.received)
        findings = Findings(set() if silent or harvest.unused_tags is not None else None)
        self._read_signs(message, route, findings, harvest)
        if route.sparkplug:
            self._read_sparkplug(message, route.sparkplug, findings, harvest)
        elif route.audience.wires and not message.topic.startswith(SPARKPLUG):
            self._read_text(message, route.audience, findings, harvest)
        if findings.unused:
            self.other_tags.saw(silent, findings.unused, message.received)
            if harvest.unused_tags is not None:
                harvest.unused_tags |= findings.unused
        return findings.problems

    def _read_text(self, message: Message, audience: Audience, findings: Findings, harvest: Harvest) -> None:
        check_size(message.payload)
        read_text(message.payload, audience, findings)
        if findings.problems:
            self._release(message.topic)
        if not message.delayed:
            for track in self._tracks_from(message.topic):
                track.hear(message.received)
        findings.problems += self._accept(findings.samples, Origin(message.topic), message, harvest)

    def _read_signs(self, message: Message, route: _Route, findings: Findings, harvest: Harvest) -> None:
        online = says_online(message.payload) if route.status_of or route.heartbeat_of else None
        if route.status_of and online is None:
            findings.problems.append("the status says neither online nor offline")
        for track in route.status_of:
            track.hear(message.received)
            track.online = bool(online)
            if online is False:
                harvest.readings += track.end(message.received)
            elif online is None:
                track.release()
        farewell = online is False and message.payload.strip().lower() not in (b"0", b"false")  # a bit may toggle
        for track in route.heartbeat_of:
            if farewell:
                track.release()
            elif not message.delayed:
                track.hear(message.received)

    def _read_sparkplug(self, message: Message, address: Address, findings: Findings, harvest: Harvest) -> None:
        now, node = message.received, self._nodes[address.node]
        try:
            check_size(message.payload)
            payload = sparkplug_codec.decode(message.payload)
        except InputError:
            node.lose_track(now)
            self._release_node(address.node)
            if address.kind.endswith("BIRTH"):  # the aliases of the birth before may mean other metrics now
                self._nodes.birth(address, sparkplug_codec.Payload(None, None, []))
                node.doubt(now)
            raise
        if address.kind not in ("NBIRTH", "NDEATH") and not node.follows(payload.seq, now):
            self._release_node(address.node)
        topic = topic_of(address.node, address.device)
        if address.kind.endswith("DEATH"):
            self._bury(address, payload, now, harvest)
            return
        if born := address.kind.endswith("BIRTH"):
            self._nodes.birth(address, payload)
            self._release_node(address.node, topic if address.device else None)
        if message.delayed:
            node.doubted_since = now
        findings.sort(node.samples(address.device, payload, now), self._route(topic).audience)
        if findings.problems:
            self._release(topic)
        # A birth would repeat the last grab sample as a new one.
        samples = [(wire, sample) for wire, sample in findings.samples if not (born and wire.occasional)]
        findings.problems += self._accept(samples, Origin(topic, node=address.node), message, harvest, born)
        if not self._route(topic).audience.wires:
            findings.problems.clear()

    def _bury(self, address: Address, payload: sparkplug_codec.Payload, now: float, harvest: Harvest) -> None:
        if (dead := self._nodes.death(address, payload)) is None:
            return
        declared = {
            wire.signal
            for device, birth in dead.items()
            for wire in self._route(topic_of(address.node, device)).audience.wires
            if wire.tag in birth.datatypes
        }
        affected = self._node_tracks(address.node, topic_of(address.node, address.device) if address.device else None)
        affected += [track for signal, track in self._tracks.items() if signal in declared and not track.origin]
        for track in affected:
            harvest.readings += track.end(now)

    def _accept(
        self,
        found: Sequence[tuple[Wire, Sample]],
        source: Origin,
        message: Message,
        harvest: Harvest,
        born: bool = False,
    ) -> list[str]:
        """Add the readings in the message's order, and return why any of its samples makes none."""
        now, problems = message.received, []
        outcomes = {}
        for wire, samples in by_signal(found):
            self.other_tags.found(wire.signal, now)
            if rivals := self._rivals(wire, samples, source, message):
                harvest.readings += self._tracks[wire.signal].end(now)
                problems.append(f"{wire.signal} comes from both {rivals}; narrow its topic or tag to one of them")
            else:
                outcomes[wire.signal] = iter(read_batch(samples, wire, now, message.delayed))
        for wire, sample in found:
            if wire.signal not in outcomes:
                continue
            track, outcome = self._tracks[wire.signal], next(outcomes[wire.signal])
            if isinstance(outcome, str):
                track.release()
                problems.append(f"{wire.signal}: {outcome}")
            elif sample.historical:
                harvest.readings.append(outcome)
            else:
                harvest.readings += track.note(outcome, source, now, not message.delayed, born)
        return problems

    def _rivals(self, wire: Wire, samples: Sequence[Sample], source: Origin, message: Message) -> str:
        """The two origins that claim a signal, within this message or across the recent ones, if two do."""
        track, now = self._tracks[wire.signal], message.received
        past = message.delayed or all(sample.historical for sample in samples)
        first, *others = (Origin(source.topic, sample.labels, source.node, sample.device) for sample in samples)
        rivals = track.contest(first, now, past)
        if rival := next((other for other in others if other.differs_from(first)), None):
            return track.contest(rival, now, past) or f"{first} and {rival}"
        return rivals

    def _tracks_from(self, topic: str) -> list[Track]:
        tracks = (self._tracks[wire.signal] for wire in self._route(topic).audience.wires)
        return [track for track in tracks if track.origin and track.origin.topic == topic]

    def _node_tracks(self, node: str, device_topic: str | None) -> list[Track]:
        if device_topic:
            return self._tracks_from(device_topic)
        return [track for track in self._tracks.values() if track.origin and track.origin.node == node]

    def _release(self, topic: str) -> None:
        """A message that was not understood may have held a change."""
        for track in self._tracks_from(topic):
            track.release()

    def _release_node(self, node: str, device_topic: str | None = None) -> None:
        for track in self._node_tracks(node, device_topic):
            track.release()

    def _lose_track(self, now: float) -> None:
        """While the twin was not listening, any value may have changed and any source may have died."""
        self._nodes.lose_track(now)
        for track in self._tracks.values():
            track.release()
            track.online = False
