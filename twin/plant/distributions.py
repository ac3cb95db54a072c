"""Values that may be uncertain: ``420 m3``, ``normal(1200, 60) m3/h``, ``discrete(4, 8)``."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Literal, cast, get_args

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.plant.units import check_substance, conversion

Family = Literal["fixed", "normal", "uniform", "discrete"]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(
    rf"\s*(?:(?P<value>{_NUMBER})|(?P<family>\w+)\s*\(\s*(?P<a>{_NUMBER})\s*,\s*(?P<b>{_NUMBER})\s*\))"
    r"\s*(?P<unit>(?:1?/|[^\W\d]|[°%]).*?)?\s*"
)
_FORMS = "a number, normal(mean, sd), uniform(low, high) or discrete(low, high)"


@dataclass(frozen=True)
class Distribution:
    """A value from the plant file with its uncertainty, in the unit that the models work in.

    A fixed value is ``a``. For a normal distribution, ``a`` is the mean and ``b`` the standard deviation, and it is
    truncated at ``lowest`` and ``highest``. For a uniform or a discrete one, ``a`` and ``b`` are its two ends.
    """

    family: Family
    a: float
    b: float = 0.0
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def centre(self) -> float:
        return self.a if self.family in ("fixed", "normal") else (self.a + self.b) / 2

    def times(self, factor: float) -> Distribution:
        """The distribution scaled by a positive factor. A discrete one becomes uniform between its ends."""
        family = "uniform" if self.family == "discrete" else self.family
        return Distribution(family, *(factor * each for each in (self.a, self.b, self.lowest, self.highest)))

    def quantile(self, probability: Floats) -> Floats:
        """The inverse of the cumulative distribution function."""
        if self.family == "uniform":
            return self.a + (self.b - self.a) * probability
        if self.family == "discrete":
            return np.minimum(self.a + np.floor((self.b - self.a + 1) * probability), self.b)
        if self.family == "normal" and self.b > 0:
            from scipy.special import ndtr, ndtri  # here, because loading it slows the start of every command

            low, high = ndtr((np.array([self.lowest, self.highest]) - self.a) / self.b)
            return np.asarray(self.a + self.b * ndtri(low + (high - low) * probability))
        return np.full_like(probability, self.a)


@dataclass(frozen=True)
class Measure:
    """A kind of value: the unit that the models want it in, and what is physically possible."""

    unit: str
    lowest: float = -math.inf
    highest: float = math.inf
    positive: bool = False  # zero is ruled out
    whole: bool = False  # it is a count
    substance: str | None = None  # what it is a concentration or a flow of, as in "nh4" or "air"

    def of(self, substance: str | None) -> Measure:
        return replace(self, substance=substance)

    @property
    def _suffix(self) -> str:
        """The unit as it follows a number in a message."""
        return "" if self.unit == "1" else f" {self.unit}"

    def parse(self, given: object, bare: bool = False) -> Distribution:
        """Read a value and convert it. Unless ``bare`` is true, a value that has a dimension must name its unit."""
        match = _VALUE.fullmatch(str(given).replace("−", "-")) if isinstance(given, str | int | float) else None
        family = (match["family"] or "fixed").casefold() if match else None
        if not match or family not in get_args(Family):
            raise InputError(self._not_understood(given))
        if not match["unit"] and self._suffix and not bare:
            raise InputError(f'{given!r} has no unit. Write it as "{given}{self._suffix}"')
        given_unit = match["unit"] or self.unit
        convert = conversion(given_unit, self.unit)
        check_substance(given_unit, self.substance)
        first = convert(float(match["value"] or match["a"]))
        second = float(match["b"] or 0)
        # A standard deviation is a difference, so the offset between two scales of temperature does not apply to it.
        second = second * convert.scale if family in ("fixed", "normal") else convert(second)
        return self._checked(Distribution(cast(Family, family), first, second), given)

    def _not_understood(self, given: object) -> str:
        message = f"{given!r} is not {_FORMS}"
        if self._suffix:
            message += f", followed by a unit such as{self._suffix}"
        if re.search(r"\d[,' ]\d", str(given)):
            message += ". Use a decimal point and no thousands mark"
        return message

    def _checked(self, value: Distribution, given: object) -> Distribution:
        ends = (value.a,) if value.family in ("fixed", "normal") else (value.a, value.b)
        problem = None
        if not math.isfinite(value.a + value.b):
            problem = "is too large"
        elif value.family == "normal" and value.b < 0:
            problem = "needs a standard deviation of zero or more"
        elif ends[0] > ends[-1]:
            problem = "needs its low end first"
        elif self.whole and (value.family in ("normal", "uniform") or any(end % 1 for end in ends)):
            problem = "must be a whole number, or discrete(low, high) of whole numbers"
        elif value.family == "discrete" and (value.b - value.a) % 1:
            problem = "needs ends that are a whole number apart. Use uniform(low, high)"
        elif self.positive and ends[0] <= 0:
            problem = "must be above zero"
        elif ends[0] < self.lowest:
            problem = f"must be at least {self.lowest:g}{self._suffix}"
        elif ends[-1] > self.highest:
            problem = f"must be at most {self.highest:g}{self._suffix}"
        if problem:
            raise InputError(f"{given!r} {problem}")
        return replace(value, lowest=0.0 if self.positive else self.lowest, highest=self.highest)

    def exact(self, given: object) -> float:
        """Read a value that must not be a distribution."""
        value = self.parse(given)
        if value.family != "fixed":
            raise InputError(f"{given!r} cannot be uncertain here. Give one value")
        return value.a
