"""Publishes within the limits that a broker announces, and tells what became of each message.

paho's own queue does neither: it ignores the limits, sends all that it holds at once after a reconnection, and counts
a refused message as published. Here no message is kept after a disconnection, so a caller whose message must
arrive has to publish it again.
"""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from connectors.mqtt.bulk_client import BulkClient

MAX_IN_FLIGHT = 20  # unacknowledged messages; Mosquitto's default, for MQTT 3.1.1 announces no limit
LARGEST_PACKET = 268_435_460  # bytes; MQTT 5.0, section 2.1.4
# After this many disconnections in a row while one topic's message was the oldest unanswered, the broker is taken to
# refuse that topic. An assumption.
MAX_DISCONNECTS = 3


@dataclass(frozen=True)
class Limits:
    """What a broker announces in its CONNACK (MQTT 5.0, section 3.2.2.3). The defaults hold where it says nothing."""

    in_flight: int = MAX_IN_FLIGHT
    packet_size: int = LARGEST_PACKET  # bytes
    qos: int = 1
    retains: bool = True

    @classmethod
    def announced(cls, connack: Properties | None) -> Limits:
        return cls(
            in_flight=min(getattr(connack, "ReceiveMaximum", None) or MAX_IN_FLIGHT, MAX_IN_FLIGHT),
            packet_size=getattr(connack, "MaximumPacketSize", LARGEST_PACKET),
            qos=min(getattr(connack, "MaximumQoS", 1), 1),
            retains=bool(getattr(connack, "RetainAvailable", True)),
        )


@dataclass(eq=False)
class Delivery:
    """An outgoing message. Once ``ended`` is set, it has been accepted, refused, or lost with the connection."""

    topic: str
    payload: bytes
    retain: bool = False
    expiry: int | None = None  # seconds after which the broker forgets it; only with MQTT 5
    accepted: bool = False
    refusal: str | None = None
    ended: threading.Event = field(default_factory=threading.Event)

    def end(self, *, accepted: bool = False, refusal: str | None = None) -> None:
        self.accepted = accepted
        self.refusal = refusal
        self.ended.set()

    def properties(self) -> Properties:
        properties = Properties(PacketTypes.PUBLISH)
        if self.expiry:
            properties.MessageExpiryInterval = self.expiry
        return properties

    def packet_size(self, qos: int) -> int:
        """Bytes in its PUBLISH packet (MQTT 5.0, section 3.3)."""
        topic = 2 + len(self.topic.encode())
        packet_number = 2 if qos else 0
        body = topic + packet_number + len(self.properties().pack()) + len(self.payload)
        return 1 + len(VariableByteIntegers.encode(body)) + body


def wait_for(deliveries: Sequence[Delivery], timeout: float) -> bool:
    """Wait up to ``timeout`` seconds, and return whether all deliveries have ended."""
    deadline = time.monotonic() + timeout
    return all(delivery.ended.wait(max(deadline - time.monotonic(), 0)) for delivery in deliveries)


class Sender:
    """Messages go out in the order in which they were given. Any thread may call it, and no call waits."""

    def __init__(self, client: BulkClient) -> None:
        self.limits = Limits()  # of the latest connection
        self._client = client
        self._lock = threading.Lock()
        self._open = False
        self._waiting: deque[Delivery] = deque()
        self._in_flight: dict[int, Delivery] = {}  # by packet number, oldest first
        self._disconnects = Counter[str]()  # by topic, since a message on it was last answered

    def open(self, limits: Limits) -> None:
        with self._lock:
            self.limits = limits
            self._open = True

    def close(self, reason: str | None) -> None:
        """The connection has ended, perhaps with a ``reason`` from the broker.

        Some brokers refuse a message by disconnecting. That must count as a refusal, or it would be sent for ever.
        """
        with self._lock:
            self._open = False
            unanswered = [*self._in_flight.values(), *self._waiting]
            self._in_flight.clear()
            self._waiting.clear()
            if not unanswered:
                return
            oldest, *others = unanswered
            self._disconnects[oldest.topic] += 1
            if self._disconnects[oldest.topic] >= MAX_DISCONNECTS:
                oldest.end(refusal=f"it hangs up with {reason}" if reason else "it hangs up on that message")
            else:
                oldest.end()
            for delivery in others:
                delivery.end()

    def send(self, delivery: Delivery) -> None:
        with self._lock:
            if self._open:
                self._waiting.append(delivery)
                self._send_waiting()
            else:
                delivery.end()

    def answered(self, packet: int, refusal: str | None) -> None:
        with self._lock:
            if delivery := self._in_flight.pop(packet, None):
                self._disconnects.pop(delivery.topic, None)
                delivery.end(accepted=refusal is None, refusal=refusal and f"it answered {refusal}")
                self._send_waiting()

    def _send_waiting(self) -> None:
        limits = self.limits
        while self._waiting and len(self._in_flight) < limits.in_flight:
            delivery = self._waiting.popleft()
            if (size := delivery.packet_size(limits.qos)) > limits.packet_size:
                delivery.end(refusal=f"the packet has {size} bytes, and its limit is {limits.packet_size}")
                continue
            retain = delivery.retain and limits.retains
            packet = self._client.send_once(delivery.topic, delivery.payload, limits.qos, retain, delivery.properties())
            if limits.qos:
                self._in_flight[packet] = delivery
            else:
                delivery.end(accepted=True)  # at QoS 0 no answer will come
