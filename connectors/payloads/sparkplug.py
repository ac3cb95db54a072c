"""The state of each Sparkplug B edge node: its metrics, its session, and whether a message was missed.

A node or device declares its metrics in a birth message (NBIRTH, DBIRTH). Its data messages (NDATA, DDATA) may then
give only a numeric alias for each metric. A death message (NDEATH, DDEATH) says that it has gone offline. After a
missed message, the twin can ask the node for a rebirth, that is, to send its births again.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from connectors.errors import InputError
from connectors.payloads.samples import Entries, Sample
from connectors.payloads.sparkplug_codec import Metric, Payload, rebirth_request
from connectors.payloads.topics import SPARKPLUG, has_wildcard

log = logging.getLogger(__name__)

# These limits and times are assumptions. The limits bound the memory that is used.
MAX_NODES = 1_000
MAX_METRICS = 200_000  # of all nodes together
MAX_NAME = 500  # characters in a metric's name
REBIRTH_DELAY = 4.0  # seconds to wait for a birth that is already on its way, and for the broker to empty its queue
REBIRTH_INTERVAL = 60.0  # seconds between requests to one node
_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")


@dataclass(frozen=True)
class Address:
    """The parts of a topic ``spBv1.0/GROUP/KIND/NODE[/DEVICE]``."""

    node: str  # GROUP/NODE
    device: str  # empty for the node's own metrics
    kind: str

    @classmethod
    def of(cls, topic: str) -> Address | None:
        """None for commands and for the state of hosts, which hold no measurements."""
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in _KINDS:
            return None
        expected_levels = 5 if levels[2].startswith("D") else 4
        if len(levels) != expected_levels:
            return None
        return cls(f"{levels[1]}/{levels[3]}", "".join(levels[4:]), levels[2])


def named_node(pattern: str) -> str | None:
    """The node of a topic filter, if it fits only one."""
    node = "/".join(pattern.split("/")[1:4:2])
    return node if pattern.startswith(SPARKPLUG) and "/" in node and not has_wildcard(node) else None


def topic_of(node: str, device: str = "", kind: str = "+") -> str:
    group, name = node.split("/")
    return f"{SPARKPLUG}{group}/{kind}/{name}" + (f"/{device}" if device else "")


@dataclass
class BirthCertificate:
    """What one birth message declared: the datatype of each metric, and the name for each alias. This is saved."""

    datatypes: dict[str, int] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)


@dataclass
class Node:
    devices: dict[str, BirthCertificate] = field(default_factory=dict)
    session: int | None = None  # bdSeq, while no later birth can have been missed
    seq: int | None = None  # the sequence number of the last message, which counts from 0 to 255
    birth_needed_since: float | None = None  # since when the twin's knowledge of the node may be out of date
    rebirth_requested_at: float = -math.inf

    def reset(self, session: int | None = None, seq: int | None = None) -> None:
        """Forget all devices, at the node's birth or death."""
        self.devices = {}
        self.session = session
        self.seq = seq
        self.birth_needed_since = None

    def need_birth(self, now: float) -> None:
        if self.birth_needed_since is None:
            self.birth_needed_since = now

    def note_gap(self, now: float) -> None:
        """Record that messages from the node may have been missed."""
        self.session = self.seq = None
        self.need_birth(now)

    def check_sequence(self, seq: int | None, now: float) -> bool:
        """Record a sequence number, and return whether no message was missed before it. A duplicate is not a gap."""
        unbroken = seq is None or self.seq is None or (seq - self.seq) % 256 <= 1
        if not unbroken:
            self.note_gap(now)
        self.seq = seq
        return unbroken

    def samples(self, device: str, payload: Payload, now: float) -> Entries:
        declared = self.devices.get(device, BirthCertificate())
        if device not in self.devices:
            self.need_birth(now)
        for metric in sorted(payload.metrics, key=lambda metric: metric.time or 0):
            name = metric.name
            if not name and metric.alias is not None:
                name = declared.aliases.get(metric.alias)
            if not name:
                self.need_birth(now)
                yield f"no birth has named the alias {metric.alias}; set rebirth = true, or restart the node"
                continue
            tag = name + metric.members
            value = None
            problem = ""
            try:
                value = metric.value(metric.datatype or declared.datatypes.get(tag, 0))
            except InputError as error:
                problem = str(error)
            yield Sample(tag, value, metric.time, metric.quality, "sparkplug", (), metric.historical, problem)


_SAVED = TypeAdapter(dict[str, dict[str, BirthCertificate]])


class Nodes:
    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._changed = False

    def __getitem__(self, name: str) -> Node:
        """The node, which is created if it is new. When there are too many, the least recently used is dropped."""
        node = self._nodes.pop(name, None) or Node()
        self._nodes[name] = node
        if len(self._nodes) > MAX_NODES:
            del self._nodes[next(iter(self._nodes))]
        return node

    def birth(self, address: Address, payload: Payload) -> None:
        node = self[address.node]
        declared = BirthCertificate()
        if not address.device:
            node.reset(_session(payload.metrics), payload.seq)
        for metric in payload.metrics:
            if metric.name and len(metric.name + metric.members) <= MAX_NAME:
                declared.datatypes[metric.name + metric.members] = metric.datatype
                if metric.alias is not None:  # some nodes give every metric the alias 0, which then names none
                    taken = declared.aliases.setdefault(metric.alias, metric.name) != metric.name
                    declared.aliases[metric.alias] = "" if taken else metric.name
        node.devices[address.device] = declared
        self._changed = True
        while self._size() > MAX_METRICS:
            del self._nodes[next(iter(self._nodes))]

    def _size(self) -> int:
        """The number of metrics and devices that are remembered."""
        return sum(len(birth.datatypes) + 1 for node in self._nodes.values() for birth in node.devices.values())

    def death(self, address: Address, payload: Payload) -> dict[str, BirthCertificate] | None:
        """The devices that went offline. None for the last will of an earlier session, which a broker may send late."""
        node = self[address.node]
        if address.device:
            dead = {address.device: node.devices.pop(address.device, BirthCertificate())}
        else:
            session = _session(payload.metrics)
            if session is not None and node.session is not None and session != node.session:
                return None
            dead = node.devices
            node.reset()
        self._changed = True
        return dead

    def note_gap(self, now: float) -> None:
        for node in self._nodes.values():
            node.note_gap(now)
            node.birth_needed_since = now

    def rebirths_due(self, now: float) -> Iterator[tuple[str, bytes]]:
        for name, node in self._nodes.items():
            needed = node.birth_needed_since is not None and now - node.birth_needed_since >= REBIRTH_DELAY
            if needed and now - node.rebirth_requested_at >= REBIRTH_INTERVAL:
                node.rebirth_requested_at = now
                yield name, rebirth_request(now)

    def save(self) -> bytes | None:
        """The birth certificates as JSON, or None if they have not changed since the last call."""
        if not self._changed:
            return None
        self._changed = False
        return _SAVED.dump_json({name: node.devices for name, node in self._nodes.items() if node.devices})

    def restore(self, saved: bytes) -> None:
        try:
            nodes = _SAVED.validate_json(saved)
        except ValueError:
            log.warning("The saved Sparkplug aliases are damaged. Aliased data is set aside until the next births.")
            return
        self._nodes |= {name: Node(devices, birth_needed_since=0.0) for name, devices in nodes.items()}


def _session(metrics: list[Metric]) -> int | None:
    return next((metric.raw for metric in metrics if metric.name == "bdSeq" and isinstance(metric.raw, int)), None)
