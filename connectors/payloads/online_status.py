"""Reads whether a gateway is online from a message on its status topic."""

from __future__ import annotations

import json

_ONLINE = ("online", "connected", "up", "alive", "ready", "true", "1")
_OFFLINE = ("offline", "disconnected", "down", "dead", "lost", "false", "0")
_WORDS = dict.fromkeys(_ONLINE, True) | dict.fromkeys(_OFFLINE, False)
_KEYS = ("online", "connected", "status", "state")
_LONGEST = 1_000  # bytes of the payload that are read


def parse_online_status(payload: bytes) -> bool | None:
    """True for online, False for offline, and None if the payload says neither.

    The payload is a word such as ``offline``, or JSON such as ``{"online": false}``.
    """
    text = payload[:_LONGEST].decode(errors="replace").strip().casefold()
    if text.startswith("{"):
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            return None
        text = next((str(fields[key]).casefold() for key in _KEYS if key in fields), "")
    return _WORDS.get(text.strip('"'))
