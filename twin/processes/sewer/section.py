"""The ``[sewer.NAME]`` section: a catchment, its rain, the flow that it delivers and its overflow tank."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from twin.plant.distributions import Distribution, Measure
from twin.plant.fields import (
    FLOW,
    VOLUME,
    PlacedError,
    Section,
    SignalUse,
    check_one_role_each,
    default,
    exact,
    uncertain,
)
from twin.plant.process_section import ProcessSection
from twin.plant.sections import UNREADABLE, entries, readable, rule, separately

AREA = Measure("ha", 0, 1e6)
DEPTH = Measure("mm", 0, 50)
DRYING = Measure("mm/d", 0, 200)
DURATION = Measure("h", highest=2_400, positive=True)
Lead = Annotated[float, exact(Measure("s", 0, 2 * 86_400))]
GAUGE_UNITS = {"depth": "mm", "rate": "mm/h", "total": "mm"}


class Gauge(Section):
    """A rain gauge. ``reads`` says whether it gives the depth since its last reading, a rate, or a running total."""

    signal: str
    reads: Literal["depth", "rate", "total"]


class RainForecast(Section):
    """The depth that is expected from ``start`` to ``end`` after the time of its reading."""

    signal: str
    start: Lead = default("0 s")
    end: Lead

    @rule
    def _lasts(self) -> None:
        if self.end <= self.start:
            raise PlacedError(("end",), "this must be later than start")


class OverflowTank(Section):
    volume: Annotated[Distribution, uncertain(VOLUME)]
    onflow: Annotated[Distribution, uncertain(FLOW)]  # the most that the throttle passes on
    emptying: Annotated[Distribution, uncertain(FLOW)] | None = None  # the flow of the emptying pump
    empties_below: Annotated[Distribution, uncertain(FLOW)] | None = None  # the inflow below which that pump runs
    filling: str | None = None  # the signal that says how full it is
    metered: Literal["onflow", "inflow"] = "onflow"  # which of its flows the sewer's flow signal is
    horizon: Annotated[float, exact(Measure("s", 900, 86_400))] = default("6 h")
    alarm_above: float = Field(0.5, gt=0, le=1)


class Sewer(ProcessSection):
    dry_flow: Annotated[Distribution, uncertain(FLOW)]
    flow: str | None = None
    rain: Gauge | None = None
    rain_forecast: list[RainForecast] = Field(default_factory=list, max_length=96)
    area: Annotated[Distribution, uncertain(AREA)] | None = None
    runoff_coefficient: Annotated[Distribution, uncertain(Measure("1", highest=1, positive=True))] = default("1")
    initial_loss: Annotated[Distribution, uncertain(DEPTH)] | None = None
    permanent_loss: Annotated[Distribution, uncertain(DRYING)] | None = None
    travel_time: Annotated[Distribution, uncertain(DURATION)] | None = None
    infiltration_area: Annotated[Distribution, uncertain(AREA)] | None = None
    infiltration_time: Annotated[Distribution, uncertain(DURATION)] | None = None
    tank: OverflowTank | None = None

    @property
    def forecast_signals(self) -> list[str]:
        return [self.flow] if self.flow else []

    def signal_uses(self) -> Iterator[SignalUse]:
        if flow := readable(self.flow):
            yield SignalUse(("flow",), flow, FLOW.unit)
        if (rain := readable(self.rain)) and readable(rain.signal) is not None:
            unit = UNREADABLE if rain.reads is UNREADABLE else GAUGE_UNITS[rain.reads]
            yield SignalUse(("rain", "signal"), rain.signal, unit)
        for index, forecast in entries(self.rain_forecast):
            if readable(forecast.signal) is not None:
                yield SignalUse(("rain_forecast", index, "signal"), forecast.signal, "mm", occasional=True)
        if (tank := readable(self.tank)) and (filling := readable(tank.filling)):
            yield SignalUse(("tank", "filling"), filling, "%")

    @rule
    def _can_be_computed(self) -> None:
        if not self.flow and not self.area:
            raise PlacedError((), 'without a flow signal to learn from, the sewer needs its area, as in area = "20 ha"')
        if "runoff_coefficient" in self.model_fields_set and not self.area:
            raise PlacedError(("runoff_coefficient",), "this is a share of the area. Give that too, or remove this")

    @rule
    def _tank_passes_the_dry_flow(self) -> None:
        if self.tank and self.tank.onflow.centre <= self.dry_flow.centre:
            raise PlacedError(("tank", "onflow"), "this must be above dry_flow, or the tank would never be empty")

    @rule
    def _tank_empties(self) -> None:
        if self.tank and (below := self.tank.empties_below) and below.centre <= self.dry_flow.centre:
            raise PlacedError(("tank", "empties_below"), "this must be above dry_flow, or the tank would not empty")

    @rule
    def _each_signal_has_one_role(self) -> None:
        check_one_role_each(self.signal_uses(), "sewer")

    @rule
    def _forecast_periods_follow_one_another(self) -> None:
        for index, (earlier, later) in enumerate(pairwise(self.rain_forecast), 1):
            with separately():
                if later.start < earlier.end:
                    problem = "the periods must follow one another. Let this one start where the one before ends"
                    raise PlacedError(("rain_forecast", index, "start"), problem)
