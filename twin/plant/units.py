"""Units as users write them, converted once to those that the models work in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import pint

from connectors.errors import InputError

_SPELLINGS = {"c": "degC", "°c": "degC", "degc": "degC", "f": "degF", "°f": "degF", "degf": "degF", "mgd": "MGD"}
_SPELLINGS |= {"ph": "1", "-": "1", "": "1", "ppm": "mg/L", "scfm": "ft3/min", "cfm": "ft3/min", "cfs": "ft3/s"}
_LONGEST = 60  # characters, an assumption; pint overflows the stack on a unit of a thousand factors
_PLAIN = re.compile(r"(1|%|[A-Za-zµμ°]+(\^?-?[1-3]|[²³])?)( ?[/*· ] ?[A-Za-zµμ°]+(\^?-?[1-3]|[²³])?)*")


@dataclass(frozen=True)
class Conversion:
    scale: float
    shift: float  # only temperatures have one

    def __call__(self, value: float) -> float:
        return value * self.scale + self.shift


@cache
def _registry() -> pint.UnitRegistry[Any]:
    registry: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("MGD = 1e6 gallon / day", "MG = 1e6 gallon", "gpm = gallon / minute", "MLD = 1e6 liter / day"):
        registry.define(definition)
    registry.define("NTU = [turbidity]")
    return registry


def parse_unit(unit: str) -> pint.Unit:
    text = _SPELLINGS.get(unit.strip().casefold(), unit.strip())
    text = "1" + text if text.startswith("/") else text
    if len(text) <= _LONGEST and _PLAIN.fullmatch(text):
        try:
            return _registry().Unit(re.sub(r"(?<=[A-Za-z])(-?[1-3])", r"^\1", text))
        except (pint.PintError, ValueError):
            pass
    raise InputError(f"{unit!r} is not a known unit. Examples: m3, m3/h, MGD, gpm, mg/L, 1/h, min, degC")


@cache
def conversion(source: str, target: str) -> Conversion:
    given, wanted = parse_unit(source), parse_unit(target)
    try:
        zero, one = (float(_registry().Quantity(value, given).to(wanted).magnitude) for value in (0.0, 1.0))
    except pint.PintError:
        needed = "a plain number" if target == "1" else f"a unit like {target}"
        raise InputError(f"{source!r} is the wrong kind of unit; this needs {needed}") from None
    # Thirteen digits drop the rounding dust that would make 420 m3 differ from 420,000 L.
    return Conversion(float(f"{one - zero:.13g}"), float(f"{zero:.13g}"))
