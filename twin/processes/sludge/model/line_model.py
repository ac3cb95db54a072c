"""Translates a line of the plant file into the inputs of the simulator: its layout, its members and its drivers.

A driver is an input that varies in time, such as a flow, the temperature or a set point. A place is the path of a value
in the plant file, such as ``("tanks", 2, "volume")``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.models.sludge import asm1, asm2d
from twin.models.sludge.biology import Biology
from twin.models.sludge.fractions import Fractions
from twin.models.sludge.layout import ByAmmonia, ByKla, ByOxygen, IdealSettler, Layout, Takacs
from twin.models.sludge.simulation import Drivers, Members
from twin.plant.distributions import Distribution
from twin.plant.fields import Place
from twin.processes.sludge.section.ensemble import INPUT_FACTORS, Marginal
from twin.processes.sludge.section.influent import COD_TO_BOD5, USUAL_COD_TO_BOD5
from twin.processes.sludge.section.line import Line, Tank

OXYGEN_IN_AIR = 279.0  # g in a m3 at 20 °C and 1 atm
CLEAN_WATER_SATURATION = 9.09  # g/m3 at 20 °C, to which a transfer efficiency refers

# By name, each member's standardised parameters (see ``unknowns``). A value that is left out is at its centre.
Standardised = Mapping[str, Floats]
Measured = Mapping[str, Floats]  # by signal, in the model's units: [intervals, members or 1]


def parameter_name(place: Place) -> str:
    """The name of the standardised parameter for a place in the plant file, such as "tanks.2.volume"."""
    return ".".join(map(str, place))


def _biology(line: Line) -> Biology:
    if line.biology == "asm2d":
        return asm2d.ASM2D
    return asm1.DOSED_ASM1 if line.dosing else asm1.ASM1


def _aeration(line: Line, tank: Tank) -> ByKla | ByOxygen | ByAmmonia:
    if control := tank.ammonia:
        limits = control.lowest_do, control.highest_do, tank.max_kla
        return ByAmmonia(line.tank(control.at), control.gain, control.integral_time / DAY, *limits)
    return ByOxygen(tank.max_kla) if tank.do else ByKla()


def _settler(line: Line) -> Takacs | IdealSettler:
    if not (settler := line.settler):
        return IdealSettler()
    settling = settler.velocity, settler.max_velocity, settler.hindered, settler.flocculant, settler.unsettleable
    return Takacs(settler.area, settler.height, settler.feed_layer, *settling)


def _stated_distributions(line: Line, biology: Biology) -> dict[Place, Distribution | Marginal]:
    """The distribution at each place: the plant file's, or else a fixed default."""
    values: dict[Place, Distribution | Marginal] = {place: driver.value for place, driver in line.drivers.items()}
    values |= {("factors", name): Distribution("fixed", 1.0) for name in INPUT_FACTORS}
    for name, default in biology.parameters.items():
        values["kinetics", name.casefold()] = Distribution("fixed", default)
    values |= {("kinetics", key): value for key, value in line.kinetics.items()}
    if ratio := line.influent.stated_ratio:
        values[COD_TO_BOD5] = ratio
    with_air_meter = {line.tank(sensor.at) for sensor in line.sensors if sensor.measures == "air"}
    for index, tank in enumerate(line.tanks):
        values["tanks", index, "volume"] = tank.volume
        if tank.air or index in with_air_meter:
            values["tanks", index, "transfer"] = tank.transfer
    return values


