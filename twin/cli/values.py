"""Parsing the values of options: numbers with or without a unit, distributions, and the names of processes."""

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
    """Parse a number or a distribution, and convert it to the unit of ``measure``.

    If ``bare`` is true, the unit may be left out and is then that of ``measure``. Errors name the ``flag``.
    """
    try:
        return measure.parse(text.replace("‰", " permille"), bare)
    except InputError as error:
        is_fraction = measure.unit == "1" and measure.highest <= 1
        hint = ' Write a fraction as 0.9 or "90 %".' if is_fraction else ""
        raise InputError(f"{flag}: {error}.{hint}") from None


def exact(flag: str, text: str, measure: Measure, bare: bool = True) -> float:
    """Like ``uncertain``, for an option that takes a single number and no distribution."""
    value = uncertain(flag, text, measure, bare)
    if value.family != "fixed":
        raise InputError(f"{flag}: {text!r} cannot be uncertain here. Give one value.")
    return value.a


class Amount(click.ParamType):  # type: ignore[type-arg]
    """The type of an option that takes one number, converted to ``unit``. Without ``lowest``, it must be above zero."""

    name = "X"

    def __init__(self, unit: str = "1", lowest: float | None = None, highest: float = 1e6) -> None:
        self._unit = unit
        self._lowest = -math.inf if lowest is None else lowest
        self._highest = highest
        self._positive = lowest is None

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from twin.plant.distributions import Measure

        flag = param.opts[0] if param else self.name
        return exact(flag, str(value), Measure(self._unit, self._lowest, self._highest, self._positive))


class Count(click.ParamType):  # type: ignore[type-arg]
    """The type of an option that takes a whole number from ``lowest`` to ``highest``."""

    name = "N"

    def __init__(self, lowest: int, highest: int) -> None:
        self._lowest = lowest
        self._highest = highest

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            number = int(str(value))
            if self._lowest <= number <= self._highest:
                return number
        flag = param.opts[0] if param else self.name
        raise InputError(f"{flag}: {value!r} must be a whole number from {self._lowest} to {self._highest}.")


def process(plant_file: Path, asked: str | None, known: Collection[str], kind: str) -> str:
    """The name of the process to work on: the one ``asked`` for with ``--process``, or else the only one ``known``.

    ``kind`` describes the processes that the command can work on, for its error messages.
    """
    from twin.plant.fields import choices

    if not known:
        raise InputError(f"{plant_file}: has no {kind}. Add one; twin init --example shows how.")
    if asked is None and len(known) > 1:
        raise InputError(f"{plant_file}: say which process is meant, with --process {' or '.join(known)}.")
    if asked is not None and asked not in known:
        raise InputError(f"{plant_file}: {asked[:80]!r} is no {kind}. {choices(asked, known)}")
    return asked or next(iter(known))
