"""A change to how a plant is run or loaded, as in ``recycle=+26%``, ``do.tank_5=2 mg/L`` or ``without=tank_3``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.plant.distributions import Measure
from twin.plant.fields import choices
from twin.plant.units import check_substance, conversion

_CHANGE = re.compile(r"\s*(?P<key>\w+)(?:\.(?P<at>[\w.-]+))?\s*=\s*(?P<amount>\S.*?)\s*")
_AMOUNT = re.compile(r"(?P<sign>[-+]?)\s*(?P<number>\d+\.?\d*|\.\d+)\s*(?P<unit>(?:1?/|[^\W\d]|[°%]).*)?")
MOST_GROWTH = 9.0  # a what-if may raise a value by 900 %, which is tenfold; an assumption
_LARGEST_STEP = 1e12  # in any unit; it only keeps the arithmetic finite


@dataclass(frozen=True)
class Lever:
    """Something that can be changed in a what-if, such as the recycle or the air."""

    title: str
    measure: Measure | None = None  # without one, it can be changed only by a percentage
    shares: bool = True  # whether it can be changed by a percentage
    places: tuple[str, ...] = ()  # the tanks at which it can be changed alone
    names: bool = False  # it takes one of its places, and no amount

    def check(self, change: Change, result: float) -> None:
        """Refuse a change whose result is physically impossible."""
        measure = self.measure
        if measure is None:
            return
        is_possible = measure.lowest <= result <= measure.highest and (result > 0 or not measure.positive)
        if not is_possible:
            raise InputError(f"{change} leads to {result:.3g} {measure.unit}, which cannot be. Take a smaller step.")


@dataclass(frozen=True)
class Change:
    """A lever is set ``to`` a value, moved ``by`` a step or by a ``share`` of itself, or given a place's ``name``."""

    key: str  # of the lever
    at: str | None  # the one tank at which it applies
    kind: Literal["to", "by", "share", "name"]
    amount: float = 0.0  # in ``unit``, or for a share a fraction: 0.26 is +26 %
    unit: str = ""  # the one that the model works in

    def __str__(self) -> str:
        if self.kind == "name":
            return f"{self.key}={self.at}"
        lever = f"{self.key}.{self.at}" if self.at else self.key
        if self.kind == "share":
            return f"{lever}={100 * self.amount:+.4g}%"
        if self.kind == "by":
            return f"{lever}={self.amount:+.6g} {self.unit}"
        return f"{lever}={self.amount:.6g} {self.unit}"

    def applied(self, values: Floats) -> Floats:
        if self.kind == "to":
            return np.full_like(values, self.amount)
        return values * (1 + self.amount) if self.kind == "share" else values + self.amount

    def part(self, share: float) -> Change:
        """A smaller step in the same direction."""
        return replace(self, amount=share * self.amount)


def parse_change(text: str, levers: Mapping[str, Lever]) -> Change:
    match = _CHANGE.fullmatch(text.replace("−", "-"))
    if not match:
        raise InputError(f"{text[:80]!r} is no change. Write it as in {next(iter(levers))}=+20%")
    key = match["key"].casefold()
    amount = match["amount"]
    lever = levers.get(key)
    if lever is None:
        raise InputError(f"{key[:80]!r} cannot be changed here. {choices(key, levers)}")
    at = amount if lever.names else match["at"]
    if at is not None and at not in lever.places:
        advice = choices(at, lever.places) if lever.places else f"Write {key}={amount[:80]}"
        raise InputError(f"{key} does not apply to {at[:80]!r}. {advice}")
    if lever.names:
        return Change(key, at, "name")
    try:
        return _amount(key, at, amount, lever)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _amount(key: str, at: str | None, text: str, lever: Lever) -> Change:
    """With a sign it is a percentage or a step. Without one it is a new value."""
    measure = lever.measure
    match = _AMOUNT.fullmatch(text)
    if match and match["unit"] == "%" and match["sign"] and lever.shares:
        share = float(match["sign"] + match["number"]) / 100
        if not -1 <= share <= MOST_GROWTH:
            raise InputError(f"{text[:80]!r} must be from -100% to +{100 * MOST_GROWTH:g}%")
        return Change(key, at, "share", share)
    if not (match and match["unit"] and measure) or (match["unit"] == "%" and measure.unit != "%"):
        raise InputError(f"{text[:80]!r} is not {_accepted_forms(lever)}")
    if not match["sign"]:
        return Change(key, at, "to", measure.exact(text), measure.unit)
    check_substance(match["unit"], measure.substance)
    step = float(match["sign"] + match["number"]) * conversion(match["unit"], measure.unit).scale
    if not abs(step) < min(measure.highest, _LARGEST_STEP):
        raise InputError(f"{text[:80]!r} is too large a step")
    return Change(key, at, "by", step, measure.unit)


def _accepted_forms(lever: Lever) -> str:
    forms = ["a share such as +20%"] if lever.shares else []
    if lever.measure and lever.measure.unit == "%":  # a flow that is set as a percentage of the inflow
        forms.append("a new percentage of the inflow such as 150%")
    elif lever.measure:
        forms.append(f"a step such as +1 {lever.measure.unit}")
        forms.append(f"a new value in a unit like {lever.measure.unit}")
    return ", or ".join(forms)