class LineModel:
    """The values that the plant file states for a line, evaluated for each member of an ensemble."""

    def __init__(self, line: Line, pinned: Mapping[str, Floats] | None = None) -> None:
        """``pinned`` gives each member its own value, by the names of a calibrated ensemble."""
        self.line = line
        self.inputs = line.drivers
        self.biology = _biology(line)
        self.nitrifiers = self.biology.states.index(self.biology.nitrifiers)
        self._parameters = {name.casefold(): name for name in self.biology.parameters}
        self.pinned = pinned or {}
        self.layout = Layout(
            aeration=tuple(_aeration(line, tank) for tank in line.tanks),
            recycles=tuple((line.tank(recycle.source), line.tank(recycle.to)) for recycle in line.recycles),
            return_to=line.tank(line.return_to) if line.return_to else 0,
            settler=_settler(line),
            waste_from_tank=line.tank(line.waste_from) if line.waste_from else None,
        )
        self.fractions = Fractions(**line.influent.fractions.model_dump(exclude_none=True))
        if alkalinity := line.influent.alkalinity:
            surplus = alkalinity - self.usual_sewage[self.biology.states.index("S_ALK")]
            self.fractions = replace(
                self.fractions, background_alkalinity=self.fractions.background_alkalinity + surplus
            )
        self._feed = np.array(line.feed)
        self._aeration_places = {place[1]: place for place in self.inputs if place[0] == "tanks"}
        self._values = _stated_distributions(line, self.biology)
        self.places = {parameter_name(place): place for place in self._values}
        if line.ensemble:
            calibrated = self.places.keys() & line.ensemble.values.keys()
            self._values |= {self.places[name]: line.ensemble.marginal(name) for name in calibrated}
        self._cache: dict[str, tuple[bytes, Floats]] = {}  # a forecast asks for the same values again and again
        self._uncertain_names = {
            place: parameter_name(place) for place, value in self._values.items() if value.family != "fixed"
        }

    @property
    def uncertain(self) -> list[str]:
        """The names of the values that the plant file or a calibration gives as a distribution."""
        return list(self._uncertain_names.values())

    def distribution(self, name: str) -> Distribution | Marginal:
        return self._values[self.places[name]]

    @property
    def typical(self) -> Measured:
        """The typical value of each driver's signal: [1, 1]."""
        return {value.signal: np.full((1, 1), value.typical) for value in self.inputs.values() if value.signal}

    def stated(self, place: Place, standardised: Standardised) -> Floats:
        """Each member's value at a place: [members or 1]. For a driver with a signal, it is the signal's factor."""
        distribution = self._values[place]
        if self.pinned and (pinned := self.pinned.get(parameter_name(place))) is not None:
            return pinned
        name = self._uncertain_names.get(place, "")
        if name not in standardised:
            return np.array([distribution.centre])
        key = standardised[name].tobytes()
        cached = self._cache.get(name)
        if cached is None or cached[0] != key:
            probabilities = ndtr(standardised[name].clip(-3, 3))
            cached = (key, distribution.quantile(probabilities))
            self._cache[name] = cached
        return cached[1]

    def value(self, place: Place, measured: Measured, standardised: Standardised) -> Floats:
        """A driver's value in the model's units: [intervals or 1, members or 1]."""
        signal = self.inputs[place].signal
        stated = self.stated(place, standardised)
        if place[0] in INPUT_FACTORS:
            stated = stated * self.stated(("factors", place[0]), standardised)
        return measured[signal] * stated if signal else stated[None]

    def pumped(self, place: Place, inflow: Floats, measured: Measured, standardised: Standardised) -> Floats:
        """A return flow or a recycle in m3/d, also where it is given as a percentage of the ``inflow``."""
        value = self.value(place, measured, standardised)
        return value / 100 * inflow if self.inputs[place].follows_inflow else value

    def cod_to_bod5(self, standardised: Standardised) -> Floats:
        """The influent's ratio of COD to BOD5: [members or 1]."""
        if COD_TO_BOD5 in self._values:
            return self.stated(COD_TO_BOD5, standardised)
        return np.array([USUAL_COD_TO_BOD5.centre])

    def members(self, standardised: Standardised, factors: Mapping[str, Floats]) -> Members:
        """Each member's tank volumes (m3) and kinetics. ``factors`` multiply the kinetic parameters that they name."""
        volumes = [self.stated(("tanks", index, "volume"), standardised) for index in range(len(self.line.tanks))]
        parameters = {name: self.stated(("kinetics", key), standardised) for key, name in self._parameters.items()}
        parameters |= {
            name: parameters[name] * factors[key] for key, name in self._parameters.items() if key in factors
        }
        return Members(np.array(np.broadcast_arrays(*volumes)), parameters)

    def sewage(self, analyses: Mapping[str, Floats | float], fractions: Fractions | None = None) -> Floats:
        """The model's states [states, ...] for influent ``analyses`` in mg/L, by key, before any dosing."""
        cod = analyses["cod"]
        tkn = analyses["tkn"]
        tss = analyses.get("tss")
        fractions = fractions or self.fractions
        if self.biology is asm2d.ASM2D:
            return asm2d.influent_states(cod, tkn, analyses["tp"], tss, fractions)
        return asm1.influent_states(cod, tkn, analyses["nh4"], tss, fractions)

    @property
    def usual_sewage(self) -> Floats:
        return self.sewage({key: value.usual for key, value in self.line.influent.analyses.items()})

    def _dosed(self, sewage: Floats, measured: Measured, standardised: Standardised) -> Floats:
        """The influent with the precipitant added. ``sewage`` may lack the last states, which only dosing fills."""
        iron = self.value(("dosing",), measured, standardised)
        states = self.biology.states
        intervals, members = np.broadcast_shapes(sewage[:, 0].shape, iron.shape)
        influent = np.zeros((intervals, len(states), members))
        influent[:, : sewage.shape[1]] = sewage
        for state, amount in self.biology.dosed.items():
            influent[:, states.index(state)] += amount * iron
        return influent

    def kla_per_air(self, tank: int, members: Members, standardised: Standardised) -> Floats:
        """The oxygen transfer coefficient KLa (1/d) that 1 m3/d of air gives in a tank, for each member."""
        transferred = OXYGEN_IN_AIR * self.stated(("tanks", tank, "transfer"), standardised)
        return np.asarray(transferred / (CLEAN_WATER_SATURATION * members.volumes[tank]))

    def drivers(
        self,
        interval: float,
        flow: Floats,
        influent: Floats,
        members: Members,
        measured: Measured,
        standardised: Standardised,
    ) -> Drivers:
        """The simulator's inputs for intervals of ``interval`` seconds. ``flow`` is in m3/d: [intervals, members]."""
        line = self.line
        recycles = np.empty((len(flow), len(line.recycles), flow.shape[1]))
        for index in range(len(line.recycles)):
            recycles[:, index] = self.pumped(("recycles", index, "flow"), flow, measured, standardised)
        aeration = np.zeros((len(flow), len(line.tanks), flow.shape[1]))
        for index, tank in enumerate(line.tanks):
            if place := self._aeration_places.get(index):
                scale = self.kla_per_air(index, members, standardised) if tank.air else 1.0
                aeration[:, index] = self.value(place, measured, standardised) * scale
        return Drivers(
            interval=interval / DAY,
            flow=flow,
            influent=self._dosed(influent, measured, standardised) if line.dosing else influent,
            feed=self._feed,
            recycles=recycles,
            return_flow=self.pumped(("return_flow",), flow, measured, standardised),
            waste_flow=self.value(("waste_flow",), measured, standardised),
            temperature=self.value(("temperature",), measured, standardised),
            aeration=aeration,
        )
