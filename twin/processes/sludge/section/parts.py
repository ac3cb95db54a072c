"""The parts of an activated-sludge line: its tanks, settler, sensors and samples."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import (
    VOLUME,
    Interval,
    Name,
    PlacedError,
    Seconds,
    Section,
    Share,
    default,
    exact,
    uncertain,
)
from twin.plant.sections import rule
from twin.processes.sludge.section.biologies import PART
from twin.processes.sludge.section.drivers import Driver, driver, parse_pumped_flow
from twin.processes.sludge.section.influent import NITROGEN, STRENGTH

INFLUENT = "influent"
EFFLUENT = "effluent"

INFLOW = Measure("m3/d", positive=True)
AIR = Measure("m3/d", 0, substance="air")  # at 20 °C and 1 atm
OXYGEN = Measure("mg/L", 0, 20, substance="do")
NOISE = Measure("mg/L", highest=5_000, positive=True)
KLA = Measure("1/d", 0, 2_000)
DOSE = Measure("mg/L", 0, 200, substance="iron")

Substance = Literal["nh4", "no3", "do", "tss", "cod", "tkn", "tn", "bod5", "po4", "tp"]
Oxygen = Annotated[float, exact(OXYGEN)]
Length = Annotated[float, exact(Measure("m", highest=30, positive=True))]
Speed = Annotated[float, exact(Measure("m/d", highest=5_000, positive=True))]
SettlingParameter = Annotated[float, exact(Measure("L/mg", highest=1, positive=True))]


class AmmoniaControl(Section):
    """A PI controller that sets the tank's oxygen from the ammonium in the tank ``at``."""

    setpoint: Annotated[Driver, driver(NITROGEN.of("nh4"))]
    at: str
    gain: Annotated[float, exact(Measure("1", 0, 100))] = 1.0
    integral_time: Interval = default("4 h")
    lowest_do: Oxygen = default("0.3 mg/L")
    highest_do: Oxygen = default("2.5 mg/L")

    @rule
    def _limits_in_order(self) -> None:
        if self.lowest_do >= self.highest_do:
            raise PlacedError(("lowest_do",), "this must be below highest_do")


class Tank(Section):
    """A stirred tank. One of ``kla``, ``air``, ``do`` and ``ammonia`` sets its aeration; with none it is unaerated.

    ``feed`` is its fraction of the influent, and ``transfer`` the fraction of the air's oxygen that dissolves.
    """

    name: Name
    volume: Annotated[Distribution, uncertain(VOLUME)]
    feed: Share | None = None
    kla: Annotated[Driver, driver(KLA)] | None = None
    air: Annotated[Driver, driver(AIR)] | None = None
    do: Annotated[Driver, driver(OXYGEN)] | None = None
    ammonia: AmmoniaControl | None = None
    max_kla: Annotated[float, exact(KLA)] = default("600 1/d")
    transfer: Annotated[Distribution, uncertain(PART)] = default("normal(0.18, 0.05)")

    @rule
    def _one_kind_of_aeration(self) -> None:
        given = [key for key in ("kla", "air", "do", "ammonia") if getattr(self, key)]
        if len(given) > 1:
            hint = "Keep one, and list a second measurement among the sensors"
            raise PlacedError((given[1],), f"{given[0]} already sets this tank's aeration. {hint}")

    @property
    def aeration(self) -> Driver | None:
        return self.ammonia.setpoint if self.ammonia else self.kla or self.air or self.do


class Recycle(Section):
    source: str
    to: str
    flow: Annotated[Driver, PlainValidator(parse_pumped_flow)]


class Settler(Section):
    """Ten layers after Takács et al. (1991). The defaults are those of the IWA benchmark plant."""

    area: Annotated[float, exact(Measure("m2", positive=True))]
    height: Length = default("4 m")
    feed_layer: int = Field(5, ge=1, le=10)
    velocity: Speed = default("474 m/d")
    max_velocity: Speed = default("250 m/d")
    hindered: SettlingParameter = default("0.000576 L/mg")
    flocculant: SettlingParameter = default("0.00286 L/mg")
    unsettleable: Share = 0.00228


def _of_what_it_measures(measure: Measure) -> PlainValidator:
    def parse(given: object, info: ValidationInfo) -> float:
        return measure.of(info.data.get("measures")).exact(given)

    return PlainValidator(parse)


class Sensor(Section):
    """An online probe. ``bias`` and ``noise`` are standard deviations in mg/L; an air meter takes neither."""

    signal: str
    measures: Literal[Substance, "air"]
    at: str
    bias: Annotated[float, _of_what_it_measures(STRENGTH)] | None = None
    noise: Annotated[float, _of_what_it_measures(NOISE)] | None = None


class Sample(Section):
    """Laboratory results, each stamped with the time at which its sampling ended.

    ``delay`` is the time (s) until a result is known, ``composite`` the duration (s) of the sampling, and ``error`` the
    relative standard deviation of the analysis.
    """

    signal: str
    measures: Substance
    at: str
    delay: Annotated[float, exact(Measure("s", 0, 21 * 86_400))]
    composite: Annotated[Seconds, Field(le=7 * 86_400)] = default("0 s")
    error: Annotated[float, exact(PART)] = 0.07
