"""What each kind of source means by its quality codes, live and in archives. Zero is good in some and bad in others."""

from __future__ import annotations

from collections.abc import Callable

from connectors.records import Quality


def _opc_da(code: int) -> Quality:
    """Bits 7 and 6 (OPC UA part 8, A.3.2.3). The high byte is the vendor's."""
    return "good" if code & 0xC0 == 0xC0 else "uncertain" if code & 0xC0 == 0x40 else "bad"


def _only(good: int) -> Callable[[int], Quality]:
    return lambda code: "good" if code == good else "bad"


MEANINGS: dict[str, Callable[[int], Quality]] = {
    "opc-da": lambda code: _opc_da(code) if 0 <= code <= 0xFFFF else "bad",
    "opc-ua": lambda code: "good" if code >> 30 == 0 else "uncertain" if code >> 30 == 1 else "bad",
    "sparkplug": lambda code: _opc_da(code) if 0 <= code <= 0xFF else "bad",  # 500, stale, has the bits of "good"
    "siemens": lambda code: "good" if code in (2, 3) else "uncertain" if code == 1 else "bad",
    "wonderware": lambda code: "good" if code == 0 else "uncertain" if code == 16 else "bad",
    "ignition": _only(192),
    "wincc": _only(1),
    "zero-good": _only(0),
    "true-good": _only(1),
}
