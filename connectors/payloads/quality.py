"""What each kind of source means by its quality codes. Zero is good in some and bad in others."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal

from connectors.errors import InputError
from connectors.records import Quality

Codes = Literal["opc-da", "opc-ua", "sparkplug", "siemens", "wonderware", "zero-good", "true-good"]


def _opc_da(code: int) -> Quality:
    """Bits 7 and 6 (OPC UA part 8, A.3.2.3). The high byte is the vendor's."""
    return "good" if code & 0xC0 == 0xC0 else "uncertain" if code & 0xC0 == 0x40 else "bad"


_MEANINGS: dict[Codes, Callable[[int], Quality]] = {
    "opc-da": lambda code: _opc_da(code) if 0 <= code <= 0xFFFF else "bad",
    "opc-ua": lambda code: "good" if code >> 30 == 0 else "uncertain" if code >> 30 == 1 else "bad",
    "sparkplug": lambda code: _opc_da(code) if 0 <= code <= 0xFF else "bad",  # 500, stale, has the bits of "good"
    "siemens": lambda code: "good" if code in (2, 3) else "uncertain" if code == 1 else "bad",
    "wonderware": lambda code: "good" if code == 0 else "uncertain" if code == 16 else "bad",
    "zero-good": lambda code: "good" if code == 0 else "bad",
    "true-good": lambda code: "good" if code == 1 else "bad",
}
_WORDS: dict[Quality, re.Pattern[str]] = {
    "good": re.compile(r"good|(ok|valid)$"),
    "uncertain": re.compile(r"uncertain|doubtful|questionable"),
    "bad": re.compile(r"bad|stale|invalid|error|fault|fail"),
}


def read_quality(given: object, codes: Codes | None) -> Quality:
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
    return _MEANINGS[codes](given)
