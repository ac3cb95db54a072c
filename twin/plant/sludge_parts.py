"""The parts of an activated-sludge line: its drivers, influent, tanks, settler, sensors and samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from twin.plant.biologies import PART
from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import (
    VOLUME,
    Interval,
    Measured,
    Name,
    PlacedError,
    Seconds,
    Section,
    Share,
    default,
    exact,
    uncertain,
)

INFLUENT, EFFLUENT = "influent", "effluent"

INFLOW = Measure("m3/d", positive=True)
PUMPED = Measure("m3/d", 0)
STRENGTH = Measure("mg/L", 0, 50_000)
NITROGEN = Measure("mg/L", 0, 2_000)
OXYGEN = Measure("mg/L", 0, 20)
KLA = Measure("1/d", 0, 2_000)
DOSE = Measure("mg/L", 0, 200)

Substance = Literal["nh4", "no3", "do", "tss", "cod", "tkn", "tn", "bod5", "po4", "tp"]
Oxygen = Annotated[float, exact(OXYGEN)]
Length = Annotated[float, exact(Measure("m", highest=30, positive=True))]
Speed = Annotated[float, exact(Measure("m/d", highest=5_000, positive=True))]
Hindrance = Annotated[float, exact(Measure("L/mg", highest=1, positive=True))]


@dataclass(frozen=True)
class Driver:
    """Something that drives the line: a stated ``value``, or a signal times ``value`` as its factor."""

    measure: Measure
    value: Distribution
    signal: str | None = None
    typical: float = 1.0  # of the signal; it stands in while the signal is silent

    @property
    def usual(self) -> float:
        return self.typical * self.value.centre


class Metered(Measured):
    typical: str | int | float


def driver(measure: Measure) -> PlainValidator:
    def parse(given: object) -> Driver:
        if not isinstance(given, dict):
            return Driver(measure, measure.parse(given))
        metered = Metered(**given)
        try:
            return Driver(measure, metered.factor, metered.signal, measure.exact(metered.typical))
        except ValueError as error:
            raise PlacedError(("typical",), str(error)) from None

    return PlainValidator(parse)


class Fractions(Section):
    """Shares of the COD, whose rest is slowly biodegradable; then of the organic nitrogen, and of the ready COD."""

    soluble_inert: Share | None = None
    readily_biodegradable: Share | None = None
    particulate_inert: Share | None = None
    heterotrophs: Share | None = None
    soluble_organic_nitrogen: Share | None = None
    acetate: Share | None = None

    @model_validator(mode="after")
    def _cod_is_shared_out_once(self) -> Self:
        if sum(value or 0 for key, value in self if key not in ("soluble_organic_nitrogen", "acetate")) > 1:
            raise PlacedError((), "these shares of the COD add up to more than 1. Lower them")
        return self


class Influent(Section):
    """What enters the first tanks in dry weather, so after any primary settling."""

    cod: Annotated[Driver, driver(STRENGTH)]
    tkn: Annotated[Driver, driver(NITROGEN)]
    nh4: Annotated[Driver, driver(NITROGEN)]
    tss: Annotated[Driver, driver(STRENGTH)] | None = None
    tp: Annotated[Driver, driver(NITROGEN)] | None = None
    po4: Annotated[Driver, driver(NITROGEN)] | None = None
    alkalinity: Annotated[float, exact(Measure("mol/m3", highest=100, positive=True))] | None = None
    fractions: Fractions = Fractions()

    @property
    def analyses(self) -> dict[str, Driver]:
        return {key: value for key, value in self if isinstance(value, Driver)}

    @model_validator(mode="after")
    def _parts_are_within_their_wholes(self) -> Self:
        for key, value in self.analyses.items():
            if value.usual <= 0:
                raise PlacedError((key,), "this must be above zero")
        if self.nh4.usual > self.tkn.usual:
            raise PlacedError(("nh4",), "ammonium is part of the Kjeldahl nitrogen, so nh4 cannot exceed tkn")
        if self.tp and self.po4 and self.po4.usual > self.tp.usual:
            raise PlacedError(
                ("po4",), "phosphate is part of the total phosphorus, so po4 cannot exceed tp. Give both as P"
            )
        return self


class AmmoniaControl(Section):
    """A PI controller that sets the tank's oxygen from the ammonium in the tank ``at``."""

    setpoint: Annotated[Driver, driver(NITROGEN)]
    at: str
    gain: Annotated[float, exact(Measure("1", 0, 100))] = 1.0
    integral_time: Interval = default("4 h")
    lowest_do: Oxygen = default("0.3 mg/L")
    highest_do: Oxygen = default("2.5 mg/L")

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.lowest_do >= self.highest_do:
            raise PlacedError(("lowest_do",), "this must be below highest_do")
        return self


class Tank(Section):
    name: Name
    volume: Annotated[Distribution, uncertain(VOLUME)]
    feed: Share | None = None
    kla: Annotated[Driver, driver(KLA)] | None = None
    air: Annotated[Driver, driver(PUMPED)] | None = None
    do: Annotated[Driver, driver(OXYGEN)] | None = None
    ammonia: AmmoniaControl | None = None
    max_kla: Annotated[float, exact(KLA)] = default("600 1/d")
    transfer: Annotated[Distribution, uncertain(PART)] = default("normal(0.18, 0.05)")

    @model_validator(mode="after")
    def _one_kind_of_aeration(self) -> Self:
        if len(given := [key for key in ("kla", "air", "do", "ammonia") if getattr(self, key)]) > 1:
            mend = "Keep one, and list a second measurement among the sensors"
            raise PlacedError((given[1],), f"{given[0]} already sets this tank's aeration. {mend}")
        return self

    @property
    def aeration(self) -> Driver | None:
        return self.ammonia.setpoint if self.ammonia else self.kla or self.air or self.do


class Recycle(Section):
    source: str
    to: str
    flow: Annotated[Driver, driver(PUMPED)]


class Settler(Section):
    """Ten layers after Takács et al. (1991). The defaults are those of the IWA benchmark plant."""

    area: Annotated[float, exact(Measure("m2", positive=True))]
    height: Length = default("4 m")
    feed_layer: int = Field(5, ge=1, le=10)
    velocity: Speed = default("474 m/d")
    max_velocity: Speed = default("250 m/d")
    hindered: Hindrance = default("0.000576 L/mg")
    flocculant: Hindrance = default("0.00286 L/mg")
    unsettleable: Share = 0.00228


class Sensor(Section):
    """A probe. ``bias`` and ``noise`` are standard deviations, as shares for air and in mg/L otherwise."""

    signal: str
    measures: Substance | Literal["air"]
    at: str
    bias: Annotated[float, exact(STRENGTH)] | None = None
    noise: Annotated[float, exact(Measure("mg/L", highest=5_000, positive=True))] | None = None


class Sample(Section):
    """Laboratory results, each stamped with the time at which its sampling ended."""

    signal: str
    measures: Substance
    at: str
    delay: Annotated[float, exact(Measure("s", 0, 21 * 86_400))]
    composite: Annotated[Seconds, Field(le=7 * 86_400)] = default("0 s")
    error: Annotated[float, exact(PART)] = 0.07
