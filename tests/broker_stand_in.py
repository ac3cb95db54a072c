"""A stand-in for the limits of HiveMQ and AWS IoT, which cannot be had here. It speaks just enough MQTT 5.

HiveMQ announces a Receive Maximum of 10 and disconnects a client that exceeds it (``FlowControlHandler.java``).
AWS IoT takes 8 topics in a SUBSCRIBE and 50 on a connection (its service quotas).
Packets are read and written here by the standard's section 3, without paho.
"""

import socket
import socketserver
import threading
from contextlib import suppress

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, DISCONNECT = 1, 2, 3, 4, 8, 9, 10, 11, 14
RECEIVE_MAXIMUM_EXCEEDED, QUOTA_EXCEEDED = 0x93, 0x97
LULL = 0.03  # seconds without a packet after which it acknowledges, so that a client has time to overstep


class StandInBroker(socketserver.ThreadingTCPServer):
    """``offences`` lists why it threw a client out, and ``accepted`` the (topic, payload) that it acknowledged."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Session)
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}"
        self.receive_maximum = 10
        self.refusal = None  # the reason code of its CONNACK, and a reason string
        self.hangs_up_on = set()  # topics
        self.acknowledging = True
        self.offences, self.accepted, self.sessions = [], [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def _reason_string(text):
    """As a whole list of properties."""
    body = b"\x1f" + len(text).to_bytes(2) + text.encode()
    return bytes([len(body)]) + body


def _split_text(data):
    end = 2 + int.from_bytes(data[:2])
    return data[2:end].decode(), data[end:]


def _after_properties(data):
    return data[1 + data[0] :]


class _Session(socketserver.BaseRequestHandler):
    def handle(self):
        self.unacknowledged, self.topics, self.dropped = [], [], []
        self.server.sessions.append(self)
        self.request.settimeout(LULL)
        handlers = {
            CONNECT: self._connect,
            PUBLISH: self._publish,
            SUBSCRIBE: self._subscribe,
            UNSUBSCRIBE: self._unsubscribe,
        }
        with suppress(OSError):
            while True:
                kind, body = self._read_packet()
                if kind in handlers:
                    handlers[kind](body)

    def disconnect(self, code, remark):
        self._send(DISCONNECT, bytes([code]) + _reason_string(remark))
        with suppress(OSError):  # the client may have hung up already
            self.request.shutdown(socket.SHUT_WR)

    def _read(self, size):
        data = b""
        while len(data) < size:
            try:
                if not (chunk := self.request.recv(size - len(data))):
                    raise ConnectionError
                data += chunk
            except TimeoutError:
                self._acknowledge()
        return data

    def _read_packet(self):
        kind, size, shift = self._read(1)[0] >> 4, 0, 0
        while True:
            (byte,) = self._read(1)
            size |= (byte & 127) << shift
            shift += 7
            if byte < 128:
                return kind, self._read(size)

    def _send(self, kind, body):
        self.request.sendall(bytes([kind << 4, len(body)]) + body)

    def _throw_out(self, code, offence):
        self.server.offences.append(offence)
        self.disconnect(code, offence)
        raise ConnectionError

    def _connect(self, _body):
        if self.server.refusal:
            code, remark = self.server.refusal
            self._send(CONNACK, bytes([0, code]) + _reason_string(remark))
            raise ConnectionError
        session_present = 1
        self._send(CONNACK, bytes([session_present, 0, 3, 0x21]) + self.server.receive_maximum.to_bytes(2))

    def _publish(self, body):
        topic, rest = _split_text(body)
        if topic in self.server.hangs_up_on:
            self._acknowledge()
            raise ConnectionError
        self.unacknowledged.append((rest[:2], topic, _after_properties(rest[2:]).decode()))
        if len(self.unacknowledged) > self.server.receive_maximum:
            self._throw_out(RECEIVE_MAXIMUM_EXCEEDED, "too many publishes in flight")

    def _acknowledge(self):
        while self.server.acknowledging and self.unacknowledged:
            packet, topic, payload = self.unacknowledged.pop(0)
            self.server.accepted.append((topic, payload))
            self._send(PUBACK, packet)

    def _topics_in(self, body, option_bytes):
        topics, rest = [], _after_properties(body[2:])
        while rest:
            topic, rest = _split_text(rest)
            topics.append(topic)
            rest = rest[option_bytes:]
        if len(topics) > 8:
            self._throw_out(QUOTA_EXCEEDED, "too many topics in a packet")
        return topics

    def _subscribe(self, body):
        codes = []
        for topic in self._topics_in(body, option_bytes=1):
            if len(self.topics) < 50:
                self.topics.append(topic)
                codes.append(1)
            else:
                codes.append(QUOTA_EXCEEDED)
        self._send(SUBACK, body[:2] + bytes([0, *codes]))

    def _unsubscribe(self, body):
        topics = self._topics_in(body, option_bytes=0)
        self.dropped += topics
        self._send(UNSUBACK, body[:2] + bytes(1 + len(topics)))
