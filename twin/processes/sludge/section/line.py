"""The ``[sludge.NAME]`` section: an activated-sludge line, what drives it, its sensors and its permits."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from connectors.errors import InputError
from twin.plant.changes import Lever
from twin.plant.distributions import Distribution
from twin.plant.fields import (
    TEMPERATURE,
    Name,
    Place,
    PlacedError,
    SignalUse,
    check_one_role_each,
    choices,
)
from twin.plant.named_files import named_file
from twin.plant.process_section import ProcessSection
from twin.plant.sections import UNREADABLE, entries, named, readable, rule, separately
from twin.processes.permits.section import Permit
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.drivers import PUMPED, Driver, driver, parse_pumped_flow
from twin.processes.sludge.section.ensemble import UNCALIBRATED, Calibrated, read_ensemble
from twin.processes.sludge.section.influent import COD_TO_BOD5, NITROGEN, STRENGTH, Influent
from twin.processes.sludge.section.levers import line_levers
from twin.processes.sludge.section.parts import (
    DOSE,
    EFFLUENT,
    INFLOW,
    INFLUENT,
    OXYGEN,
    AmmoniaControl,
    Recycle,
    Sample,
    Sensor,
    Settler,
    Tank,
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


def _ensemble(given: object, info: ValidationInfo) -> Calibrated | None:
    if UNCALIBRATED.get():
        return None
    if not isinstance(given, str):
        raise PlacedError((), "this must be the name of a file, in quotes")
    return read_ensemble(named_file(given, info.context))


def _kinetics(given: object, info: ValidationInfo) -> dict[str, Distribution]:
    if not isinstance(given, dict):
        raise PlacedError((), 'this must be a section, with keys such as mu_a = "0.5 1/d"')
    biology = info.data.get("biology", "")
    known = KINETICS_OF.get(biology, KINETICS)
    values = {}
    for key, value in given.items():
        with separately(("kinetics", key)):
            if key in KINETICS and key not in known:
                raise InputError(f'biology = "{biology}" has no such parameter. {choices(key, known)}')
            if key not in known:
                raise InputError(f"this key is not known here. {choices(key, known)}")
            values[key] = KINETICS[key].parse(value)
    return values


class Line(ProcessSection):
    """One line as the plant file describes it. Each ``@rule`` method is a check across several keys."""

    biology: Literal["asm1", "asm2d"] = "asm1"
    flow: Annotated[Driver, driver(INFLOW)]
    sewer: str | None = None
    temperature: Annotated[Driver, driver(TEMPERATURE)]
    influent: Influent
    tanks: list[Tank] = Field(min_length=1, max_length=40)
    recycles: list[Recycle] = Field(default_factory=list)
    return_flow: Annotated[Driver, PlainValidator(parse_pumped_flow)]
    return_to: str | None = None
    waste_flow: Annotated[Driver, driver(PUMPED)]
    waste_from: str | None = None
    dosing: Annotated[Driver, driver(DOSE)] | None = None
    settler: Settler | None = None
    kinetics: Annotated[dict[str, Distribution], PlainValidator(_kinetics)] = Field(default_factory=dict)
    sensors: list[Sensor] = Field(default_factory=list)
    samples: list[Sample] = Field(default_factory=list)
    permits: dict[Name, Permit] = Field(default_factory=dict)
    forecast: Literal["hybrid", "model", "learned"] = "hybrid"
    members: int = Field(128, ge=64, le=2_048)
    ensemble: Annotated[Calibrated, PlainValidator(_ensemble)] | None = None
    actions: list[str] = Field(default_factory=list, max_length=12)

    def tank(self, name: str) -> int:
        """The index of the tank with this name."""
        return [tank.name for tank in self.tanks].index(name)

    @property
    def feed(self) -> list[float]:
        """Each tank's share of the influent. The first takes what the others leave."""
        others = [tank.feed or 0.0 for tank in self.tanks[1:]]
        return [max(1 - sum(others), 0.0), *others]

    @property
    def forecast_sensors(self) -> list[Sensor]:
        """The probes that are forecast, and on which a permit can be assessed."""
        return [sensor for sensor in self.sensors if sensor.measures in ("nh4", "no3", "po4")]

    @property
    def forecast_signals(self) -> list[str]:
        return [sensor.signal for sensor in self.forecast_sensors]

    def probe_locations(self) -> dict[str, Hashable]:
        return {sensor.signal: (sensor.measures, sensor.at) for sensor in self.sensors}

    def levers(self) -> dict[str, Lever]:
        return line_levers(self)

    @property
    def samples_influent_bod5(self) -> bool:
        return any(sample.measures == "bod5" and sample.at == INFLUENT for sample in self.samples)

    @property
    def drivers(self) -> dict[Place, Driver]:
        """Every input that can vary in time, by its place in the plant file."""
        found: dict[Place, Driver | None] = {
            (key,): getattr(self, key) for key in ("flow", "temperature", "return_flow", "waste_flow", "dosing")
        }
        if influent := readable(self.influent):
            found |= {("influent", key): value for key, value in influent.analyses.items()}
        found |= {("recycles", index, "flow"): recycle.flow for index, recycle in entries(self.recycles)}
        for index, tank in entries(self.tanks):
            found |= {("tanks", index, key): getattr(tank, key) for key in ("kla", "air", "do")}
            if control := readable(tank.ammonia):
                found["tanks", index, "ammonia", "setpoint"] = control.setpoint
        return {place: value for place, value in found.items() if isinstance(value, Driver)}

    def signal_uses(self) -> Iterator[SignalUse]:
        for place, value in self.drivers.items():
            if value.signal:
                written = ("influent", self.influent.key_of(str(place[1]))) if place[0] == "influent" else place
                measure = value.measure
                yield SignalUse((*written, "signal"), value.signal, measure.unit, substance=measure.substance)
        for index, sensor in entries(self.sensors):
            unit = UNREADABLE if sensor.measures is UNREADABLE else "m3/d" if sensor.measures == "air" else "mg/L"
            yield SignalUse(("sensors", index, "signal"), sensor.signal, unit, substance=sensor.measures)
        for index, sample in entries(self.samples):
            place = ("samples", index, "signal")
            yield SignalUse(place, sample.signal, "mg/L", occasional=True, substance=sample.measures)

    def _places(self) -> Iterator[tuple[Place, str | None, tuple[str, ...]]]:
        """Each key that names a tank, with what else it may name."""
        yield from (((key,), getattr(self, key), ()) for key in ("return_to", "waste_from"))
        for index, recycle in entries(self.recycles):
            yield from ((("recycles", index, key), getattr(recycle, key), ()) for key in ("source", "to"))
        for index, tank in entries(self.tanks):
            if control := readable(tank.ammonia):
                yield ("tanks", index, "ammonia", "at"), control.at, ()
        for index, sensor in entries(self.sensors):
            yield ("sensors", index, "at"), sensor.at, () if readable(sensor.measures) == "air" else (EFFLUENT,)
        for index, sample in entries(self.samples):
            yield ("samples", index, "at"), sample.at, (INFLUENT, EFFLUENT)

    @rule
    def _tanks_have_their_own_names(self) -> None:
        taken = [INFLUENT, EFFLUENT]
        for index, tank in entries(self.tanks):
            with separately(("tanks", index, "name")):
                if tank.name in taken:
                    raise InputError(f"the name {tank.name!r} is taken. Choose another")
                taken.append(tank.name)

    @rule
    def _places_exist(self) -> None:
        names = [tank.name for tank in self.tanks]
        for place, name, others in self._places():
            with separately(place):
                if name == INFLUENT and place[0] == "sensors":
                    raise InputError('name this probe in the influent section, as in nh4 = { signal = "..." }')
                if name is not None and name not in (*others, *names):
                    raise InputError(f"{name!r} is not a tank. {choices(name, (*names, *others))}")

    @rule
    def _all_influent_is_fed(self) -> None:
        total = sum(tank.feed or 0 for tank in self.tanks)
        if total > 1.001 or (self.tanks[0].feed is not None and total < 0.999):
            raise PlacedError(("tanks",), f"the feed shares add up to {total:g}. They must add up to 1")

    @rule
    def _pumps_can_work(self) -> None:
        for index, recycle in entries(self.recycles):
            with separately(("recycles", index, "to")):
                if self.tank(recycle.source) <= self.tank(recycle.to):
                    raise InputError("a recycle must lead to an earlier tank than its source")
        for key in ("return_flow", "waste_flow"):
            with separately((key,)):
                if getattr(self, key).usual <= 0:
                    raise InputError("this must be above zero. If the pump runs at times, give its daily mean")

    @rule
    def _flow_suits_the_line(self) -> None:
        if all(readable(tank.volume) for tank in self.tanks):
            hours = 24 * sum(tank.volume.centre for tank in self.tanks) / self.flow.usual
            if not 0.25 <= hours <= 1_000:
                raise PlacedError(("flow",), f"the tanks would hold {hours:.3g} h of this flow. Check both units")
        if self.waste_flow.usual >= self.flow.usual:
            raise PlacedError(("waste_flow",), "this must be below the influent flow. Check both units")

    @rule
    def _asm1_has_no_phosphorus_or_acetate(self) -> None:
        if self.biology != "asm1":
            return
        for place, substance in self._substances().items():
            if readable(substance) in ("po4", "tp"):  # one message is enough, since one key fixes them all
                raise PlacedError(place, NEEDS_ASM2D)
        if self.influent.fractions.acetate is not None:
            raise PlacedError(("influent", "fractions", "acetate"), NEEDS_ASM2D.replace("phosphorus", "acetate"))

    @rule
    def _influent_suits_asm2d(self) -> None:
        if self.biology != "asm2d":
            return
        influent = self.influent
        with separately(("influent", "fractions", "soluble_organic_nitrogen")):
            if influent.fractions.soluble_organic_nitrogen is not None:
                raise InputError("ASM2d fixes the nitrogen in organic matter. Remove this")
        with separately(("influent",)):
            if not influent.tp:
                raise InputError('ASM2d needs the total phosphorus, as P. Add a key such as tp = "8 mg/L"')
        for key, content in (("tp", 0.01), ("tkn", 0.04)):  # g of P or N that ASM2d binds in a g of COD, roughly
            with separately(("influent", key)):
                usual = influent.analyses[key].usual
                if 0 < usual < (least := content * influent.cod.usual):
                    problem = f"in ASM2d this cod alone holds about {least:.3g} mg/L, so {key} cannot be less"
                    raise InputError(f'{problem}. Check both, or use biology = "asm1"')

    def _substances(self) -> dict[Place, str]:
        found: dict[Place, str] = {place: str(place[1]) for place in self.drivers if place[0] == "influent"}
        found |= {("sensors", index, "measures"): sensor.measures for index, sensor in entries(self.sensors)}
        found |= {("samples", index, "measures"): sample.measures for index, sample in entries(self.samples)}
        return found | {("permits", key, "of"): permit.of for key, permit in named(self.permits).items()}

    @rule
    def _a_ratio_has_a_bod5(self) -> None:
        if self.influent.cod_to_bod5 and not (self.influent.bod5 or self.samples_influent_bod5):
            problem = "the influent has no bod5, and no samples of it, so this has no use. Remove it"
            raise PlacedError(COD_TO_BOD5, problem)

    @rule
    def _each_signal_has_one_role(self) -> None:
        driving = [value.signal for value in self.drivers.values() if value.signal]
        observing = [use for use in self.signal_uses() if use.place[0] in ("sensors", "samples")]
        check_one_role_each(observing, "line", taken=driving)

    @rule
    def _air_meters_are_in_controlled_tanks(self) -> None:
        for index, sensor in entries(self.sensors):
            if readable(sensor.measures) != "air":
                continue
            with separately(("sensors", index)):
                tank = self.tanks[self.tank(sensor.at)]
                if not (tank.do or tank.ammonia):
                    hint = "Give it as the tank's air, or give the tank a do"
                    raise InputError(f"an air meter is of use only where oxygen is controlled. {hint}")
            with separately(("sensors", index)):
                if sensor.bias is not None or sensor.noise is not None:
                    raise InputError("air has no bias or noise. Set the tank's transfer instead")

    @rule
    def _permits_name_the_right_probes(self) -> None:
        probes = {sensor.signal: sensor.measures for sensor in reversed(self.sensors)}  # its first role counts
        for key, permit in named(self.permits).items():
            with separately(("permits", key, "signals")):
                needed = {"nh4": ["nh4"], "no3": ["no3"], "po4": ["po4"], "tin": ["nh4", "no3"]}.get(permit.of)
                if permit.signals and sorted(probes.get(signal, "") for signal in set(permit.signals)) != needed:
                    hint = "Leave this key out"
                    if needed:
                        hint = f"Name one sensor that measures {' and one '.join(needed)}"
                    raise InputError(f"these signals do not add up to {permit.of}. {hint}")
