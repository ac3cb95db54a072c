"""The kinds of value that sections of the plant file are made of."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, PlainValidator

from connectors.errors import InputError
from twin.plant.distributions import Distribution, Measure
from twin.plant.sections import Place as Place
from twin.plant.sections import PlacedError as PlacedError
from twin.plant.sections import Section as Section
from twin.plant.sections import choices as choices
from twin.plant.sections import separately

# The bounds are what is physically possible at a water or wastewater plant, with a wide margin. They are assumptions.
VOLUME = Measure("m3", positive=True)
FLOW = Measure("m3/h", positive=True)
CONCENTRATION = Measure("mg/L", 0, 1_000, substance="doc")
RESIDUAL = Measure("mg/L", 0, 20, substance="o3")
DECAY = Measure("1/h", 0, 200)
TEMPERATURE = Measure("degC", -1, 45)
PH = Measure("1", 2, 12)
TANKS = Measure("1", 1, 100, whole=True)
FACTOR = Measure("1", positive=True)
SHARE = Measure("1", 0, 1)


def _name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(
            f"{name!r} cannot be a name, because names are used in MQTT topics. Use up to 64 letters, digits, _ . or -"
        )
    return name


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        close = [zone for zone in sorted(available_timezones()) if name.casefold() in zone.casefold()]
        raise InputError(f"{name!r} is no time zone. Use a name such as {[*close, 'Europe/Zurich'][0]!r}") from None
    return name


def exact(measure: Measure) -> PlainValidator:
    """Marks a key that takes one value with its unit, such as "15 min"."""
    return PlainValidator(measure.exact)


def uncertain(measure: Measure) -> PlainValidator:
    """Marks a key that takes a value or a distribution, such as "normal(1200, 60) m3/h"."""
    return PlainValidator(measure.parse)


LONGEST_DURATION = 3e9  # seconds, which is about a century

Zone = Annotated[str, AfterValidator(_zone)]
Name = Annotated[str, AfterValidator(_name)]
Seconds = Annotated[float, exact(Measure("s", 0, LONGEST_DURATION))]
Interval = Annotated[float, exact(Measure("s", 1, LONGEST_DURATION))]
Share = Annotated[float, exact(SHARE)]
Residual = Annotated[float, exact(RESIDUAL)]


def default(text: str) -> Any:
    """A default written as a user would write it; validation turns it into the field's type."""
    return text


class Measured(Section):
    """A value that a signal supplies. The true value is the reading times ``factor``."""

    signal: str
    factor: Annotated[Distribution, uncertain(FACTOR)] = default("1")


def measured_or_stated(measure: Measure) -> PlainValidator:
    """Accept ``{ signal = "flow" }`` as well as a value."""
    return PlainValidator(lambda given: Measured(**given) if isinstance(given, dict) else measure.parse(given))


@dataclass(frozen=True)
class SignalUse:
    """A place in a process's section that names a signal, and the unit which that signal must convert to."""

    place: Place
    signal: str
    unit: str
    occasional: bool = False  # the signal reports events, such as grab samples, and so is never stale
    substance: str | None = None  # what the signal measures, as in "nh4" or "air"


def check_one_role_each(uses: Iterable[SignalUse], process: str, taken: Iterable[str] = ()) -> None:
    """Report each signal that a section names twice. Call it from a ``rule``.

    ``process`` is the kind of process in a word, and ``taken`` are signals that have other roles already.
    """
    seen = set(taken)
    for use in uses:
        with separately(use.place):
            if use.signal in seen:
                raise InputError(f"the signal {use.signal!r} already has another role in this {process}")
            seen.add(use.signal)
