"""A connection to an MQTT broker that reconnects by itself.

Messages are acknowledged only on request, so the caller can store them first and a crash loses none.
"""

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

# These limits and times are assumptions.
SESSION_EXPIRY = 7 * 86_400  # seconds for which the broker keeps queueing messages while the twin is offline
RECEIVE_MAXIMUM = 20_000  # unacknowledged messages that the broker may send ahead
MAX_PACKET = 16 * 2**20  # bytes; with MQTT 5 the broker does not send a larger message at all
INBOX_BYTES = 16 * 2**20  # of received messages that wait in memory
KEEP_ALIVE = 30  # seconds; MQTT's keep-alive interval
COMMAND_TIMEOUT = 5.0  # seconds that a command-line tool waits for its connection
SHORT_OUTAGE = 120.0  # seconds; messages that were queued during a shorter outage are treated as live
MARKER_INTERVAL = 1.0  # seconds between repeats of the backlog marker, which a full queue drops like any message


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    received: float  # the time of arrival
    delayed: bool = False  # retained or queued, so it may be much older than its time of arrival
    packet: int = 0  # MQTT's packet identifier
    qos: int = 0
    connection: int = 0  # the value of Broker.connection when it arrived
    redelivered: bool = False  # MQTT's DUP flag: the broker has sent it before, so it may already be stored
    queued: bool = False  # part of the backlog after a long outage


class Inbox(queue.Queue[Message]):
    """A queue that is limited in bytes. While it is not full, it accepts a message of any size."""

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
    return len(message.payload) + len(message.topic) + 300  # bytes; 300 allows for Python's objects


