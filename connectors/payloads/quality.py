"""The quality that a message gives its value."""

from __future__ import annotations

import re
from typing import Literal

from connectors.errors import InputError
from connectors.quality_codes import MEANINGS
from connectors.records import Quality

Codes = Literal["opc-da", "opc-ua", "sparkplug", "siemens", "wonderware", "zero-good", "true-good"]


_WORDS: dict[Quality, re.Pattern[str]] = {
    "good": re.compile(r"good|(ok|valid)$"),
    "uncertain": re.compile(r"uncertain|doubtful|questionable"),
    "bad": re.compile(r"bad|stale|invalid|error|fault|fail"),
}


def read_quality(given: object, codes: Codes | None) -> Quality:
    """Interpret a word, a boolean or a numeric code. A numeric code needs ``codes``; no quality at all means good."""
    if given is None:
        return "good"
    if isinstance(given, str):
        word = given.strip().casefold()
        for quality, spelling in _WORDS.items():
            if spelling.match(word):
                return quality
        if re.fullmatch(r"-?[0-9]{1,12}|0x[0-9a-f]{1,8}", word):
            given = int(word, 16 if "x" in word else 10)
        elif word in ("true", "false"):
            given = word == "true"
    if isinstance(given, bool) and codes != "zero-good":
        return "good" if given else "bad"
    if isinstance(given, float) and given.is_integer():
        given = int(given)
    if not isinstance(given, int):
        raise InputError(f'the quality {given!r:.40} is not known; set quality_path to the right key, or to ""')
    if codes is None:
        raise InputError(f"the quality {given!r:.40} is good in some systems and bad in others; set quality_codes")
    return MEANINGS[codes](given)
