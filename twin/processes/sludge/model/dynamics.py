"""Carries the members of a line forward in time, in the filter and in a forecast alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import Slots, local_clock
from twin.models.sludge.simulation import Drivers, Members, Run, State, advance, steady_state
from twin.processes.contract import SavedArray
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.influent import Sewage
from twin.processes.sludge.model.line_model import LineModel, Measured, Scores
from twin.processes.sludge.model.unknowns import Unknowns, factor
from twin.processes.sludge.section.line import Line

DRY_MARGIN = 1.1  # flow up to this many times the usual is no rain


@dataclass(frozen=True)
class Ensemble:
    """Members are on the last axis."""

    state: SavedArray
    scores: SavedArray
    strength: SavedArray  # the share of the influent that is no rain

    def select(self, members: Slots | slice) -> Ensemble:
        return Ensemble(self.state[:, members], self.scores[:, members], self.strength[members])


@dataclass(frozen=True)
class Passage:
    """What the members went through in some slots, and where they ended."""

    end: Ensemble
    scores: Scores
    members: Members
    drivers: Drivers
    run: Run


class Dynamics:
    threads: int | None = None  # all cores, unless parallel tasks already fill them

    def __init__(
        self, line: Line, zone: ZoneInfo, pinned: Mapping[str, Floats] | None = None, *, works: LineModel | None = None
    ) -> None:
        """``works`` stands in for the line as it is built and run, in a what-if."""
        self.line, self.zone = line, zone
        self.works = works or LineModel(line, pinned)
        self.unknowns = Unknowns(self.works)
        self._sewage = Sewage(self.works)
        self._blown = [index for index, tank in enumerate(self.works.line.tanks) if tank.air or tank.kla]

    def dry_flow(self, logbook: Logbook, slots: Slots) -> Floats:
        """The most that the flow signal reads without rain: [slots, 1]."""
        flow = self.line.flow
        usual = logbook.usual(flow.signal or "", slots, self.zone, 1.5 * flow.typical)
        return DRY_MARGIN * np.maximum(usual, flow.typical)[:, None]

    def start(self, generator: np.random.Generator, slot: int, measured: Measured) -> Ensemble:
        """Members from the plant file alone, each at its own steady state at today's temperature."""
        typical = dict(self.works.typical)
        if (signal := self.line.temperature.signal or "") in measured:
            typical[signal] = measured[signal]
        return self.settled(self.unknowns.prior(generator, self.line.members), slot, typical)

    def settled(self, scores: Floats, slot: int, measured: Measured) -> Ensemble:
        """Each member at its steady state in dry weather, under one value of each signal."""
        lasting = self.unknowns.named(scores * self.unknowns.slow[:, None])
        lasting = {name: 0 * score if name.startswith("wave") else score for name, score in lasting.items()}
        strength = np.ones((1, scores.shape[1]))
        members, drivers = self._conditions(lasting, measured, strength, np.array([slot]))
        state = steady_state(self.works.biology, self.works.layout, members, drivers)
        return Ensemble(state.values, scores, strength[0])

    def advance(
        self, ensemble: Ensemble, slots: Slots, measured: Measured, dry_flow: Floats, surges: Scores | None = None
    ) -> Passage:
        """``surges`` replace the scores of the load's surges with courses: [slots, members]."""
        scores, place = {**self.unknowns.named(ensemble.scores), **(surges or {})}, ("flow",)
        flow = self.works.value(place, measured, scores)
        dry_flow = dry_flow * self.works.stated(place, scores)
        strength = self._sewage.strength(ensemble.strength, flow + 0 * dry_flow, dry_flow, scores)
        members, drivers = self._conditions(scores, measured, strength, slots)
        run = self._run(members, State(ensemble.state, self.works.biology), drivers)
        return Passage(Ensemble(run.state.values, ensemble.scores, strength[-1]), scores, members, drivers, run)

    def _run(self, members: Members, state: State, drivers: Drivers) -> Run:
        return advance(self.works.biology, self.works.layout, members, state, drivers, self.threads)

    def _conditions(
        self, scores: Scores, measured: Measured, strength: Floats, slots: Slots
    ) -> tuple[Members, Drivers]:
        members = self.works.members(scores, self.unknowns.kinetics(scores))
        influent = self._sewage.states(measured, scores, strength, local_clock(slots, self.zone))
        flow = self.works.value(("flow",), measured, scores) + np.zeros(strength.shape)
        drivers = self.works.drivers(SLOT, flow, influent, members, measured, scores)
        drivers.aeration[:, self._blown] *= factor(scores, "oxygen transfer")
        return members, replace(drivers, waste_flow=drivers.waste_flow / factor(scores, "sludge age"))
