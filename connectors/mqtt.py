"""A connection to an MQTT broker that reconnects by itself and acknowledges only when told to."""

from __future__ import annotations

import logging
import math
import queue
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.backlog import Backlog
from connectors.bulk_client import BulkClient
from connectors.endpoints import parse_url, secret, tls_context
from connectors.errors import InputError, ServiceError

log = logging.getLogger(__name__)

SESSION_EXPIRY = 7 * 86_400  # seconds for which the broker keeps queueing for an absent twin
RECEIVE_MAXIMUM = 20_000  # unacknowledged messages that the broker may send ahead
MAX_PACKET = 16 * 2**20  # bytes; with MQTT 5 the broker does not send a larger message at all
INBOX_BYTES = 16 * 2**20
KEEP_ALIVE = 30
VISITORS_PATIENCE = 5.0  # seconds for the broker to answer a command
NO_ANSWER = "no answer yet"
SHORT_ABSENCE = 120.0  # seconds; what was queued for less than this counts as just sent
MARKER_INTERVAL = 1.0  # seconds; a full queue drops the marker too, so it is repeated


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    received: float
    delayed: bool = False  # retained, or queued during a long absence
    packet: int = 0
    qos: int = 0
    connection: int = 0
    redelivered: bool = False  # the broker has sent it before, and may or may not have been heard
    queued: bool = False


class Inbox(queue.Queue[Message]):
    """A queue whose size is in bytes. It takes a message of any size while it is not full."""

    _bytes = 0

    def _qsize(self) -> int:
        return self._bytes

    def _put(self, item: Message) -> None:
        super()._put(item)
        self._bytes += _footprint(item)

    def _get(self) -> Message:
        message = super()._get()
        self._bytes -= _footprint(message)
        return message


def _footprint(message: Message) -> int:
    return len(message.payload) + len(message.topic) + 300  # and the objects around them


