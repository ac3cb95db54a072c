"""paho's client, made fast enough to run beside a thread that writes the journal.

paho makes six system calls for each message, and each releases the GIL to another thread. With MQTT 5 it also
builds tables of properties that the twin never reads. Avoiding both, and bypassing paho's publish queue, relies on
private parts of paho 2, which every test against Mosquitto exercises.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Callable, Iterable

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties, VariableByteIntegers

from connectors.mqtt.reason_codes import refusal_in_puback

CHUNK = 65_536  # bytes in one socket read; more than a TLS record, so that none stays half read
_PUBACK = struct.Struct("!BBH")


class BulkClient(paho.Client):
    """A client for subscriptions up to QoS 1.

    ``on_delivery`` takes the place of ``on_message``. Messages are acknowledged only by ``acknowledge_all``.
    """

    on_delivery: Callable[[str, bytes, int, int, bool, bool], None]  # topic, payload, packet, QoS, retained, repeated
    on_answer: Callable[[int, str | None], None]  # to a message of ``send_once``: its packet, and any refusal
    read_error: OSError | None = None  # the latest; paho only logs it

    def send_once(self, topic: str, payload: bytes, qos: int, retain: bool, properties: Properties) -> int:
        """Publish on the present connection, and give the packet number. paho keeps no copy to send again."""
        packet = self._mid_generate()
        self._send_publish(
            packet, topic.encode(), payload, qos, retain, False, paho.MQTTMessageInfo(packet), properties
        )
        return packet

    def acknowledge_all(self, packets: Iterable[int]) -> None:
        if answers := b"".join(_PUBACK.pack(paho.PUBACK, 2, packet) for packet in packets):
            self._packet_queue(paho.PUBACK, answers, 0, 1)

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Handle every packet in the read buffer, because ``select`` does not report data that is already buffered."""
        self._unread = io.BytesIO()
        self._size = 0
        while True:
            outcome = super().loop_read(max_packets)
            if outcome or self._sock is None or self._unread.tell() == self._size:
                return outcome

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._unread.read(bufsize):
            return data
        try:
            chunk = super()._sock_recv(CHUNK)
        except BlockingIOError:
            raise
        except OSError as error:
            self.read_error = error
            raise
        self._unread = io.BytesIO(chunk)
        self._size = len(chunk)
        return self._unread.read(bufsize)

    def _handle_pubackcomp(self, cmd: str) -> MQTTErrorCode:
        body = bytes(self._in_packet["packet"])
        self.on_answer(int.from_bytes(body[:2]), refusal_in_puback(body[2:]))
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_publish(self) -> MQTTErrorCode:
        """MQTT 5.0, section 3.3: topic, packet number unless at QoS 0, properties, payload."""
        flags = self._in_packet["command"]
        body = memoryview(self._in_packet["packet"])
        retained = bool(flags & 1)
        qos = flags >> 1 & 3
        redelivered = bool(flags & 8)
        offset = 2 + int.from_bytes(body[:2])
        topic = str(body[2:offset], errors="replace")
        packet = 0
        if qos:
            packet = int.from_bytes(body[offset : offset + 2])
            offset += 2
        if self._protocol == paho.MQTTv5:
            properties_size, prefix_size = VariableByteIntegers.decode(body[offset:])
            offset += prefix_size + properties_size
        self.on_delivery(topic, bytes(body[offset:]), packet, qos, retained, redelivered)
        return MQTTErrorCode.MQTT_ERR_SUCCESS
