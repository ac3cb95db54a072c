"""What the plant file says about validating a signal."""

from __future__ import annotations

import math
from typing import Annotated

from pydantic import Field, PlainValidator, field_validator

from connectors.errors import InputError
from twin.plant.distributions import Measure
from twin.plant.fields import LONGEST_DURATION, Interval, Section, default

_DURATION = Measure("s", 60, LONGEST_DURATION)


def _duration_or_never(given: object) -> float:
    return math.inf if given == "never" else _DURATION.exact(given)


class ValidationKeys(Section):
    """The keys of a signal that tune its validation. Numbers without a unit are in the signal's own unit."""

    stale_after: Interval = default("15 min")
    stuck_after: Annotated[float, PlainValidator(_duration_or_never)] | None = None
    range: tuple[float, float] | None = None
    max_change: float | None = Field(None, gt=0)  # the largest real change within a minute
    maintenance: str | None = None  # a signal that is non-zero while the sensor is being serviced
    duplicate: str | None = None  # a second sensor in the same water
    tolerance: float | None = Field(None, gt=0)  # by which the two may differ

    @field_validator("range", mode="before")
    @classmethod
    def _two_ends(cls, ends: object) -> object:
        numbers = isinstance(ends, list) and all(isinstance(end, int | float) for end in ends)
        if ends is not None and not (isinstance(ends, list) and numbers and len(ends) == 2 and ends[0] < ends[1]):
            raise InputError("give the lower and the upper end in the signal's own unit, as in range = [0, 10]")
        return ends