class Broker:
    """The broker at ``mqtt://HOST:PORT`` or ``mqtts://HOST:PORT``, with MQTT 5, or 3.1.1 if the URL has
    ``?version=3``.

    Messages on ``topics`` arrive in ``inbox``, and each must be acknowledged. With a ``persistent`` session the broker
    keeps unacknowledged and new messages for the next run. ``will`` is the topic and the payload of the last will.

    After a long outage, a marker on ``WILL_TOPIC/marker`` shows where the broker's queue ends (see ``Backlog``). The
    marker arrives in ``inbox`` too.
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
        if not persistent:  # using the URL's client id would disconnect a running twin and erase its session
            options["client_id"] = client_id
        if len(options) > 2 or options["version"] not in ("3", "5"):
            raise InputError("The MQTT URL takes only the options version=3, version=5 and client_id=NAME.")
        self.address = self._endpoint.address
        self.inbox = Inbox(INBOX_BYTES)
        self.on_connect: Callable[[], None] = lambda: None
        self.connected = threading.Event()
        self._fault: str | None = "no answer yet"
        self._persistent = persistent and bool(topics)
        self.dropped_topics: Sequence[str] = ()  # no longer wanted, but a persistent session may still have them
        self._version5 = options["version"] == "5"
        self.connection = 0  # the number of disconnections so far
        self.last_heard = 0.0  # when messages were last known to arrive; the caller restores it at start
        self._backlog: Backlog | None = None
        self._marker_topic = will and f"{will[0]}/marker"
        self._next_marker = math.inf
        self._interrupted = False  # the last connection was lost before its backlog had ended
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
    def limitation_warning(self) -> str | None:
        """A message about the MQTT features that the broker lacked on the latest connection, or None."""
        limitations = []
        if not self._sender.limits.qos or self._subscriptions.downgraded:
            limitations.append("grants only QoS 0, so readings, results and alarms can be lost unnoticed")
        if not self._sender.limits.retains:
            limitations.append("retains no messages, so a subscriber that connects later sees no active alarms")
        if not limitations:
            return None
        listed = ", and ".join(limitations)
        return f"The MQTT broker at {self.address} {listed}. Change its settings, and restart the twin."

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
        """Whether messages that were queued during a long outage may still be waiting for acknowledgement."""
        backlog = self._backlog
        return backlog is not None and (backlog.is_open(now) or backlog.has_unacknowledged)

    def acknowledge(self, *messages: Message) -> None:
        # A packet number from an earlier connection may by now mean another message.
        backlog = self._backlog
        current = [message for message in messages if message.connection == self.connection]
        if not self.connected.is_set():
            return
        self._client.acknowledge_all(message.packet for message in current if message.qos)
        queued = sum(message.queued for message in current)
        if backlog and queued:
            backlog.note_acknowledged(queued, time.time())
            self._send_marker(backlog)

    def _send_marker(self, backlog: Backlog) -> None:
        now = time.time()
        if self._marker_topic and now >= self._next_marker and backlog.is_open(now):
            self._next_marker = now + MARKER_INTERVAL
            self.publish(self._marker_topic, backlog.marker)

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)

    def request(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, not retained. The message is lost if it cannot be sent now."""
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
        """Report a refused connection, and simplify the last will if that was the cause.

        A broker announces its limits only after it has accepted a connection, so they have to be found by trial.
        """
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
        self,
        client: paho.Client,
        _data: object,
        flags: paho.ConnectFlags,
        reason: ReasonCode,
        properties: Properties | None,
    ) -> None:
        self._answered = True
        if reason.is_failure:
            self._refused(reason, properties)
            return
        self._sender.open(Limits.announced(properties))
        long_outage = flags.session_present and time.time() - self.last_heard > SHORT_OUTAGE
        self._backlog = Backlog(time.time()) if long_outage else None
        self.connected.set()
        self._subscriptions.renew(self.dropped_topics if flags.session_present else ())
        if self._subscriptions.answered:  # there are no topics to subscribe to
            self._report(None)
        self._next_marker = math.inf
        # Some brokers disconnect a client that uses a forbidden topic, so no marker is sent after an interruption.
        if self._backlog and self._marker_topic and not self._interrupted:
            self._next_marker = 0.0
            client.subscribe(self._marker_topic, 1)
            self._send_marker(self._backlog)
        self.on_connect()

    def _subscribed(
        self, _client: object, _data: object, packet: int, reasons: list[ReasonCode], properties: Properties | None
    ) -> None:
        self._subscriptions.note_answer(packet, reasons, properties)
        if self._subscriptions.answered:
            self._report(self._subscriptions.refusal)

    def _unreachable(self, *_: object) -> None:
        error = sys.exception()  # paho calls this while it handles the error, but does not pass it on
        cause = getattr(error, "strerror", None) or error
        self._report(tls_failure(error, "TWIN_MQTT") or f"it cannot be reached ({cause})")

    def _disconnected(
        self,
        _client: object,
        _data: object,
        flags: paho.DisconnectFlags,
        reason: ReasonCode,
        properties: Properties | None,
    ) -> None:
        stated_reason = reason_codes.stated(reason, properties) if flags.is_disconnect_packet_from_server else None
        self.connection += 1
        was_connected = self.connected.is_set()
        self.connected.clear()
        self._sender.close(stated_reason)
        if was_connected:
            lost_at = time.time() - 1.5 * KEEP_ALIVE  # a broken connection takes this long to detect
            self._interrupted = self.catching_up(lost_at)
            if not self._interrupted:
                self.last_heard = lost_at
        if self._stopping.is_set():
            return
        if reason == "Session taken over":
            self._report("another client has taken its client id; stop that one, or add ?client_id=NAME to its URL")
        elif stated_reason:
            self._report(f"it ended the connection with {stated_reason}")
        elif was_connected:
            self._report("the connection was lost")
        elif not self._answered:
            hung_up = "it hung up without an answer; check whether it wants mqtts:// or a client certificate"
            self._report(tls_failure(self._client.read_error, "TWIN_MQTT") or hung_up)

    def _received(self, topic: str, payload: bytes, packet: int, qos: int, retained: bool, redelivered: bool) -> None:
        now = time.time()
        queued = self._backlog is not None and self._backlog.includes(payload, now)
        message = Message(topic, payload, now, retained or queued, packet, qos, self.connection, redelivered, queued)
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
def temporary_connection(url: str, purpose: str, topics: Sequence[str] = ()) -> Iterator[Broker]:
    """A temporary connection for a command-line tool. It has its own client id, so a running twin is not disturbed."""
    broker = Broker(url, f"plant-twin-{purpose}-{secrets.token_hex(4)}", topics, persistent=False)
    broker.start()
    try:
        if not broker.connected.wait(COMMAND_TIMEOUT):
            raise ServiceError(broker.fault)
        yield broker
    finally:
        broker.stop()
