"""Listening to an MQTT broker for ``twin check --mqtt``: which signals arrive, and why the others do not.

The field names of the dataclasses are keys of ``twin check --json``.
"""

from __future__ import annotations

import queue
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from connectors.mqtt.client import Broker, Message, temporary_connection
from connectors.payloads.router import RouterOutput
from connectors.payloads.tag_mapping import TagMapping, join_tag
from connectors.payloads.topics import check_filter, disjoint, matches, whole_node
from connectors.records import iso
from twin.plant.schema import Plant
from twin.presentation.numbers import count
from twin.service.routing import router

# Limits on what is recorded, so that a busy broker cannot fill the memory.
MAX_TOPICS = 2_000
MAX_TAGS = 1_000  # unused tags for each topic
MAX_REASONS = 5  # distinct reasons for unusable messages, for each topic
# Limits on what is printed.
SHOWN_TOPICS = 60
SHOWN_TAGS = 20  # for each topic
NAMED_TOPICS = 3  # in one warning


@dataclass
class Decoded:
    """How many readings a signal got, and the last of them."""

    readings: int
    time: str
    age_s: float
    value: float | None
    quality: str


@dataclass
class Traffic:
    """The messages on one topic."""

    messages: int = 0
    retained: int = 0
    at_qos_0: int = 0
    last_payload: str = ""
    signals: dict[str, Decoded] = field(default_factory=dict)
    unusable: dict[str, int] = field(default_factory=dict)  # messages for each reason
    unused_tags: list[str] = field(default_factory=list)


@dataclass
class BrokerFindings:
    """Everything that was received while listening to a broker."""

    broker: str
    seconds: float
    subscriptions: list[str]
    topics: dict[str, Traffic] = field(default_factory=dict)
    unlisted_messages: int = 0  # on topics beyond the first MAX_TOPICS
    silent: dict[str, str] = field(default_factory=dict)  # signals without a reading, and the likely cause
    fault: str | None = None
    warnings: list[str] = field(default_factory=list)


def listen(plant: Plant, url: str, seconds: float, also: Sequence[str]) -> BrokerFindings:
    """Listen for ``seconds`` to the plant's topics and the filters in ``also``. Nothing is published."""
    for pattern in also:
        check_filter(pattern)
    decoder = router(plant)
    subscriptions = disjoint([*decoder.subscriptions, *also])
    with temporary_connection(url, "check", subscriptions) as broker:
        found = BrokerFindings(broker.address, seconds, subscriptions)
        heard = Counter[str]()
        for message in _arrivals(broker, seconds):
            harvest = RouterOutput(unused_tags=set())
            decoder.take(message, harvest)
            heard.update(reading.signal for reading in harvest.readings)
            if harvest.readings or message.topic in found.topics or len(found.topics) < MAX_TOPICS:
                _count_message(found.topics.setdefault(message.topic, Traffic()), message, harvest)
            else:
                found.unlisted_messages += 1
        found.fault = broker.fault
    found.silent = {
        mapping.signal: _why_silent(mapping, found) for mapping in plant.tag_mappings if not heard[mapping.signal]
    }
    found.warnings += _qos_warnings(found, decoder.subscriptions)
    return found


def _qos_warnings(found: BrokerFindings, subscriptions: Sequence[str]) -> Iterator[str]:
    """Warn of messages at QoS 0. The twin subscribes at QoS 1, so the sender or the broker has lowered it."""
    topics = [
        topic
        for topic, traffic in sorted(found.topics.items())
        if traffic.at_qos_0 and any(matches(pattern, topic) for pattern in subscriptions)
    ]
    if not topics:
        return
    more = f" and {len(topics) - NAMED_TOPICS} more" if len(topics) > NAMED_TOPICS else ""
    yield (
        f"Messages come at QoS 0 on {', '.join(topics[:NAMED_TOPICS])}{more}. They are lost while the twin restarts,"
        " unless the broker queues them: in Mosquitto, set queue_qos0_messages true."
        " Or publish at QoS 1, where the sender allows it; Sparkplug does not."
    )


def _arrivals(broker: Broker, seconds: float) -> Iterator[Message]:
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        try:
            message = broker.inbox.get(timeout=left)
        except queue.Empty:
            return
        broker.acknowledge(message)
        yield message


