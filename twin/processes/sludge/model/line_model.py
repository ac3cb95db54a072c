"""A line of the plant file as the model's layout, members and drivers."""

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

# Each uncertain value has a standard normal score in each member. A score that is left out is zero.
Scores = Mapping[str, Floats]
Measured = Mapping[str, Floats]  # by signal, in the model's units: [intervals, members or 1]


def score_name(place: Place) -> str:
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


class LineModel:
    def __init__(self, line: Line, pinned: Mapping[str, Floats] | None = None) -> None:
        """``pinned`` gives each member its own value, by the names of a calibrated ensemble."""
        self.line, self.inputs, self.biology = line, line.drivers, _biology(line)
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
        blown = {line.tank(sensor.at) for sensor in line.sensors if sensor.measures == "air"}
        self._values: dict[Place, Distribution | Marginal] = {place: each.value for place, each in self.inputs.items()}
        self._values |= {("factors", name): Distribution("fixed", 1.0) for name in INPUT_FACTORS}
        self._values |= {
            ("kinetics", key): Distribution("fixed", self.biology.parameters[name])
            for key, name in self._parameters.items()
        }
        self._values |= {("kinetics", key): value for key, value in line.kinetics.items()}
        if ratio := line.influent.stated_ratio:
            self._values[COD_TO_BOD5] = ratio
        for index, tank in enumerate(line.tanks):
            self._values["tanks", index, "volume"] = tank.volume
            if tank.air or index in blown:
                self._values["tanks", index, "transfer"] = tank.transfer
        self.places = {score_name(place): place for place in self._values}
        if line.ensemble:
            calibrated = self.places.keys() & line.ensemble.values.keys()
            self._values |= {self.places[name]: line.ensemble.marginal(name) for name in calibrated}
        self._last: dict[str, tuple[bytes, Floats]] = {}  # a forecast asks for the same values again and again
        self._scored = {place: score_name(place) for place, value in self._values.items() if value.family != "fixed"}

    @property
    def uncertain(self) -> list[str]:
        """The scores of what the plant file gives as a distribution."""
        return list(self._scored.values())

    def distribution(self, name: str) -> Distribution | Marginal:
        return self._values[self.places[name]]

    @property
    def typical(self) -> Measured:
        return {value.signal: np.full((1, 1), value.typical) for value in self.inputs.values() if value.signal}

    def stated(self, place: Place, scores: Scores) -> Floats:
        value = self._values[place]
        if self.pinned and (pinned := self.pinned.get(score_name(place))) is not None:
            return pinned
        if (name := self._scored.get(place, "")) not in scores:
            return np.array([value.centre])
        key, known = scores[name].tobytes(), self._last.get(name)
        if known is None or known[0] != key:
            known = self._last[name] = key, value.quantile(ndtr(scores[name].clip(-3, 3)))
        return known[1]

    def value(self, place: Place, measured: Measured, scores: Scores) -> Floats:
        """A driver: [intervals or 1, members or 1]."""
        signal, stated = self.inputs[place].signal, self.stated(place, scores)
        if place[0] in INPUT_FACTORS:
            stated = stated * self.stated(("factors", place[0]), scores)
        return measured[signal] * stated if signal else stated[None]

    def pumped(self, place: Place, inflow: Floats, measured: Measured, scores: Scores) -> Floats:
        """A return flow or a recycle in m3/d, also where it is given as a percentage of the ``inflow``."""
        value = self.value(place, measured, scores)
        return value / 100 * inflow if self.inputs[place].follows_inflow else value

    def cod_to_bod5(self, scores: Scores) -> Floats:
        """Of the influent: [members or 1]."""
        if COD_TO_BOD5 in self._values:
            return self.stated(COD_TO_BOD5, scores)
        return np.array([USUAL_COD_TO_BOD5.centre])

    def members(self, scores: Scores, factors: Mapping[str, Floats]) -> Members:
        """``factors`` multiply the kinetic parameters that they name."""
        volumes = [self.stated(("tanks", index, "volume"), scores) for index in range(len(self.line.tanks))]
        parameters = {name: self.stated(("kinetics", key), scores) for key, name in self._parameters.items()}
        parameters |= {
            name: parameters[name] * factors[key] for key, name in self._parameters.items() if key in factors
        }
        return Members(np.array(np.broadcast_arrays(*volumes)), parameters)

    def sewage(self, analyses: Mapping[str, Floats | float], fractions: Fractions | None = None) -> Floats:
        """[states, ...] for concentrations by the keys of the influent section, before any dosing."""
        cod, tkn, tss, fractions = analyses["cod"], analyses["tkn"], analyses.get("tss"), fractions or self.fractions
        if self.biology is asm2d.ASM2D:
            return asm2d.influent_states(cod, tkn, analyses["tp"], tss, fractions)
        return asm1.influent_states(cod, tkn, analyses["nh4"], tss, fractions)

    @property
    def usual_sewage(self) -> Floats:
        return self.sewage({key: value.usual for key, value in self.line.influent.analyses.items()})

    def _dosed(self, sewage: Floats, measured: Measured, scores: Scores) -> Floats:
        """Sewage may lack the last states, which only dosing fills."""
        iron, states = self.value(("dosing",), measured, scores), self.biology.states
        intervals, members = np.broadcast_shapes(sewage[:, 0].shape, iron.shape)
        influent = np.zeros((intervals, len(states), members))
        influent[:, : sewage.shape[1]] = sewage
        for state, amount in self.biology.dosed.items():
            influent[:, states.index(state)] += amount * iron
        return influent

    def kla_per_air(self, tank: int, members: Members, scores: Scores) -> Floats:
        transferred = OXYGEN_IN_AIR * self.stated(("tanks", tank, "transfer"), scores)
        return np.asarray(transferred / (CLEAN_WATER_SATURATION * members.volumes[tank]))

    def drivers(
        self, interval: float, flow: Floats, influent: Floats, members: Members, measured: Measured, scores: Scores
    ) -> Drivers:
        """``interval`` is in seconds. ``flow`` has the shape of the result: [intervals, members]."""
        line = self.line
        recycles = np.empty((len(flow), len(line.recycles), flow.shape[1]))
        for index in range(len(line.recycles)):
            recycles[:, index] = self.pumped(("recycles", index, "flow"), flow, measured, scores)
        aeration = np.zeros((len(flow), len(line.tanks), flow.shape[1]))
        for index, tank in enumerate(line.tanks):
            if place := self._aeration_places.get(index):
                scale = self.kla_per_air(index, members, scores) if tank.air else 1.0
                aeration[:, index] = self.value(place, measured, scores) * scale
        return Drivers(
            interval=interval / DAY,
            flow=flow,
            influent=self._dosed(influent, measured, scores) if line.dosing else influent,
            feed=self._feed,
            recycles=recycles,
            return_flow=self.pumped(("return_flow",), flow, measured, scores),
            waste_flow=self.value(("waste_flow",), measured, scores),
            temperature=self.value(("temperature",), measured, scores),
            aeration=aeration,
        )
