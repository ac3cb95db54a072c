"""Units as users write them, converted once to those that the models work in.

A unit may say what it counts, as ``mg NO3/L`` and ``Nm3/h`` do. One that does not is on the models' basis: nitrogen as
N, phosphorus as P, and air at 20 °C and 1 atm.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import pint

from connectors.errors import InputError
from twin.plant.substances import (
    BASES,
    CALCIUM_CARBONATE_EQUIVALENT,
    NORMAL_AIR,
    STANDARD_AIR,
    US_STANDARD_AIR,
    Basis,
)

_SPELLINGS = {"c": "degC", "°c": "degC", "degc": "degC", "f": "degF", "°f": "degF", "degf": "degF", "mgd": "MGD"}
_SPELLINGS |= {"ph": "1", "-": "1", "": "1", "cfm": "ft3/min", "cfs": "ft3/s", "mg/l": "mg/L"}
_SPELLINGS |= {"ppm": "mg/L", "ppb": "ug/L"}  # by mass in water, of which a litre weighs a kilogram
_SPELLINGS |= {"y": "year", "year": "year", "years": "year", "mo": "month", "month": "month", "months": "month"}
_SPELLINGS |= {"wk": "week", "week": "week", "weeks": "week", "day": "day", "days": "day"}
_DEFINITIONS = (
    "MGD = 1e6 gallon / day",
    "MG = 1e6 gallon",
    "gpm = gallon / minute",
    "MLD = 1e6 liter / day",
    "NTU = [turbidity]",
    "meq = millimole",  # of charge, for alkalinity
    f"CaCO3_equivalent = {CALCIUM_CARBONATE_EQUIVALENT} gram / mole",
)
_LONGEST = 60  # characters, an assumption; pint overflows the stack on a unit of a thousand factors
_PLAIN = re.compile(r"(1|%|[A-Za-zµμ°]+(\^?-?[1-3])?)( ?[/*· ] ?[A-Za-zµμ°]+(\^?-?[1-3])?)*")
_TYPESET = str.maketrans("¹²³₂₃₄₅⁺⁻−\u2013\u00a0", "1232345+--- ")
_SHARE_OF_INFLOW = re.compile(r"(?i)(%|percent) ?(of )?(the )?(inflow|influent|influent flow|flow|q|qin)")

# Each pattern matches the start of a flow of air, and is followed by the plain unit that takes its place.
_AIR_VOLUMES = (
    (re.compile(r"(?i)(n[ .]?m\^?3|m\^?3 ?(n|\(n\)|i\. ?n\.))(?= ?/| h|$)"), "m3", NORMAL_AIR),
    (re.compile(r"N[lL](?= ?/)"), "L", NORMAL_AIR),
    (re.compile(r"(?i)(s|std\.? ?)m\^?3(?= ?/| h|$)"), "m3", STANDARD_AIR),
    (re.compile(r"(?i)scfm$"), "ft3/min", US_STANDARD_AIR),
    (re.compile(r"(?i)scfh$"), "ft3/h", US_STANDARD_AIR),
    (re.compile(r"(?i)scf(?= ?/)"), "ft3", US_STANDARD_AIR),
)
# The places at which a unit names its substance: mg N/L, mg/L as N, and NH4-N mg/L.
_MASS = r"(?:[kmuµμ]?g|lbs?|t)"
_PER = r"(?: ?/ ?\w+|[ ·*.]\w+\^?-[13])"
_AMOUNT = rf"(?:{_MASS}{_PER}|pp[mb])"
_LABEL = r"\(?(?P<label>[a-z][a-z0-9+ _-]*?)\)?"
_LABELLED = (
    re.compile(rf"(?i)(?P<head>{_MASS})[ ._-]?(?:of )?{_LABEL}(?P<tail>{_PER})(?: \(?as (?P<element>[np])\)?)?"),
    re.compile(rf"(?i)(?P<head>{_AMOUNT}),?[ _-]?\(?(?:as )?{_LABEL}(?: \(?as (?P<element>[np])\)?)?(?P<tail>)"),
    re.compile(rf"(?i){_LABEL}(?: as (?P<element>[np]))?,? (?P<head>{_AMOUNT})(?P<tail>)"),
)


@dataclass(frozen=True)
class Conversion:
    scale: float
    shift: float  # only temperatures have one

    def __call__(self, value: float) -> float:
        return value * self.scale + self.shift


@cache
def _registry() -> pint.UnitRegistry[Any]:
    registry: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _split(text: str) -> tuple[str, Basis | None]:
    """The plain unit, and what it counts if it says so."""
    for pattern, volume, basis in _AIR_VOLUMES:
        if match := pattern.match(text):
            return volume + text[match.end() :].lower(), basis
    for pattern in _LABELLED:
        if match := pattern.fullmatch(text):
            label = re.sub(r"[+ _-]", "", match["label"] + (match["element"] or "")).casefold()
            if label in BASES:
                return (match["head"] + match["tail"].replace(".", " ")).lower(), BASES[label]
    return "%" if _SHARE_OF_INFLOW.fullmatch(text) else text, None


@lru_cache(maxsize=1_024)
def _read(unit: str) -> tuple[pint.Unit, Basis | None]:
    text = " ".join(unit.translate(_TYPESET).split())
    if len(text) <= _LONGEST:
        text, basis = _split(text)
        text = _SPELLINGS.get(text.casefold(), text)
        text = "1" + text if text.startswith("/") else text
        if _PLAIN.fullmatch(text):
            text = re.sub(r"(?<=[A-Za-z])(-?[1-3])", r"^\1", text)
            if basis is BASES["caco3"]:
                text += " / CaCO3_equivalent"
            try:
                return _registry().Unit(text), basis
            except (pint.PintError, ValueError):
                pass
    examples = "m3, m3/h, MGD, gpm, Nm3/h, mg/L, mg N/L, 1/h, min, degC"
    raise InputError(f"{unit!r} is not a known unit. Examples: {examples}")


def parse_unit(unit: str) -> pint.Unit:
    """Its dimension and size, without what it counts."""
    return _read(unit)[0]


def basis_of(unit: str) -> Basis | None:
    """What the unit counts, if it says so."""
    return _read(unit)[1]


def check_substance(unit: str, substance: str | None) -> None:
    """Refuse a unit that counts something else than ``substance``, which is a key such as "nh4", or "air" or "water".

    Where the substance is not known, refuse only air and the bases that would have to be converted.
    """
    basis = basis_of(unit)
    if basis is None or substance in basis.suits:
        return
    if "air" in basis.suits:
        raise InputError(f"{unit!r} counts {basis.words}, and this is no flow of air. For water, use a unit like m3/h")
    if substance is not None:
        raise InputError(f"{unit!r} counts {basis.words}, but this is {substance}. Check the unit and the substance")
    if basis.factor != 1:
        raise InputError(f"{unit!r} counts {basis.words}. Here, give nitrogen as N and phosphorus as P")


@cache
def conversion(source: str, target: str) -> Conversion:
    given, given_basis = _read(source)
    wanted, wanted_basis = _read(target)
    try:
        zero, one = (float(_registry().Quantity(value, given).to(wanted).magnitude) for value in (0.0, 1.0))
    except pint.PintError:
        needed = "a plain number" if target == "1" else f"a unit like {target}"
        raise InputError(f"{source!r} is the wrong kind of unit; this needs {needed}") from None
    if given_basis and wanted_basis and not given_basis.suits & wanted_basis.suits:
        raise InputError(f"{source!r} counts {given_basis.words}, but {target!r} counts {wanted_basis.words}")
    scale = one - zero
    if given_basis:
        scale *= given_basis.factor
    if wanted_basis:
        scale /= wanted_basis.factor
    # Thirteen digits drop the rounding dust that would make 420 m3 differ from 420,000 L.
    return Conversion(float(f"{scale:.13g}"), float(f"{zero:.13g}"))


def conversion_of_stated(stated: str, declared: str) -> Conversion:
    """From the unit that an export or a message states to the one that the plant file declares for its signal.

    A source that does not say what it counts does not contradict the plant file: a column in "mg/L" of a signal in
    "mg NO3/L" holds the ion, and one in "m3/h" of a signal in "Nm3/h" holds normal cubic metres.
    """
    change = conversion(stated, declared)
    basis = basis_of(declared)
    if basis is None or basis_of(stated) is not None:
        return change
    return Conversion(float(f"{change.scale * basis.factor:.12g}"), change.shift)
