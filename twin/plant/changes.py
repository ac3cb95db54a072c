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
MOST_GROWTH = 9.0


@dataclass(frozen=True)
class Lever:
    """Something that can be changed. Without a ``measure``, only by a share."""

    title: str
    measure: Measure | None = None
    shares: bool = True
    places: tuple[str, ...] = ()  # the tanks at which it can be changed alone
    names: bool = False  # it takes one of its places, and no amount

    def check(self, change: Change, result: float) -> None:
        if (measure := self.measure) and not (
            measure.lowest <= result <= measure.highest and (result > 0 or not measure.positive)
        ):
            raise InputError(f"{change} leads to {result:.3g} {measure.unit}, which cannot be. Take a smaller step.")


@dataclass(frozen=True)
class Change:
    key: str
    at: str | None
    kind: Literal["to", "by", "share", "name"]
    amount: float = 0.0
    unit: str = ""  # the model's

    def __str__(self) -> str:
        if self.kind == "name":
            return f"{self.key}={self.at}"
        number = f"{self.amount:{'' if self.kind == 'to' else '+'}.6g} {self.unit}"
        amount = f"{100 * self.amount:+.4g}%" if self.kind == "share" else number
        return f"{self.key}{f'.{self.at}' if self.at else ''}={amount}"

    def applied(self, values: Floats) -> Floats:
        if self.kind == "to":
            return np.full_like(values, self.amount)
        return values * (1 + self.amount) if self.kind == "share" else values + self.amount

    def part(self, share: float) -> Change:
        """A smaller step in the same direction."""
        return replace(self, amount=share * self.amount)


def parse_change(text: str, levers: Mapping[str, Lever]) -> Change:
    if not (match := _CHANGE.fullmatch(text.replace("−", "-"))):
        raise InputError(f"{text[:80]!r} is no change. Write it as in {next(iter(levers))}=+20%")
    key, at, amount = match["key"].casefold(), match["at"], match["amount"]
    if (lever := levers.get(key)) is None:
        raise InputError(f"{key[:80]!r} cannot be changed here. {choices(key, levers)}")
    at = amount if lever.names else at
    if at is not None and at not in lever.places:
        mend = choices(at, lever.places) if lever.places else f"Write {key}={amount[:80]}"
        raise InputError(f"{key} does not apply to {at[:80]!r}. {mend}")
    if lever.names:
        return Change(key, at, "name")
    try:
        return _amount(key, at, amount, lever)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _amount(key: str, at: str | None, text: str, lever: Lever) -> Change:
    measure = lever.measure
    forms = ["a share such as +20%"] * lever.shares
    if measure and measure.unit == "%":  # a flow that is set as a percentage of the inflow
        forms += ["a new percentage of the inflow such as 150%"]
    elif measure:
        forms += [f"a step such as +1 {measure.unit}", f"a new value in a unit like {measure.unit}"]
    match = _AMOUNT.fullmatch(text)
    if match and match["unit"] == "%" and match["sign"] and lever.shares:
        if not -1 <= (share := float(match["sign"] + match["number"]) / 100) <= MOST_GROWTH:
            raise InputError(f"{text[:80]!r} must be from -100% to +{100 * MOST_GROWTH:g}%")
        return Change(key, at, "share", share)
    if not (match and match["unit"] and measure) or (match["unit"] == "%" and measure.unit != "%"):
        raise InputError(f"{text[:80]!r} is not {', or '.join(forms)}")
    if not match["sign"]:
        return Change(key, at, "to", measure.exact(text), measure.unit)
    check_substance(match["unit"], measure.substance)
    step = float(match["sign"] + match["number"]) * conversion(match["unit"], measure.unit).scale
    if not abs(step) < min(measure.highest, 1e12):
        raise InputError(f"{text[:80]!r} is too large a step")
    return Change(key, at, "by", step, measure.unit)
