"""The meaning of numeric quality codes in each kind of source system, for live data and for archives.

The user has to name the system, because zero means good in some systems and bad in others.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from connectors.records import Quality


def _opc_da(code: int, highest: int = 0xFFFF) -> Quality:
    """The quality is in bits 7 and 6 (OPC UA part 8, A.3.2.3). The high byte is vendor-specific."""
    if not 0 <= code <= highest:
        return "bad"
    quality_bits = code & 0xC0
    if quality_bits == 0xC0:
        return "good"
    return "uncertain" if quality_bits == 0x40 else "bad"


def _opc_ua(code: int) -> Quality:
    """The severity is in the top two bits of the 32-bit status code."""
    severity = code >> 30
    if severity == 0:
        return "good"
    return "uncertain" if severity == 1 else "bad"


def _sparkplug(code: int) -> Quality:
    """As OPC DA, but only one byte: Sparkplug's code 500 (stale) has the bits that OPC DA uses for good."""
    return _opc_da(code, highest=0xFF)


def _listed(good: Collection[int], uncertain: Collection[int] = ()) -> Callable[[int], Quality]:
    """For a system in which every code that is not listed is bad."""

    def quality(code: int) -> Quality:
        if code in good:
            return "good"
        return "uncertain" if code in uncertain else "bad"

    return quality


MEANINGS: dict[str, Callable[[int], Quality]] = {
    "opc-da": _opc_da,
    "opc-ua": _opc_ua,
    "sparkplug": _sparkplug,
    "siemens": _listed(good={2, 3}, uncertain={1}),
    "wonderware": _listed(good={0}, uncertain={16}),
    "ignition": _listed(good={192}),
    "wincc": _listed(good={1}),
    "zero-good": _listed(good={0}),
    "true-good": _listed(good={1}),
}
