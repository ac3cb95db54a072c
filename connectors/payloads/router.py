"""Turns MQTT messages into readings and rejections. The package's docstring outlines the steps."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from connectors.errors import InputError
from connectors.mqtt.client import Message
from connectors.payloads import sparkplug_codec
from connectors.payloads.batches import by_signal, read_batch
from connectors.payloads.contents import MessageContents, Subscribers
from connectors.payloads.limits import check_size
from connectors.payloads.native import decode_quickly
from connectors.payloads.online_status import parse_online_status
from connectors.payloads.other_tags import OtherTags
from connectors.payloads.samples import Sample
from connectors.payloads.signal_state import Origin, SignalState
from connectors.payloads.sparkplug import Address, Nodes, named_node, topic_of
from connectors.payloads.tag_mapping import TagMapping
from connectors.payloads.text import read_text
from connectors.payloads.topics import SPARKPLUG, any_message_type, disjoint, has_wildcard, matches, whole_node
from connectors.records import Reading, Rejection

log = logging.getLogger(__name__)

CACHED_TOPICS = 4_096  # topics whose routes are remembered
REASONS_SHOWN = 3  # in one rejection


@dataclass
class RouterOutput:
    """What the router has produced. The caller passes one in, and may collect many messages in it."""

    readings: list[Reading] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    requests: list[tuple[str, bytes]] = field(default_factory=list)  # topics and payloads to publish, not retained
    foreign_topics: set[str] = field(default_factory=set)  # topics that this plant file does not subscribe to
    unused_tags: set[str] | None = None  # collected only if a set is given
    other_messages: int = 0  # those that gave neither a reading nor a rejection, for example with only other tags


@dataclass(frozen=True)
class _Route:
    """What one topic means to the twin."""

    subscribed: bool
    subscribers: Subscribers
    heartbeat_of: list[SignalState]  # the signals whose heartbeat_topic this is
    status_of: list[SignalState]  # the signals whose status_topic this is
    sparkplug: Address | None  # set if a signal may come from that Sparkplug node


class Router:
    """Finds the signals in each message. It does no I/O, reads no clock, and is not thread-safe.

    Wildcard subscriptions ignore the topics that start with ``own_topics``, where the twin itself publishes.
    """

    def __init__(self, mappings: Sequence[TagMapping], own_topics: str) -> None:
        self._mappings = mappings
        self._own_topics = own_topics
        self._states = {mapping.signal: SignalState(mapping) for mapping in mappings}
        self._nodes = Nodes()
        self.other_tags = OtherTags(mappings)
        self._route = lru_cache(CACHED_TOPICS)(self._find_route)
        self._exact: dict[str, list[TagMapping]] = {}
        self._patterns: dict[str, list[TagMapping]] = {}
        for mapping in mappings:
            topic = any_message_type(mapping.topic)
            index = self._patterns if has_wildcard(topic) else self._exact
            index.setdefault(topic, []).append(mapping)
        self._with_liveness_topics = [
            state for state in self._states.values() if state.mapping.heartbeat_topic or state.mapping.status_topic
        ]
        liveness_topics = [
            topic for mapping in mappings for topic in (mapping.heartbeat_topic, mapping.status_topic) if topic
        ]
        self.subscriptions = disjoint([*(whole_node(mapping.topic) for mapping in mappings), *liveness_topics])
        self._native = {topic: sharing[0].signal for topic, sharing in self._exact.items() if self._is_native(topic)}
        for mapping in mappings:
            node = named_node(mapping.topic)
            if mapping.rebirth and node:
                self._nodes[node].need_birth(0.0)

    def take(self, message: Message, output: RouterOutput) -> None:
        """Decode a message into ``output``. This never raises: what cannot be used becomes a rejection."""
        signal = self._native.get(message.topic)
        if signal and (reading := decode_quickly(signal, message.payload, message.received, message.delayed)):
            output.readings.append(reading)
            self.other_tags.note_found(signal, message.received)
            return
        readings_before = len(output.readings)
        try:
            problems = self._read(message, output)
        except InputError as error:
            problems = [str(error)]
            self._stop_holding(message.topic)
        except Exception as error:
            log.exception("The decoder failed on a message on %r.", message.topic)
            problems = [f"the decoder failed ({error!r:.80})"]
            self._stop_holding(message.topic)
        if problems:
            output.rejections.append(Rejection(message.received, message.topic, message.payload, _summary(problems)))
        elif len(output.readings) == readings_before:
            output.other_messages += 1

    def pass_time(self, now: float, listening: bool, output: RouterOutput) -> None:
        """Add the held readings and the Sparkplug rebirth requests that are due.

        Call this about once a second, when no message is waiting. ``listening`` says whether the broker is connected.
        """
        if not listening:
            self._handle_outage(now)
            return
        for state in self._states.values():
            output.readings += state.held_readings(now)
        for node, request in self._nodes.rebirths_due(now):
            if self._may_request_rebirth(node):
                output.requests.append((topic_of(node, kind="NCMD"), request))

    def save(self) -> bytes | None:
        """The state that must survive a restart, or None if it has not changed since the last call."""
        return self._nodes.save()

    def restore(self, saved: bytes) -> None:
        self._nodes.restore(saved)

    def _may_request_rebirth(self, node: str) -> bool:
        topic = topic_of(node)
        return any(mapping.rebirth and matches(whole_node(mapping.topic), topic) for mapping in self._mappings)

    def _find_route(self, topic: str) -> _Route:
        mappings = list(self._exact.get(topic, ()))
        own = topic.startswith(self._own_topics)
        heartbeat_of = [
            state for state in self._with_liveness_topics if not own and matches(state.mapping.heartbeat_topic, topic)
        ]
        status_of = [state for state in self._with_liveness_topics if state.mapping.status_topic == topic]
        if not (own or status_of):
            for pattern, group in self._patterns.items():
                if matches(pattern, topic):
                    mappings += group
        subscribed = own or bool(mappings) or any(matches(pattern, topic) for pattern in self.subscriptions)
        wanted = topic.startswith(SPARKPLUG) and any(matches(whole_node(pattern), topic) for pattern in self._patterns)
        return _Route(subscribed, Subscribers(mappings), heartbeat_of, status_of, Address.of(topic) if wanted else None)

    def _is_native(self, topic: str) -> bool:
        """Whether the fast path may be used: a native payload on this topic gives one reading and nothing else."""
        route = self._route(topic)
        mapping, *others = route.subscribers.mappings
        if others or route.heartbeat_of or route.status_of:
            return False
        if mapping.time_path is not None or mapping.quality_path is not None or mapping.unit_path:
            return False
        return mapping.takes_untagged and mapping.tag != "time" and not (mapping.labels or mapping.by_exception)

    def _read(self, message: Message, output: RouterOutput) -> list[str]:
        """Add the message's readings to ``output``, and return its problems."""
        route = self._route(message.topic)
        if not route.subscribed:
            output.foreign_topics.add(message.topic)
            raise InputError("no signal has this topic")
        if not message.payload:  # it only clears a retained message
            self._stop_holding(message.topic)
            return []
        silent = self.other_tags.silent(route.subscribers.mappings, message.received)
        wants_unused_tags = bool(silent) or output.unused_tags is not None
        contents = MessageContents(unused=set() if wants_unused_tags else None)
        self._read_liveness(message, route, contents, output)
        if route.sparkplug:
            self._read_sparkplug(message, route.sparkplug, contents, output)
        elif route.subscribers.mappings and not message.topic.startswith(SPARKPLUG):
            self._read_text(message, route.subscribers, contents, output)
        if contents.unused:
            self.other_tags.note_unused(silent, contents.unused, message.received)
            if output.unused_tags is not None:
                output.unused_tags |= contents.unused
        return contents.problems

    def _read_text(
        self, message: Message, subscribers: Subscribers, contents: MessageContents, output: RouterOutput
    ) -> None:
        check_size(message.payload)
        read_text(message.payload, subscribers, contents)
        if contents.problems:
            self._stop_holding(message.topic)
        if not message.delayed:
            for state in self._states_from(message.topic):
                state.note_alive(message.received)
        contents.problems += self._accept(contents.samples, Origin(message.topic), message, output)

    def _read_liveness(self, message: Message, route: _Route, contents: MessageContents, output: RouterOutput) -> None:
        """Update the signals for which this is a status or heartbeat message."""
        online = parse_online_status(message.payload) if route.status_of or route.heartbeat_of else None
        if route.status_of and online is None:
            contents.problems.append("the status says neither online nor offline")
        for state in route.status_of:
            state.note_alive(message.received)
            state.online = bool(online)
            if online is False:
                output.readings += state.mark_missing(message.received)
            elif online is None:
                state.stop_holding()
        # A heartbeat may be a toggling bit, so 0 and false do not mean offline there.
        says_offline = online is False and message.payload.strip().lower() not in (b"0", b"false")
        for state in route.heartbeat_of:
            if says_offline:
                state.stop_holding()
            elif not message.delayed:
                state.note_alive(message.received)

    def _read_sparkplug(
        self, message: Message, address: Address, contents: MessageContents, output: RouterOutput
    ) -> None:
        now = message.received
        node = self._nodes[address.node]
        try:
            check_size(message.payload)
            payload = sparkplug_codec.decode(message.payload)
        except InputError:
            node.note_gap(now)
            self._stop_holding_node(address.node)
            if address.kind.endswith("BIRTH"):  # the previous birth's aliases may now mean other metrics
                self._nodes.birth(address, sparkplug_codec.Payload(None, None, []))
                node.need_birth(now)
            raise
        if address.kind not in ("NBIRTH", "NDEATH") and not node.check_sequence(payload.seq, now):
            self._stop_holding_node(address.node)
        topic = topic_of(address.node, address.device)
        if address.kind.endswith("DEATH"):
            self._handle_death(address, payload, now, output)
            return
        is_birth = address.kind.endswith("BIRTH")
        if is_birth:
            self._nodes.birth(address, payload)
            self._stop_holding_node(address.node, topic if address.device else None)
        if message.delayed:
            node.birth_needed_since = now
        contents.add_by_tag(node.samples(address.device, payload, now), self._route(topic).subscribers)
        if contents.problems:
            self._stop_holding(topic)
        # A birth would repeat the last grab sample as a new one.
        samples = [(mapping, sample) for mapping, sample in contents.samples if not (is_birth and mapping.occasional)]
        contents.problems += self._accept(samples, Origin(topic, node=address.node), message, output, is_birth)
        if not self._route(topic).subscribers.mappings:
            contents.problems.clear()

    def _handle_death(
        self, address: Address, payload: sparkplug_codec.Payload, now: float, output: RouterOutput
    ) -> None:
        """Mark the signals of a dead node or device as missing, including those that have had no reading yet."""
        dead = self._nodes.death(address, payload)
        if dead is None:
            return
        declared = {
            mapping.signal
            for device, birth in dead.items()
            for mapping in self._route(topic_of(address.node, device)).subscribers.mappings
            if mapping.tag in birth.datatypes
        }
        device_topic = topic_of(address.node, address.device) if address.device else None
        affected = self._node_states(address.node, device_topic)
        affected += [state for signal, state in self._states.items() if signal in declared and not state.origin]
        for state in affected:
            output.readings += state.mark_missing(now)

    def _accept(
        self,
        found: Sequence[tuple[TagMapping, Sample]],
        source: Origin,
        message: Message,
        output: RouterOutput,
        is_birth: bool = False,
    ) -> list[str]:
        """Add the samples' readings in the message's order, and return the reasons for those that are rejected."""
        now = message.received
        problems = []
        outcomes = {}
        for mapping, samples in by_signal(found):
            self.other_tags.note_found(mapping.signal, now)
            conflict = self._competing_origins(mapping, samples, source, message)
            if conflict:
                output.readings += self._states[mapping.signal].mark_missing(now)
                problems.append(f"{mapping.signal} comes from both {conflict}; narrow its topic or tag to one of them")
            else:
                outcomes[mapping.signal] = iter(read_batch(samples, mapping, now, message.delayed))
        for mapping, sample in found:
            if mapping.signal not in outcomes:
                continue
            state = self._states[mapping.signal]
            outcome = next(outcomes[mapping.signal])
            if isinstance(outcome, str):
                state.stop_holding()
                problems.append(f"{mapping.signal}: {outcome}")
            elif sample.historical:
                output.readings.append(outcome)
            else:
                output.readings += state.accept(outcome, source, now, not message.delayed, is_birth)
        return problems

    def _competing_origins(
        self, mapping: TagMapping, samples: Sequence[Sample], source: Origin, message: Message
    ) -> str:
        """Name two origins that both feed the signal, in this message or in recent ones. Empty if there is only one."""
        state = self._states[mapping.signal]
        now = message.received
        past = message.delayed or all(sample.historical for sample in samples)
        first, *others = (Origin(source.topic, sample.labels, source.node, sample.device) for sample in samples)
        conflict = state.check_origin(first, now, past)
        competitor = next((other for other in others if other.differs_from(first)), None)
        if competitor:
            return state.check_origin(competitor, now, past) or f"{first} and {competitor}"
        return conflict

    def _states_from(self, topic: str) -> list[SignalState]:
        """The signals whose latest reading came from this topic."""
        states = (self._states[mapping.signal] for mapping in self._route(topic).subscribers.mappings)
        return [state for state in states if state.origin and state.origin.topic == topic]

    def _node_states(self, node: str, device_topic: str | None) -> list[SignalState]:
        if device_topic:
            return self._states_from(device_topic)
        return [state for state in self._states.values() if state.origin and state.origin.node == node]

    def _stop_holding(self, topic: str) -> None:
        """Stop holding the values from this topic, because a message that was not understood may have held a change."""
        for state in self._states_from(topic):
            state.stop_holding()

    def _stop_holding_node(self, node: str, device_topic: str | None = None) -> None:
        for state in self._node_states(node, device_topic):
            state.stop_holding()

    def _handle_outage(self, now: float) -> None:
        """While the twin was not listening, any value may have changed and any source may have died."""
        self._nodes.note_gap(now)
        for state in self._states.values():
            state.stop_holding()
            state.online = False


def _summary(problems: Sequence[str]) -> str:
    """The first few distinct problems, as valid UTF-8."""
    reasons = list(dict.fromkeys(problems))
    summary = "; ".join(reasons[:REASONS_SHOWN])
    if len(reasons) > REASONS_SHOWN:
        summary += f"; and {len(reasons) - REASONS_SHOWN} more"
    return summary.encode(errors="replace").decode()
