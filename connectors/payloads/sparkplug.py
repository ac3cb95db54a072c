"""What is known of each Sparkplug B edge node: its metrics, its session, and whether a message went astray."""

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

MAX_NODES = 1_000
MAX_METRICS = 200_000  # of all nodes together
MAX_NAME = 500
REBIRTH_DELAY = 4.0  # seconds for a birth that is already on its way, and for the broker to empty its queue
REBIRTH_INTERVAL = 60.0
_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")


@dataclass(frozen=True)
class Address:
    node: str  # GROUP/NODE
    device: str  # empty for the node's own metrics
    kind: str

    @classmethod
    def of(cls, topic: str) -> Address | None:
        """None for commands and for the state of hosts, which hold no measurements."""
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in _KINDS or len(levels) != 4 + levels[2].startswith("D"):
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
class Declared:
    """What one birth said."""

    datatypes: dict[str, int] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)


@dataclass
class Node:
    devices: dict[str, Declared] = field(default_factory=dict)
    session: int | None = None  # bdSeq, while no later birth can have been missed
    seq: int | None = None
    doubted_since: float | None = None
    asked_at: float = -math.inf

    def doubt(self, now: float) -> None:
        self.doubted_since = now if self.doubted_since is None else self.doubted_since

    def lose_track(self, now: float) -> None:
        self.session = self.seq = None
        self.doubt(now)

    def follows(self, seq: int | None, now: float) -> bool:
        """Whether no message was missed before this one. One that comes twice is no gap."""
        unbroken = seq is None or self.seq is None or (seq - self.seq) % 256 <= 1
        if not unbroken:
            self.lose_track(now)
        self.seq = seq
        return unbroken

    def samples(self, device: str, payload: Payload, now: float) -> Entries:
        declared = self.devices.get(device, Declared())
        if device not in self.devices:
            self.doubt(now)
        for metric in sorted(payload.metrics, key=lambda metric: metric.time or 0):
            if not (name := metric.name or (metric.alias is not None and declared.aliases.get(metric.alias))):
                self.doubt(now)
                yield f"no birth has named the alias {metric.alias}; set rebirth = true, or restart the node"
                continue
            tag, value, problem = name + metric.members, None, ""
            try:
                value = metric.value(metric.datatype or declared.datatypes.get(tag, 0))
            except InputError as error:
                problem = str(error)
            yield Sample(tag, value, metric.time, metric.quality, "sparkplug", (), metric.historical, problem)


_SAVED = TypeAdapter(dict[str, dict[str, Declared]])


class Nodes:
    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._changed = False

    def __getitem__(self, name: str) -> Node:
        """Nodes are kept in the order in which they were last heard."""
        self._nodes[name] = node = self._nodes.pop(name, None) or Node()
        if len(self._nodes) > MAX_NODES:
            del self._nodes[next(iter(self._nodes))]
        return node

    def birth(self, address: Address, payload: Payload) -> None:
        node, declared = self[address.node], Declared()
        if not address.device:
            node.devices, node.session, node.seq, node.doubted_since = {}, _session(payload.metrics), payload.seq, None
        for metric in payload.metrics:
            if metric.name and len(metric.name + metric.members) <= MAX_NAME:
                declared.datatypes[metric.name + metric.members] = metric.datatype
                if metric.alias is not None:  # some nodes give every metric the alias 0, which then names none
                    taken = declared.aliases.setdefault(metric.alias, metric.name) != metric.name
                    declared.aliases[metric.alias] = "" if taken else metric.name
        node.devices[address.device] = declared
        self._changed = True
        while sum(len(d.datatypes) + 1 for n in self._nodes.values() for d in n.devices.values()) > MAX_METRICS:
            del self._nodes[next(iter(self._nodes))]

    def death(self, address: Address, payload: Payload) -> dict[str, Declared] | None:
        """The devices that have died. None for the will of an earlier session, which the broker may send late."""
        node = self[address.node]
        if address.device:
            dead = {address.device: node.devices.pop(address.device, Declared())}
        elif None not in (node.session, session := _session(payload.metrics)) and session != node.session:
            return None
        else:
            dead, node.devices, node.session, node.seq, node.doubted_since = node.devices, {}, None, None, None
        self._changed = True
        return dead

    def lose_track(self, now: float) -> None:
        for node in self._nodes.values():
            node.lose_track(now)
            node.doubted_since = now

    def rebirths_due(self, now: float) -> Iterator[tuple[str, bytes]]:
        for name, node in self._nodes.items():
            doubted = node.doubted_since is not None and now - node.doubted_since >= REBIRTH_DELAY
            if doubted and now - node.asked_at >= REBIRTH_INTERVAL:
                node.asked_at = now
                yield name, rebirth_request(now)

    def save(self) -> bytes | None:
        changed, self._changed = self._changed, False
        return _SAVED.dump_json({name: n.devices for name, n in self._nodes.items() if n.devices}) if changed else None

    def restore(self, saved: bytes) -> None:
        try:
            nodes = _SAVED.validate_json(saved)
        except ValueError:
            log.warning("The saved Sparkplug aliases are damaged. Aliased data is set aside until the next births.")
            return
        self._nodes |= {name: Node(devices, doubted_since=0.0) for name, devices in nodes.items()}


def _session(metrics: list[Metric]) -> int | None:
    return next((metric.raw for metric in metrics if metric.name == "bdSeq" and isinstance(metric.raw, int)), None)
