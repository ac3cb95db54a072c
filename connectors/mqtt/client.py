"""A connection to an MQTT broker that reconnects by itself and acknowledges only when told to."""

from __future__ import annotations

import logging
import math
import queue
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.endpoints import parse_url, secret
from connectors.errors import InputError, ServiceError
from connectors.mqtt import reason_codes
from connectors.mqtt.backlog import Backlog
from connectors.mqtt.bulk_client import BulkClient
from connectors.mqtt.sending import Delivery, Limits, Sender, wait_for
from connectors.mqtt.subscriptions import Subscriptions
from connectors.tls import tls_context, tls_failure

log = logging.getLogger(__name__)

SESSION_EXPIRY = 7 * 86_400  # seconds for which the broker keeps queueing for an absent twin
RECEIVE_MAXIMUM = 20_000  # unacknowledged messages that the broker may send ahead
MAX_PACKET = 16 * 2**20  # bytes; with MQTT 5 the broker does not send a larger message at all
INBOX_BYTES = 16 * 2**20
KEEP_ALIVE = 30
VISITORS_PATIENCE = 5.0  # seconds for the broker to answer a command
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
        self._fault: str | None = "no answer yet"
        self._persistent = persistent and bool(topics)
        self.dropped_topics: Sequence[str] = ()  # that a kept session may still hold
        self._version5 = options["version"] == "5"
        self.connection = 0  # rises with every loss
        self.last_heard = 0.0  # when messages were last known to arrive; set it from an earlier run
        self._backlog: Backlog | None = None
        self._marker_topic = will and f"{will[0]}/marker"
        self._next_marker = math.inf
        self._interrupted = False  # the last connection was lost amid a backlog
        self._answered = False  # the broker has answered the present attempt to connect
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
        self._sender = Sender(client)
        self._subscriptions = Subscriptions(client, topics)
        if username := secret("TWIN_MQTT_USERNAME"):
            client.username_pw_set(username, secret("TWIN_MQTT_PASSWORD"))
        if self._endpoint.scheme == "mqtts":
            client.tls_set_context(tls_context("TWIN_MQTT"))
        self._will = will
        self._will_limits = Limits()
        self._set_will()
        client.on_pre_connect = self._connecting
        client.on_connect = self._connected
        client.on_connect_fail = self._unreachable
        client.on_disconnect = self._disconnected
        client.on_subscribe = self._subscribed
        client.on_delivery = self._received
        client.on_answer = self._sender.answered

    @property
    def fault(self) -> str | None:
        """Why messages are not arriving, or None while all is well."""
        return self._fault and f"The MQTT broker at {self.address} is not connected: {self._fault}."

    @property
    def shortcoming(self) -> str | None:
        """What the twin has to do without on this broker, as of the latest connection."""
        lacks = []
        if not self._sender.limits.qos or self._subscriptions.downgraded:
            lacks.append("grants only QoS 0, so readings, results and alarms can be lost unnoticed")
        if not self._sender.limits.retains:
            lacks.append("retains no messages, so a subscriber that connects later sees no standing alarms")
        if not lacks:
            return None
        return f"The MQTT broker at {self.address} {', and '.join(lacks)}. Change its settings, and restart the twin."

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
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_EXPIRY if self._persistent else 0
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.MaximumPacketSize = MAX_PACKET
            session = {"clean_start": not self._persistent, "properties": properties}
        self._client.connect_async(self._endpoint.host, self._endpoint.port, KEEP_ALIVE, **session)
        self._client.loop_start()

    def stop_receiving(self) -> None:
        """Let further messages go unacknowledged, so that the broker sends them again to the next run.

        Those at QoS 0 go on arriving in ``inbox`` until ``stop``.
        """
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

    def publish(self, topic: str, payload: str | bytes, retain: bool = False, expiry: float | None = None) -> Delivery:
        """Send at QoS 1, on this connection or not at all. An MQTT 5 broker forgets it after ``expiry`` seconds."""
        content = payload.encode() if isinstance(payload, str) else payload
        delivery = Delivery(topic, content, retain, round(expiry) if expiry else None)
        self._sender.send(delivery)
        return delivery

    def deliver(self, sent: Sequence[Delivery], timeout: float) -> bool:
        """Wait for the broker's answers, and say whether it has accepted all these messages."""
        return wait_for(sent, timeout) and all(delivery.accepted for delivery in sent)

    def _set_will(self) -> None:
        if self._will:
            self._client.will_set(*self._will, qos=self._will_limits.qos, retain=self._will_limits.retains)

    def _refused(self, reason: ReasonCode, properties: Properties | None) -> None:
        """A broker announces its limits only once it has accepted a last will that keeps within them."""
        self._report(reason_codes.refused_connection(reason, properties))
        if reason == "QoS not supported":
            self._will_limits = replace(self._will_limits, qos=0)
        elif reason == "Retain not supported":
            self._will_limits = replace(self._will_limits, retains=False)
        self._set_will()

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            log.log(logging.WARNING if fault else logging.INFO, "%s", self.fault or f"Connected to {self.address}.")

    def _connecting(self, *_: object) -> None:
        self._answered = False
        self._client.read_error = None

    def _connected(
        self, client: paho.Client, _data: object, flags: paho.ConnectFlags, reason: ReasonCode, more: Properties | None
    ) -> None:
        self._answered = True
        if reason.is_failure:
            self._refused(reason, more)
            return
        self._sender.open(Limits.announced(more))
        long_absence = flags.session_present and time.time() - self.last_heard > SHORT_ABSENCE
        self._backlog = Backlog(time.time()) if long_absence else None
        self.connected.set()
        self._subscriptions.renew(self.dropped_topics if flags.session_present else ())
        if self._subscriptions.answered:  # there are none
            self._report(None)
        self._next_marker = math.inf
        if self._backlog and self._marker_topic and not self._interrupted:  # some brokers hang up on a forbidden topic
            self._next_marker = 0.0
            client.subscribe(self._marker_topic, 1)
            self._send_marker(self._backlog)
        self.on_connect()

    def _subscribed(
        self, _client: object, _data: object, packet: int, reasons: list[ReasonCode], more: Properties | None
    ) -> None:
        self._subscriptions.note_answer(packet, reasons, more)
        if self._subscriptions.answered:
            self._report(self._subscriptions.refusal)

    def _unreachable(self, *_: object) -> None:
        error = sys.exception()  # paho calls this while it handles the error, but does not pass it on
        cause = getattr(error, "strerror", None) or error
        self._report(tls_failure(error, "TWIN_MQTT") or f"it cannot be reached ({cause})")

    def _disconnected(
        self, _client: object, _data: object, flags: paho.DisconnectFlags, reason: ReasonCode, more: Properties | None
    ) -> None:
        farewell = reason_codes.stated(reason, more) if flags.is_disconnect_packet_from_server else None
        self.connection += 1
        was_connected = self.connected.is_set()
        self.connected.clear()
        self._sender.close(farewell)
        if was_connected:
            died = time.time() - 1.5 * KEEP_ALIVE  # a dead link takes this long to show
            self._interrupted = self.catching_up(died)
            if not self._interrupted:
                self.last_heard = died
        if self._stopping.is_set():
            return
        if reason == "Session taken over":
            self._report("another client has taken its client id; stop that one, or add ?client_id=NAME to its URL")
        elif farewell:
            self._report(f"it ended the connection with {farewell}")
        elif was_connected:
            self._report("the connection was lost")
        elif not self._answered:
            hung_up = "it hung up without an answer; check whether it wants mqtts:// or a client certificate"
            self._report(tls_failure(self._client.read_error, "TWIN_MQTT") or hung_up)

    def _received(self, topic: str, payload: bytes, packet: int, qos: int, retained: bool, repeated: bool) -> None:
        now = time.time()
        queued = self._backlog is not None and self._backlog.includes(payload, now)
        message = Message(topic, payload, now, retained or queued, packet, qos, self.connection, repeated, queued)
        while not self._stopping.is_set():
            try:
                self.inbox.put(message, timeout=0.5)
            except queue.Full:
                continue
            return
        if not qos:  # the broker will not send it again
            with suppress(queue.Full):
                self.inbox.put_nowait(message)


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
