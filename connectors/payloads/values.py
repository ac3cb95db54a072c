"""The number that a payload states: plain, as a detection limit, in brackets, or followed by a unit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from connectors.errors import InputError
from connectors.payloads.embedded import unfolded
from connectors.payloads.wires import Wire
from connectors.tables.numbers import read_stated

_LONGEST = 100  # characters of a number with its unit
_AMOUNT = re.compile(
    r"(?P<stated>(?:[<>]=?|[≤≥])? ?[-+−]?[0-9.,]*[0-9]\.?(?:[eE][-+]?[0-9]+)?)"
    r"\s*(?P<unit>(?:[^\W\d_]|[%°/])[^=;,]*|\[[^\W\d][^\]]*\])?"
)
_FREE_NUMBER = re.compile(r"(?<![\w.^])[0-9]+(?:\.[0-9]+)?")  # not the 4 of NH4, nor the 3 of m3


@dataclass(frozen=True, slots=True)
class Amount:
    """``censored`` is true of a result beyond the method's range, such as "<0.1". It counts as in an archive."""

    value: float
    unit: str = ""
    censored: bool = False


def read_number(given: object) -> float | None:
    if isinstance(given, str):
        word = given.strip().casefold()
        given = word == "true" if word in ("true", "false") else None if "_" in word else word
    try:
        number = float(given) if isinstance(given, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def read_amount(given: object) -> Amount | None:
    """None unless exactly one number is stated. A list of one, such as Modbus gateways send, is that number."""
    if (number := read_number(given)) is not None:
        return Amount(number)
    content = unfolded(given)
    if isinstance(content, list):
        return read_amount(content[0]) if len(content) == 1 else None
    if not isinstance(given, str) or len(given) > _LONGEST:
        return None
    text = given.strip()
    if text.startswith("[") and text.endswith("]"):  # no JSON, as with [+1.5] or [1.5 mg/L]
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
    content = unfolded(given)
    if isinstance(content, list) and len(content) > 1:
        return (
            f"{given!r:.40} holds several values; end value_path with [0], [1] and so on to pick one,"
            " or with [*] if they are samples with times"
        )
    if isinstance(content, dict) and content:
        return f"{given!r:.40} is no finite number; set value_path to the part that is wanted"
    if isinstance(given, str) and len(_FREE_NUMBER.findall(given[:_LONGEST])) > 1:
        return f"{given!r:.40} is no finite number, and may be several"
    return f"{given!r:.40} is no finite number"


def in_signal_unit(value: float, unit: str, wire: Wire) -> float:
    """A value that its sender states in ``unit``, in the unit that the plant file declares."""
    converted = wire.convert(value, unit)
    if converted is None and unit.casefold() == wire.unit.casefold():  # such as MG/L
        return value
    if converted is None or not math.isfinite(converted):
        raise InputError(f"no finite number in {wire.unit}: its unit {unit!r:.40} is not known, or of another kind")
    return converted


def check_unit_label(label: object, wire: Wire, of_this_value: bool) -> None:
    """A key such as "unit" is free text that is often left wrong, so it converts nothing until the plant file says so.

    But if it names another scale or kind than the signal's, one of the two is wrong. Beside several named values,
    a unit of another kind belongs to one of the others, and a single letter may be the name of a process unit.
    """
    if not isinstance(label, str) or not label.strip() or label.casefold() == wire.unit.casefold():
        return
    converted = wire.convert(1.0, label)
    if converted is None:
        contradicts = of_this_value and (len(label) > 1 or label == "%") and wire.is_unit(label)
    else:
        contradicts = not math.isclose(converted, 1.0)
    if contradicts:
        raise InputError(
            f"the payload gives the unit {label!r:.40} and the plant file {wire.unit};"
            ' set unit_path to that key to convert the value, or to "" if the payload is wrong'
        )
