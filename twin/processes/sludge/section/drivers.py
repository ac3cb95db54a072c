"""A line's drivers: inputs such as flow or temperature, each given as a value or as a signal with a typical value."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import PlainValidator, ValidationInfo, field_validator

from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import Measured

PUMPED = Measure("m3/d", 0)
PERCENT_OF_INFLOW = Measure("%", 0, 5_000)


@dataclass(frozen=True)
class Driver:
    """Something that drives the line: a stated ``value``, or a signal times ``value`` as its factor."""

    measure: Measure
    value: Distribution
    signal: str | None = None
    typical: float = 1.0  # the signal's typical value, which is used until it has data

    @property
    def usual(self) -> float:
        return self.typical * self.value.centre

    @property
    def follows_inflow(self) -> bool:
        """Whether this is a flow in percent of the line's inflow at the same moment."""
        return self.measure == PERCENT_OF_INFLOW


class Metered(Measured):
    typical: float

    @field_validator("typical", mode="before")
    @classmethod
    def _in_the_models_unit(cls, given: object, info: ValidationInfo) -> float:
        """The context of the validation is the measure."""
        assert isinstance(info.context, Measure)
        return info.context.exact(given)


def parse_driver(given: object, measure: Measure) -> Driver:
    if not isinstance(given, dict):
        return Driver(measure, measure.parse(given))
    metered = Metered.model_validate(given, context=measure)
    return Driver(measure, metered.factor, metered.signal, metered.typical)


def driver(measure: Measure) -> PlainValidator:
    return PlainValidator(lambda given: parse_driver(given, measure))


def parse_pumped_flow(given: object) -> Driver:
    """A flow, or a percentage of the inflow."""
    written = str(given.get("typical") if isinstance(given, dict) else given)
    return parse_driver(given, PERCENT_OF_INFLOW if "%" in written or "percent" in written else PUMPED)
