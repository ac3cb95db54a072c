"""What follows a flag: a value with or without its unit, or the name of a process."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError

if TYPE_CHECKING:
    from twin.plant.distributions import Distribution, Measure


def uncertain(flag: str, text: str, measure: Measure, bare: bool = True) -> Distribution:
    """A ``bare`` number is in the measure's unit."""
    try:
        return measure.parse(text.replace("‰", " permille"), bare)
    except InputError as error:
        share = ' Write a share as 0.9 or "90 %".' * (measure.unit == "1" and measure.highest <= 1)
        raise InputError(f"{flag}: {error}.{share}") from None


def exact(flag: str, text: str, measure: Measure, bare: bool = True) -> float:
    if (value := uncertain(flag, text, measure, bare)).family != "fixed":
        raise InputError(f"{flag}: {text!r} cannot be uncertain here. Give one value.")
    return value.a


class Amount(click.ParamType):  # type: ignore[type-arg]
    """One value in ``unit``. Without a ``lowest`` it must be above zero."""

    name = "X"

    def __init__(self, unit: str = "1", lowest: float | None = None, highest: float = 1e6) -> None:
        self._measure = unit, -math.inf if lowest is None else lowest, highest, lowest is None

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from twin.plant.distributions import Measure

        return exact(param.opts[0] if param else self.name, str(value), Measure(*self._measure))


class Count(click.ParamType):  # type: ignore[type-arg]
    name = "N"

    def __init__(self, lowest: int, highest: int) -> None:
        self._lowest, self._highest = lowest, highest

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            if self._lowest <= (number := int(str(value))) <= self._highest:
                return number
        flag = param.opts[0] if param else self.name
        raise InputError(f"{flag}: {value!r} must be a whole number from {self._lowest} to {self._highest}.")


def process(plant_file: Path, asked: str | None, known: Collection[str], kind: str) -> str:
    """The one that ``--process`` names, or the only one of the ``kind`` that the command works on."""
    from twin.plant.fields import choices

    if not known:
        raise InputError(f"{plant_file}: has no {kind}. Add one; twin init --example shows how.")
    if asked is None and len(known) > 1:
        raise InputError(f"{plant_file}: say which process is meant, with --process {' or '.join(known)}.")
    if asked is not None and asked not in known:
        raise InputError(f"{plant_file}: {asked[:80]!r} is no {kind}. {choices(asked, known)}")
    return asked or next(iter(known))
