"""The number that a payload states: plain, as a detection limit, in brackets, or followed by a unit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from connectors.errors import InputError
from connectors.payloads.embedded import parse_embedded
from connectors.payloads.tag_mapping import TagMapping
from connectors.tables.numbers import read_stated

_LONGEST = 100  # characters of a number with its unit
_AMOUNT = re.compile(
    r"(?P<stated>(?:[<>]=?|[≤≥])? ?[-+−]?[0-9.,]*[0-9]\.?(?:[eE][-+]?[0-9]+)?)"
    r"\s*(?P<unit>(?:[^\W\d_]|[%°/])[^=;,]*|\[[^\W\d][^\]]*\])?"
)
_FREE_NUMBER = re.compile(r"(?<![\w.^])[0-9]+(?:\.[0-9]+)?")  # not the 4 of NH4, nor the 3 of m3


@dataclass(frozen=True, slots=True)
class Amount:
    """A number, with its unit if one was written.

    ``censored`` is true for a result outside the method's range, such as "<0.1". Its value is read as in an archive.
    """

    value: float
    unit: str = ""
    censored: bool = False


def read_number(given: object) -> float | None:
    """A finite number from a JSON number, a boolean or a string, or None."""
    if isinstance(given, str):
        word = given.strip().casefold()
        if word in ("true", "false"):
            return float(word == "true")
        if "_" in word:  # Python's float() would accept 1_000
            return None
        given = word
    try:
        number = float(given) if isinstance(given, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def read_amount(given: object) -> Amount | None:
    """None unless exactly one number is stated. A list of one, such as Modbus gateways send, is that number."""
    number = read_number(given)
    if number is not None:
        return Amount(number)
    content = parse_embedded(given)
    if isinstance(content, list):
        return read_amount(content[0]) if len(content) == 1 else None
    if not isinstance(given, str) or len(given) > _LONGEST:
        return None
    text = given.strip()
    if text.startswith("[") and text.endswith("]"):  # not JSON, such as [+1.5] or [1.5 mg/L]
        return None if "," in text else read_amount(text[1:-1])
    return _amount_in_text(text)


def _amount_in_text(text: str) -> Amount | None:
    parts = _AMOUNT.fullmatch(text)
    stated = read_stated(parts["stated"] if parts else text)
    if stated is None:
        return None
    unit = (parts["unit"] or "").strip("[]") if parts else ""
    if not (stated.sign or unit) and (parts is None or "," in text):  # "12,7" and "12 500" may be two numbers
        return None
    return Amount(stated.value, unit, censored=bool(stated.sign))


def why_no_amount(given: object) -> str:
    """The reason for the rejection of a value that ``read_amount`` could not read."""
    content = parse_embedded(given)
    if isinstance(content, list) and len(content) > 1:
        return (
            f"{given!r:.40} holds several values; end value_path with [0], [1] and so on to pick one,"
            " or with [*] if they are samples with times"
        )
    if isinstance(content, dict) and content:
        return f"{given!r:.40} is not a finite number; set value_path to the part that is wanted"
    if isinstance(given, str) and len(_FREE_NUMBER.findall(given[:_LONGEST])) > 1:
        return f"{given!r:.40} is not a finite number, and may be several"
    return f"{given!r:.40} is not a finite number"


def in_signal_unit(value: float, unit: str, mapping: TagMapping) -> float:
    """Convert a value from the sender's ``unit`` to the unit that the plant file declares."""
    converted = mapping.convert(value, unit)
    if converted is None and unit.casefold() == mapping.unit.casefold():  # such as MG/L
        return value
    if converted is None or not math.isfinite(converted):
        raise InputError(f"no finite number in {mapping.unit}: its unit {unit!r:.40} is not known, or of another kind")
    return converted


def check_unit_label(label: object, mapping: TagMapping, of_this_value: bool) -> None:
    """Raise InputError if a unit in the payload contradicts the plant file's.

    A key such as "unit" is free text that is often wrong, so it is used for conversion only if unit_path names it. But
    if it gives another scale or dimension than the signal's, one of the two must be wrong.

    ``of_this_value`` is false if the label is next to several named values. A unit of another dimension then belongs to
    one of the others. A single letter is ignored too, because it may be the name of a process unit.
    """
    if not isinstance(label, str) or not label.strip() or label.casefold() == mapping.unit.casefold():
        return
    converted = mapping.convert(1.0, label)
    if converted is None:
        contradicts = of_this_value and (len(label) > 1 or label == "%") and mapping.is_unit(label)
    else:
        contradicts = not math.isclose(converted, 1.0)
    if contradicts:
        raise InputError(
            f"the payload gives the unit {label!r:.40} and the plant file {mapping.unit};"
            ' set unit_path to that key to convert the value, or to "" if the payload is wrong'
        )
