"""What a gateway says on its status topic."""

from __future__ import annotations

import json

_WORDS = dict.fromkeys(("online", "connected", "up", "alive", "ready", "true", "1"), True) | dict.fromkeys(
    ("offline", "disconnected", "down", "dead", "lost", "false", "0"), False
)
_KEYS = ("online", "connected", "status", "state")
_LONGEST = 1_000


def says_online(payload: bytes) -> bool | None:
    """From a word such as ``offline``, bare or in JSON such as ``{"online": false}``. None if it is neither."""
    text = payload[:_LONGEST].decode(errors="replace").strip().casefold()
    if text.startswith("{"):
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            return None
        text = next((str(fields[key]).casefold() for key in _KEYS if key in fields), "")
    return _WORDS.get(text.strip('"'))
