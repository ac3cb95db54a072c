"""The native MQTT payload: ``{"time": "2026-01-31T12:00:00Z", "value": 0.44}``, or a bare number."""

from __future__ import annotations

import json
import math
import re
from datetime import datetime

from connectors.errors import InputError
from connectors.records import Reading, iso

MAX_BYTES = 65_536
CLOCK_TOLERANCE = 300.0  # seconds that a sender's clock may run ahead
EXAMPLE = '{"time": "2026-01-31T12:00:00Z", "value": 0.44}'


def encode(reading: Reading) -> bytes:
    return json.dumps({"time": iso(reading.time), "value": reading.value}).encode()


def decode(signal: str, payload: bytes, received: float, delayed: bool = False) -> Reading:
    """The reading in a message; one without a time of its own is from ``received``, unless it was ``delayed``."""
    if len(payload) > MAX_BYTES:
        raise InputError(f"the payload has {len(payload)} bytes; the limit is {MAX_BYTES}")
    try:
        content = json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        content = _bare_number(payload)
    fields = content if isinstance(content, dict) else {"value": content}
    value = fields.get("value")
    if not isinstance(value, float) or not math.isfinite(value):
        raise InputError(f"no finite number in the payload; send a number, or {EXAMPLE}")
    if "time" in fields:
        return Reading(_time(fields["time"], received), signal, value)
    if lookalike := next((key for key in fields if re.search("time|date|^ts?$", key, re.IGNORECASE)), None):
        raise InputError(f"the time must be under the key 'time', not {lookalike[:40]!r}; send {EXAMPLE}")
    if delayed:
        raise InputError("a retained or long queued message without a time is of unknown age")
    return Reading(received, signal, value)


def _bare_number(payload: bytes) -> float | None:
    """Spellings such as ``+.5`` that are numbers but not JSON."""
    try:
        return float(payload)
    except ValueError:
        return None


def _time(text: object, received: float) -> float:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        raise InputError(f"the time {str(text)[:40]!r} is not ISO 8601; send {EXAMPLE}") from None
    if moment.tzinfo is None:
        raise InputError(f"the time {text!r} has no offset; end it with Z or +01:00")
    time = moment.timestamp()
    if time > received + CLOCK_TOLERANCE:
        raise InputError(f"the time {text} is in the future; check the sender's clock")
    if time < 0:
        raise InputError(f"the time {text} is before 1970; check the sender's clock")
    return time
