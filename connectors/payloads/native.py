"""The native payload: ``{"time": "2026-01-31T12:00:00Z", "value": 0.44}``, or a bare number."""

from __future__ import annotations

import json
import math
from datetime import datetime

from connectors.payloads.samples import CLOCK_TOLERANCE, EARLIEST
from connectors.records import Reading, iso

_LONGEST = 120  # bytes; a longer payload is left to the general decoder
_parse = json.JSONDecoder(parse_int=float).raw_decode


def encode(reading: Reading) -> bytes:
    fields = {"time": iso(reading.time), "value": None if reading.quality == "missing" else reading.value}
    if reading.quality in ("bad", "uncertain"):
        fields["quality"] = reading.quality
    return json.dumps(fields).encode()


def decode_quickly(signal: str, payload: bytes, received: float, delayed: bool) -> Reading | None:
    """A fast path for valid native payloads. None leaves the message to the general decoder, which gives reasons."""
    if len(payload) > _LONGEST:
        return None
    try:
        text = payload.decode()
        content, end = _parse(text)
        if end != len(text):
            return None
        if type(content) is float:
            return Reading(received, signal, content) if math.isfinite(content) and not delayed else None
        value = content["value"]
        moment = datetime.fromisoformat(content["time"])
    except (ValueError, TypeError, KeyError):
        return None
    if len(content) != 2 or type(value) is not float or moment.tzinfo is None or not math.isfinite(value):
        return None
    time = moment.timestamp()
    return Reading(time, signal, value) if EARLIEST <= time <= received + CLOCK_TOLERANCE else None
