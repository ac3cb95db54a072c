"""A ``permits.KEY`` section: one limit on the effluent, and how it is assessed."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from connectors.errors import InputError
from twin.basics.durations import DAY, SLOT
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE, PlacedError, Section, exact
from twin.plant.sections import rule, separately

LONGEST_BY_SLOT = 2 * DAY  # a rolling mean up to this long is assessed every slot, and a longer one at midnight
LONGEST_WINDOW = 1_096 * DAY  # three years with a leap day, as far as § 6 (1) of the German AbwV looks back
_MONTHS_OR_YEARS = re.compile(r"(?i)[\d\s](months?|mo|years?|yrs?|y|a)\s*$")
CALENDAR_DAYS = {"day": 1, "week": 7, "month": 31, "year": 366}

# Directive 91/271/EEC: the most samples a year for which 0, 1, 2, ... may fail.
_EU_SAMPLES = (3, 7, 16, 28, 40, 53, 67, 81, 95, 110, 125, 140, 155, 171, 187, 203, 219, 235, 251, 268, 284, 300,
               317, 334, 350, 365)  # fmt: skip
# The keys that each statistic uses.
_KEYS = {
    "maximum": (),
    "mean": ("window", "weighting"),
    "percentile": ("window", "weighting", "composite", "percentile"),
    "failures": ("window", "weighting", "composite", "samples", "allowed_failures", "ceiling"),
}
_REQUIRED_KEY_EXAMPLES = {
    "window": '"month" or "30 d"',
    "percentile": "95",
    "samples": "24",
    "allowed_failures": '1 or "eu"',
}


@dataclass(frozen=True)
class Limit:
    value: float
    unit: Literal["mg/L", "kg/d"]


def _limit(given: object, info: ValidationInfo) -> Limit:
    problems = []
    for unit in ("mg/L", "kg/d"):
        try:
            return Limit(Measure(unit, positive=True, substance=info.data.get("of")).exact(given), unit)
        except InputError as error:
            problems.append(str(error))
    specific = [problem for problem in problems if "wrong kind of unit" not in problem]
    if specific:
        raise InputError(specific[0])
    raise InputError(f"{given!r} is no concentration or load. Use a unit like mg/L, kg/d or lb/d")


def _whole_slots(given: object, seconds: float, longest: float, longest_in_words: str) -> float:
    if not SLOT <= seconds <= longest or abs(seconds - round(seconds / SLOT) * SLOT) > 0.5:
        raise InputError(f"{given!r} must be a multiple of 15 min, from 15 min to {longest_in_words}")
    return round(seconds / SLOT) * SLOT


def _window(given: object) -> str | float:
    if isinstance(given, str) and given in CALENDAR_DAYS:
        return given
    try:
        seconds = Measure("s").exact(given)
    except InputError:
        advice = 'Use a calendar "day", "week", "month" or "year", or a rolling length such as "2 h" or "1 year"'
        raise InputError(f"{given!r} is no window. {advice}") from None
    if _MONTHS_OR_YEARS.search(str(given)):  # a year has 365.25 days on average, and a month a twelfth of that
        seconds = round(seconds / DAY, 0) * DAY
    if seconds > LONGEST_BY_SLOT and seconds % DAY:
        raise InputError(f'{given!r} must be whole days, as it is over 2 d. Write "{round(seconds / DAY)} d"')
    return _whole_slots(given, seconds, LONGEST_WINDOW, "3 years (1096 d)")


def _composite(given: object) -> float:
    return _whole_slots(given, Measure("s").exact(given), DAY, "24 h")


def _allowed_failures(given: object) -> int | str:
    if given == "eu" or (type(given) is int and given >= 0):
        return given
    raise InputError(f'{given!r} is no count. Give a whole number from 0, or "eu" for the table of Directive 91/271')


class Permit(Section):
    # docs/reference/permits.md describes the keys. ``composite`` and a rolling ``window`` are held in seconds.
    of: Literal["nh4", "no3", "tin", "tn", "tkn", "tss", "cod", "bod5", "po4", "tp"]
    signals: list[str] = Field(default_factory=list)
    limit: Annotated[Limit, BeforeValidator(_limit)]
    confidence: Annotated[float, exact(Measure("1", 0.01, 0.99))] = 0.8
    statistic: Literal["maximum", "mean", "percentile", "failures"] = "maximum"
    window: Annotated[str | float, BeforeValidator(_window)] | None = None
    week_starts: Literal["monday", "sunday"] | None = None
    weighting: Literal["time", "flow"] | None = None
    composite: Annotated[float, PlainValidator(_composite)] | None = None
    percentile: Annotated[float, exact(Measure("1"))] | None = None
    samples: int | None = Field(None, ge=1, le=1_096)
    allowed_failures: Annotated[int | str, BeforeValidator(_allowed_failures)] | None = None
    ceiling: Annotated[Limit, BeforeValidator(_limit)] | None = None
    min_temperature: Annotated[float, exact(TEMPERATURE)] | None = None

    @property
    def covers_next_day(self) -> bool:
        """Whether its probability is about the next 24 h, so that a record shows the outcome a day later."""
        is_short_mean = self.statistic == "mean" and isinstance(self.window, float) and self.window <= LONGEST_BY_SLOT
        return is_short_mean or self.statistic == "maximum"

    @property
    def limit_value(self) -> float:
        return self.limit.value

    @property
    def unit(self) -> str:
        return self.limit.unit

    @property
    def window_days(self) -> int:
        """The most whole days that the window holds."""
        return CALENDAR_DAYS[self.window] if isinstance(self.window, str) else int((self.window or 0) // DAY)

    @property
    def failures_allowed(self) -> int:
        if isinstance(self.allowed_failures, str):
            return bisect_left(_EU_SAMPLES, self.samples or 0)
        return self.allowed_failures or 0

    @rule
    def _keys_suit_the_statistic(self) -> None:
        for key in dict.fromkeys(key for keys in _KEYS.values() for key in keys):
            given = getattr(self, key) is not None
            used = key in _KEYS[self.statistic]
            with separately():
                if given and not used:
                    users = " or ".join(f'"{name}"' for name, keys in _KEYS.items() if key in keys)
                    problem = f'the statistic "{self.statistic}" has no {key}. Remove it, or set statistic = {users}'
                    raise PlacedError((key,), problem)
                if used and not given and key in _REQUIRED_KEY_EXAMPLES:
                    raise PlacedError(
                        ("statistic",), f"this statistic needs the key {key}. Add {key} = {_REQUIRED_KEY_EXAMPLES[key]}"
                    )

    @rule
    def _keys_agree(self) -> None:
        with separately(("signals",)):
            if len(set(self.signals)) < len(self.signals):
                raise InputError("the signals are added up, so name each only once")
        with separately(("week_starts",)):
            if self.week_starts and self.window != "week":
                raise InputError('only a calendar week has a first day. Remove it, or set window = "week"')
        with separately(("weighting",)):
            if self.weighting == "flow" and self.unit == "kg/d":
                raise InputError("a load already includes the flow. Remove weighting")
        with separately(("percentile",)):
            if self.percentile is not None and not 1 < self.percentile < 100:
                raise InputError("give a plain number above 1 and below 100, such as 95")
        with separately(("ceiling",)):
            if self.ceiling and (self.ceiling.unit != self.unit or self.ceiling.value <= self.limit_value):
                raise InputError(f"the ceiling must be above the limit, in a unit like {self.unit}")
        with separately(("window",)):
            if self.statistic in ("percentile", "failures") and isinstance(self.window, float) and self.window % DAY:
                raise InputError('samples are counted over whole days. Use a window such as "7 d"')

    @rule
    def _samples_fit_the_window(self) -> None:
        if self.samples is None or self.statistic != "failures":
            return
        with separately(("samples",)):
            room = self.window_days * int(DAY // (self.composite or DAY))
            if 0 < room < self.samples:  # a window without a whole day has its own message
                advice = "Take fewer, shorten composite or lengthen window"
                raise InputError(f"the window has room for only {room} samples. {advice}")
        if self.allowed_failures == "eu" and not 4 <= self.samples <= 365:
            raise PlacedError(("samples",), "the EU table covers 4 to 365 samples. Give allowed_failures as a number")
        if self.failures_allowed >= self.samples:
            raise PlacedError(("allowed_failures",), f"every sample could fail. Allow fewer than {self.samples}")