class Broker:
    """``mqtt://HOST:PORT`` or ``mqtts://HOST:PORT``; MQTT 5, or 3.1.1 with ``?version=3``.

    Messages on ``topics`` arrive in ``inbox``, and each must be acknowledged. The broker keeps a ``persistent``
    session, and what was not acknowledged, for the next run. After a long absence a marker on ``WILL_TOPIC/marker``
    shows where that queue ends, and arrives in ``inbox`` too.
    """

    def __init__(
        self,
        url: str,
        client_id: str,
        topics: Sequence[str] = (),
        will: tuple[str, str] | None = None,
        *,
        persistent: bool = True,
    ) -> None:
        self._endpoint = parse_url(url, {"mqtt": 1883, "mqtts": 8883}, "mqtt://127.0.0.1:1883", "TWIN_MQTT")
        options = {"version": "5", "client_id": client_id, **self._endpoint.options}
        if not persistent:  # under the URL's id it would throw a running twin out, and wipe its session
            options["client_id"] = client_id
        if len(options) > 2 or options["version"] not in ("3", "5"):
            raise InputError("The MQTT URL takes only the options version=3, version=5 and client_id=NAME.")
        self.address = self._endpoint.address
        self.inbox = Inbox(INBOX_BYTES)
        self.on_connect: Callable[[], None] = lambda: None
        self.connected = threading.Event()
        self._fault: str | None = NO_ANSWER
        self._topics = list(topics)
        self._persistent = persistent and bool(topics)
        self.dropped_topics: Sequence[str] = ()  # that a kept session may still hold
        self._version5 = options["version"] == "5"
        self.connection = 0  # rises with every loss
        self.last_heard = 0.0  # when messages were last known to arrive; set it from an earlier run
        self._backlog: Backlog | None = None
        self._marker_topic = will and f"{will[0]}/marker"
        self._next_marker = math.inf
        self._interrupted = False  # the last connection was lost amid a backlog
        self._subscription: int | None = None  # the packet number of the request for ``topics``
        self._stopping = threading.Event()
        self._client = client = BulkClient(
            CallbackAPIVersion.VERSION2,
            options["client_id"],
            clean_session=None if self._version5 else not self._persistent,
            protocol=paho.MQTTv5 if self._version5 else paho.MQTTv311,
        )
        client.suppress_exceptions = True  # an exception in a callback would end paho's thread unnoticed
        client.enable_logger(log)
        client.reconnect_delay_set(1, 30)
        client.max_inflight_messages_set(20)
        client.max_queued_messages_set(10_000)
        if username := secret("TWIN_MQTT_USERNAME"):
            client.username_pw_set(username, secret("TWIN_MQTT_PASSWORD"))
        if self._endpoint.scheme == "mqtts":
            client.tls_set_context(tls_context("TWIN_MQTT"))
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = self._connected
        client.on_connect_fail = self._unreachable
        client.on_disconnect = self._disconnected
        client.on_subscribe = self._subscribed
        client.on_delivery = self._received

    @property
    def fault(self) -> str | None:
        """Why messages are not arriving, or None while all is well."""
        return self._fault and f"The MQTT broker at {self.address} is not connected: {self._fault}."

    @property
    def listening(self) -> bool:
        return self.connected.is_set() and self._fault is None

    @property
    def alive(self) -> bool:
        """Whether paho's network thread runs. Its ``is_connected`` stays true when that thread has died."""
        thread = self._client._thread
        return thread is not None and thread.is_alive()

    def start(self) -> None:
        session: dict[str, Any] = {}
        if self._version5:
            limits = {"ReceiveMaximum": RECEIVE_MAXIMUM, "MaximumPacketSize": MAX_PACKET}
            expiry = SESSION_EXPIRY if self._persistent else 0
            properties = _properties(PacketTypes.CONNECT, SessionExpiryInterval=expiry, **limits)
            session = {"clean_start": not self._persistent, "properties": properties}
        self._client.connect_async(self._endpoint.host, self._endpoint.port, KEEP_ALIVE, **session)
        self._client.loop_start()

    def stop_receiving(self) -> None:
        """Let further messages go unacknowledged, so that the broker sends them again to the next run."""
        self._stopping.set()

    def stop(self) -> None:
        self.stop_receiving()
        self._client.disable_logger()  # paho reports the socket that it has just closed as an error
        self._client.disconnect()
        self._client.loop_stop()

    def catching_up(self, now: float) -> bool:
        """Whether messages that were queued during a long absence may be unacknowledged."""
        backlog = self._backlog
        return backlog is not None and (backlog.is_open(now) or backlog.unsettled)

    def acknowledge(self, *messages: Message) -> None:
        # A packet number from an earlier connection may by now mean another message.
        backlog, current = self._backlog, [message for message in messages if message.connection == self.connection]
        if self.connected.is_set():
            self._client.acknowledge_all(message.packet for message in current if message.qos)
            if backlog and (count := sum(message.queued for message in current)):
                backlog.settle(count, time.time())
                self._send_marker(backlog)

    def _send_marker(self, backlog: Backlog) -> None:
        if self._marker_topic and (now := time.time()) >= self._next_marker and backlog.is_open(now):
            self._next_marker = now + MARKER_INTERVAL
            self.publish(self._marker_topic, backlog.marker)

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)

    def request(self, topic: str, payload: bytes) -> None:
        """Send at QoS 0, not retained: now or never."""
        self._client.publish(topic, payload)

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, expiry: float | None = None
    ) -> paho.MQTTMessageInfo:
        """Send at QoS 1. With MQTT 5 the broker forgets the message after ``expiry`` seconds."""
        properties = None
        if expiry and self._version5:
            properties = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=round(expiry))
        return self._client.publish(topic, payload, 1, retain, properties)

    def deliver(self, sent: Sequence[paho.MQTTMessageInfo], timeout: float) -> bool:
        """Wait until the broker has acknowledged these messages, and say whether it has."""
        deadline = time.monotonic() + timeout
        for message in sent:
            if message.rc != paho.MQTT_ERR_SUCCESS:
                return False
            message.wait_for_publish(max(deadline - time.monotonic(), 0))
        return all(message.is_published() for message in sent)

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            log.log(logging.WARNING if fault else logging.INFO, "%s", self.fault or f"Connected to {self.address}.")

    def _connected(
        self, client: paho.Client, _data: object, flags: paho.ConnectFlags, reason: ReasonCode, _more: object
    ) -> None:
        if reason.is_failure:
            old = reason == "Unsupported protocol version"
            mend = "add ?version=3 to the URL" if old else "check TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD"
            self._report(f"it answered '{reason}'; {mend}")
            return
        long_absence = flags.session_present and time.time() - self.last_heard > SHORT_ABSENCE
        self._backlog = Backlog(time.time()) if long_absence else None
        self.connected.set()
        if flags.session_present and self.dropped_topics:
            client.unsubscribe(list(self.dropped_topics))
        if self._topics:
            # A restarted broker may have lost the session.
            _, self._subscription = client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._report(None)
        self._next_marker = math.inf
        if self._backlog and self._marker_topic and not self._interrupted:  # some brokers hang up on a forbidden topic
            self._next_marker = 0.0
            client.subscribe(self._marker_topic, 1)
            self._send_marker(self._backlog)
        self.on_connect()

    def _subscribed(self, _client: object, _data: object, packet: int, reasons: list[ReasonCode], _: object) -> None:
        if packet != self._subscription:
            return
        refused = [topic for topic, reason in zip(self._topics, reasons, strict=True) if reason.is_failure]
        self._report(f"it refused the subscription to {', '.join(refused)}; check its access list" if refused else None)

    def _unreachable(self, *_: object) -> None:
        certificate = " or its certificate is not trusted (see TWIN_MQTT_CA_FILE)"
        self._report("it cannot be reached" + (certificate if self._endpoint.scheme == "mqtts" else ""))

    def _disconnected(self, _client: object, _data: object, _flags: object, reason: ReasonCode, _more: object) -> None:
        self.connection += 1
        was_connected = self.connected.is_set()
        self.connected.clear()
        if was_connected:
            died = time.time() - 1.5 * KEEP_ALIVE  # a dead link takes this long to show
            self._interrupted = self.catching_up(died)
            if not self._interrupted:
                self.last_heard = died
        if self._stopping.is_set():
            return
        if reason == "Session taken over":
            self._report("another client has taken its client id; stop that one, or add ?client_id=NAME to its URL")
        elif was_connected:
            self._report("the connection was lost")
        elif self._fault == NO_ANSWER:
            self._report("it hung up without an answer; check whether it wants mqtts:// or a client certificate")

    def _received(self, topic: str, payload: bytes, packet: int, qos: int, retained: bool, repeated: bool) -> None:
        now = time.time()
        queued = self._backlog is not None and self._backlog.includes(payload, now)
        message = Message(topic, payload, now, retained or queued, packet, qos, self.connection, repeated, queued)
        while not self._stopping.is_set():
            try:
                self.inbox.put(message, timeout=0.5)
            except queue.Full:
                continue
            break


@contextmanager
def visiting(url: str, purpose: str, topics: Sequence[str] = ()) -> Iterator[Broker]:
    """A command's connection. It has a session of its own that is not kept, so a running twin is not disturbed."""
    broker = Broker(url, f"plant-twin-{purpose}-{secrets.token_hex(4)}", topics, persistent=False)
    broker.start()
    try:
        if not broker.connected.wait(VISITORS_PATIENCE):
            raise ServiceError(broker.fault)
        yield broker
    finally:
        broker.stop()


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