def _count_message(traffic: Traffic, message: Message, harvest: RouterOutput) -> None:
    traffic.messages += 1
    traffic.at_qos_0 += message.qos == 0
    traffic.retained += message.delayed
    traffic.last_payload = message.payload[:200].decode(errors="replace")
    for reading in harvest.readings:
        before = traffic.signals.get(reading.signal)
        value = None if reading.quality == "missing" else reading.value
        age = round(message.received - reading.time, 3)
        readings = before.readings + 1 if before else 1
        traffic.signals[reading.signal] = Decoded(readings, iso(reading.time), age, value, reading.quality)
    for rejection in () if harvest.foreign_topics else harvest.rejections:
        known = rejection.reason in traffic.unusable or len(traffic.unusable) < MAX_REASONS
        reason = rejection.reason if known else "other reasons"
        traffic.unusable[reason] = traffic.unusable.get(reason, 0) + 1
    if harvest.unused_tags:
        traffic.unused_tags = sorted(harvest.unused_tags.union(traffic.unused_tags))[:MAX_TAGS]


def _why_silent(mapping: TagMapping, found: BrokerFindings) -> str:
    """The likely reason why a signal got no reading, with a suggestion if a similar topic or tag was seen."""
    arrived = [traffic for topic, traffic in found.topics.items() if matches(whole_node(mapping.topic), topic)]
    if not arrived:
        unclaimed = [topic for topic, traffic in found.topics.items() if not traffic.signals]
        return f"nothing came on {mapping.topic}{_suggestion(mapping.topic, unclaimed)}"
    tag = join_tag(mapping.tag, mapping.labels)
    tags = [unused for traffic in arrived for unused in traffic.unused_tags]
    name = (mapping.tag or mapping.signal).casefold()
    # Suggest only tags that contain the name. A fuzzy match would offer NO3 for O3.
    longer = [unused for unused in tags if name in unused.casefold()]
    hint = f". Did you mean {min(longer, key=len)!r}?" if longer else ""
    if not hint and any(traffic.unusable for traffic in arrived):
        return f"messages on {mapping.topic} were unusable"
    if not mapping.value_path:
        wanted = f"the tag {tag!r}"
    elif mapping.tag_picks or mapping.labels:
        wanted = f"anything at its value_path for the tag {tag!r}"
    else:
        wanted = "anything at its value_path"
    return f"no message on {mapping.topic} held {wanted}{hint}"


def _suggestion(wanted: str, seen: Sequence[str]) -> str:
    spellings = {name.casefold(): name for name in seen}
    close = get_close_matches(wanted.casefold(), spellings, 1, cutoff=0.85)
    return f". Did you mean {spellings[close[0]]!r}?" if close else ""


def broker_lines(found: BrokerFindings, plant: Plant) -> Iterator[str]:
    """The findings as text. Unprintable characters are escaped, so that a message cannot control the terminal."""
    for line in _lines(found, plant):
        yield "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def _lines(found: BrokerFindings, plant: Plant) -> Iterator[str]:
    total = found.unlisted_messages + sum(traffic.messages for traffic in found.topics.values())
    yield f"Listened to {found.broker} for {found.seconds:g} s: {count(total, 'message')}"
    if found.fault:
        yield f"  {found.fault}"
    # Topics with signals come first, and then those with unusable messages.
    ranked = sorted(found.topics.items(), key=lambda item: (not item[1].signals, not item[1].unusable, item[0]))
    shown = max(SHOWN_TOPICS, sum(bool(traffic.signals) for _, traffic in ranked))
    for topic, traffic in ranked[:shown]:
        retained = f", {traffic.retained} retained" if traffic.retained else ""
        yield f"  {topic}: {count(traffic.messages, 'message')}{retained}"
        yield from (f"    {line}" for line in _traffic_lines(traffic, plant))
    if len(ranked) > shown:
        yield f"  and {len(ranked) - shown} more topics, which --json lists"
    yield from found.warnings
    yield "Silent signals:" if found.silent else "Every signal was heard."
    for signal, cause in found.silent.items():
        remark = " (it reports only now and then)" if signal in plant.occasional_signals else ""
        yield f"  {signal}: {cause}{remark}"
    if found.silent:
        yield "Listen longer with --seconds, or see what else the broker carries with --topic '#'."


def _traffic_lines(traffic: Traffic, plant: Plant) -> Iterator[str]:
    for name, last in traffic.signals.items():
        signal = plant.signals[name]
        value = "no value" if last.value is None else f"{last.value:g} {signal.unit}, {last.quality},"
        stale = last.age_s > signal.stale_after and name not in plant.occasional_signals
        remark = " (older than its stale_after)" if stale else ""
        yield f"{name} = {value} at {last.time}{remark}"
    for reason, times in traffic.unusable.items():
        yield f"unusable ({times}): {reason}"
    if tags := traffic.unused_tags:
        more = f" and {len(tags) - SHOWN_TAGS} more" if len(tags) > SHOWN_TAGS else ""
        yield f"not used: {', '.join(f'{tag!r:.200}' for tag in tags[:SHOWN_TAGS])}{more}"
    if traffic.unusable or not (traffic.signals or tags):
        yield f"last payload: {traffic.last_payload[:100]}"
