"""Detects messages that are already stored, and that the broker sends again because the acknowledgement was lost.

The journal recognises a duplicate reading by its timestamp. A value without a timestamp gets its time of arrival, so
without this check it would be stored twice. Receipts are stored in the same transaction as the readings.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

from connectors.mqtt.client import RECEIVE_MAXIMUM, Message

_ENTRY = struct.Struct("<HI")  # packet number, checksum


@dataclass(frozen=True)
class Receipt:
    """The packet numbers and checksums of a batch of messages.

    ``serial`` counts all messages that this journal has seen, up to and including the last of the batch.
    """

    serial: int
    entries: bytes


class Receipts:
    """Remembers the latest messages.

    Packet numbers are reused, so only the last ``RECEIVE_MAXIMUM`` messages count: no more can be unacknowledged.
    """

    def __init__(self, stored: Iterable[Receipt]) -> None:
        self._serial = 0
        self._known: dict[int, tuple[int, int]] = {}  # checksum and serial, by packet number
        self._new = bytearray()
        for receipt in stored:
            self._serial = receipt.serial - len(receipt.entries) // _ENTRY.size
            for packet, checksum in _ENTRY.iter_unpack(receipt.entries):
                self._note(packet, checksum)

    def is_new(self, message: Message) -> bool:
        """Say whether the message has yet to be stored. If so, the next receipt covers it."""
        if not message.qos:
            return True
        checksum = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        if message.redelivered and message.packet in self._known:
            earlier, serial = self._known[message.packet]
            if earlier == checksum and serial > self._serial - RECEIVE_MAXIMUM:
                return False
        self._note(message.packet, checksum)
        self._new += _ENTRY.pack(message.packet, checksum)
        return True

    def issue(self) -> Receipt | None:
        """A receipt for the new messages since the last call, if there were any."""
        entries = bytes(self._new)
        self._new = bytearray()
        return Receipt(self._serial, entries) if entries else None

    def _note(self, packet: int, checksum: int) -> None:
        self._serial += 1
        self._known[packet] = (checksum, self._serial)
