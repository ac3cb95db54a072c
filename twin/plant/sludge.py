"""The ``[sludge.NAME]`` section: an activated-sludge line, what drives it, its sensors and its permits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from twin.plant.biologies import KINETICS_OF
from twin.plant.distributions import Distribution
from twin.plant.ensemble import Calibrated, read_ensemble
from twin.plant.fields import (
    TEMPERATURE,
    Name,
    Place,
    PlacedError,
    Section,
    SignalUse,
    choices,
)
from twin.plant.named_files import named_file
from twin.plant.permits import Permit
from twin.plant.sludge_parts import (
    DOSE,
    EFFLUENT,
    INFLOW,
    INFLUENT,
    NITROGEN,
    OXYGEN,
    PUMPED,
    STRENGTH,
    AmmoniaControl,
    Driver,
    Influent,
    Recycle,
    Sample,
    Sensor,
    Settler,
    Tank,
    driver,
)

__all__ = [
    "EFFLUENT",
    "INFLUENT",
    "KINETICS",
    "NITROGEN",
    "OXYGEN",
    "PUMPED",
    "STRENGTH",
    "AmmoniaControl",
    "Driver",
    "Line",
    "Sample",
    "Sensor",
    "Tank",
]

KINETICS = KINETICS_OF["asm1"] | KINETICS_OF["asm2d"]
NEEDS_ASM2D = 'ASM1 has no phosphorus. Remove this, or set biology = "asm2d"'


def _ensemble(given: object, info: ValidationInfo) -> Calibrated:
    if not isinstance(given, str):
        raise PlacedError((), "this must be the name of a file, in quotes")
    return read_ensemble(named_file(given, info.context))


class Line(Section):
    biology: Literal["asm1", "asm2d"] = "asm1"
    flow: Annotated[Driver, driver(INFLOW)]
    sewer: str | None = None
    temperature: Annotated[Driver, driver(TEMPERATURE)]
    influent: Influent
    tanks: list[Tank] = Field(min_length=1, max_length=40)
    recycles: list[Recycle] = Field(default_factory=list)
    return_flow: Annotated[Driver, driver(PUMPED)]
    return_to: str | None = None
    waste_flow: Annotated[Driver, driver(PUMPED)]
    waste_from: str | None = None
    dosing: Annotated[Driver, driver(DOSE)] | None = None
    settler: Settler | None = None
    kinetics: dict[str, Distribution] = Field(default_factory=dict)
    sensors: list[Sensor] = Field(default_factory=list)
    samples: list[Sample] = Field(default_factory=list)
    permits: dict[Name, Permit] = Field(default_factory=dict)
    forecast: Literal["hybrid", "model", "learned"] = "hybrid"
    members: int = Field(128, ge=64, le=2_048)
    ensemble: Annotated[Calibrated, PlainValidator(_ensemble)] | None = None
    actions: list[str] = Field(default_factory=list, max_length=12)

    @field_validator("kinetics", mode="plain")
    @classmethod
    def _known_kinetics(cls, given: object, info: ValidationInfo) -> dict[str, Distribution]:
        if not isinstance(given, dict):
            raise PlacedError((), 'this must be a section, with keys such as mu_a = "0.5 1/d"')
        values, known = {}, KINETICS_OF.get(biology := info.data.get("biology", ""), KINETICS)
        for key, value in given.items():
            if key not in known:
                problem = (
                    f'biology = "{biology}" has no such parameter' if key in KINETICS else "this key is not known here"
                )
                raise PlacedError((key,), f"{problem}. {choices(key, known)}")
            try:
                values[key] = KINETICS[key].parse(value)
            except ValueError as error:
                raise PlacedError((key,), str(error)) from None
        return values

    def tank(self, name: str) -> int:
        return [tank.name for tank in self.tanks].index(name)

    @property
    def feed(self) -> list[float]:
        """Each tank's share of the influent. The first takes what the others leave."""
        others = [tank.feed or 0.0 for tank in self.tanks[1:]]
        return [max(1 - sum(others), 0.0), *others]

    @property
    def forecast_sensors(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.measures in ("nh4", "no3", "po4")]

    @property
    def drivers(self) -> dict[Place, Driver]:
        found: dict[Place, Driver | None] = {
            (key,): getattr(self, key) for key in ("flow", "temperature", "return_flow", "waste_flow", "dosing")
        }
        found |= {("influent", key): value for key, value in self.influent.analyses.items()}
        found |= {("recycles", index, "flow"): recycle.flow for index, recycle in enumerate(self.recycles)}
        for index, tank in enumerate(self.tanks):
            found |= {("tanks", index, key): getattr(tank, key) for key in ("kla", "air", "do")}
            found["tanks", index, "ammonia", "setpoint"] = tank.ammonia.setpoint if tank.ammonia else None
        return {place: value for place, value in found.items() if value}

    def signal_uses(self) -> Iterator[SignalUse]:
        for place, value in self.drivers.items():
            if value.signal:
                yield SignalUse((*place, "signal"), value.signal, value.measure.unit)
        for index, sensor in enumerate(self.sensors):
            yield SignalUse(("sensors", index, "signal"), sensor.signal, "m3/d" if sensor.measures == "air" else "mg/L")
        for index, sample in enumerate(self.samples):
            yield SignalUse(("samples", index, "signal"), sample.signal, "mg/L", occasional=True)

    def _places(self) -> Iterator[tuple[Place, str | None, tuple[str, ...]]]:
        """Each key that names a tank, with what else it may name."""
        yield from (((key,), getattr(self, key), ()) for key in ("return_to", "waste_from"))
        for index, recycle in enumerate(self.recycles):
            yield from ((("recycles", index, key), getattr(recycle, key), ()) for key in ("source", "to"))
        for index, tank in enumerate(self.tanks):
            yield ("tanks", index, "ammonia", "at"), tank.ammonia.at if tank.ammonia else None, ()
        for index, sensor in enumerate(self.sensors):
            yield ("sensors", index, "at"), sensor.at, () if sensor.measures == "air" else (EFFLUENT,)
        for index, sample in enumerate(self.samples):
            yield ("samples", index, "at"), sample.at, (INFLUENT, EFFLUENT)

    @model_validator(mode="after")
    def _places_exist(self) -> Self:
        names: list[str] = []
        for index, tank in enumerate(self.tanks):
            if tank.name in (*names, INFLUENT, EFFLUENT):
                raise PlacedError(("tanks", index, "name"), f"the name {tank.name!r} is taken. Choose another")
            names.append(tank.name)
        for place, name, others in self._places():
            if name == INFLUENT and place[0] == "sensors":
                raise PlacedError(place, 'name this probe in the influent section, as in nh4 = { signal = "..." }')
            if name is not None and name not in (*names, *others):
                raise PlacedError(place, f"{name!r} is no tank. {choices(name, (*names, *others))}")
        return self

    @model_validator(mode="after")
    def _water_can_flow(self) -> Self:
        total = sum(tank.feed or 0 for tank in self.tanks)
        if total > 1.001 or (self.tanks[0].feed is not None and total < 0.999):
            raise PlacedError(("tanks",), f"the feed shares add up to {total:g}. They must add up to 1")
        for index, recycle in enumerate(self.recycles):
            if self.tank(recycle.source) <= self.tank(recycle.to):
                raise PlacedError(("recycles", index, "to"), "a recycle must lead to an earlier tank than its source")
        for key in ("return_flow", "waste_flow"):
            if getattr(self, key).usual <= 0:
                raise PlacedError((key,), "this must be above zero. If the pump runs at times, give its daily mean")
        if self.waste_flow.usual >= self.flow.usual:
            raise PlacedError(("waste_flow",), "this must be below the influent flow. Check both units")
        hours = 24 * sum(tank.volume.centre for tank in self.tanks) / self.flow.usual
        if not 0.25 <= hours <= 1_000:
            raise PlacedError(("flow",), f"the tanks would hold {hours:.3g} h of this flow. Check both units")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_biology(self) -> Self:
        influent = self.influent
        if self.biology == "asm1":
            for place, substance in self._substances().items():
                if substance in ("po4", "tp"):
                    raise PlacedError(place, NEEDS_ASM2D)
            if influent.fractions.acetate is not None:
                raise PlacedError(("influent", "fractions", "acetate"), NEEDS_ASM2D.replace("phosphorus", "acetate"))
            return self
        if influent.fractions.soluble_organic_nitrogen is not None:
            problem = "ASM2d fixes the nitrogen in organic matter. Remove this"
            raise PlacedError(("influent", "fractions", "soluble_organic_nitrogen"), problem)
        if not influent.tp:
            raise PlacedError(("influent",), 'ASM2d needs the total phosphorus, as P. Add a key such as tp = "8 mg/L"')
        for key, content in (("tp", 0.01), ("tkn", 0.04)):
            if influent.analyses[key].usual < (least := content * influent.cod.usual):
                problem = f"in ASM2d this cod alone holds about {least:.3g} mg/L, so {key} cannot be less"
                raise PlacedError(("influent", key), f'{problem}. Check both, or use biology = "asm1"')
        return self

    def _substances(self) -> dict[Place, str]:
        named: dict[Place, str] = {("influent", key): key for key in self.influent.analyses}
        named |= {("sensors", index, "measures"): sensor.measures for index, sensor in enumerate(self.sensors)}
        named |= {("samples", index, "measures"): sample.measures for index, sample in enumerate(self.samples)}
        return named | {("permits", key, "of"): permit.of for key, permit in self.permits.items()}

    @model_validator(mode="after")
    def _sensors_have_their_roles(self) -> Self:
        taken = {value.signal for value in self.drivers.values()}
        for use in self.signal_uses():
            if use.place[0] in ("sensors", "samples"):
                if use.signal in taken:
                    raise PlacedError(use.place, f"the signal {use.signal!r} already has another role in this line")
                taken.add(use.signal)
        for index, sensor in enumerate(self.sensors):
            if sensor.measures == "air":
                if not ((tank := self.tanks[self.tank(sensor.at)]).do or tank.ammonia):
                    mend = "Give it as the tank's air, or give the tank a do"
                    raise PlacedError(("sensors", index), f"air tells something only where oxygen is held. {mend}")
                if sensor.bias is not None or sensor.noise is not None:
                    raise PlacedError(("sensors", index), "air has no bias or noise. Set the tank's transfer instead")
        probes = {sensor.signal: sensor.measures for sensor in self.sensors}
        for key, permit in self.permits.items():
            needed = {"nh4": ["nh4"], "no3": ["no3"], "po4": ["po4"], "tin": ["nh4", "no3"]}.get(permit.of)
            if permit.signals and sorted(probes.get(signal, "") for signal in permit.signals) != needed:
                mend = f"Name one sensor that measures {' and one '.join(needed)}" if needed else "Leave this key out"
                raise PlacedError(("permits", key, "signals"), f"these signals do not add up to {permit.of}. {mend}")
        return self
