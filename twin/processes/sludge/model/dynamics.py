"""Runs an ensemble of line models forward in time. The filter, the forecast and the what-ifs all use it."""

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
from twin.processes.sludge.model.influent import MemberInfluent
from twin.processes.sludge.model.line_model import LineModel, Measured, Standardised
from twin.processes.sludge.model.unknowns import Unknowns, factor
from twin.processes.sludge.section.line import Line

# A flow of up to this multiple of the usual one still counts as dry weather. An assumption.
DRY_MARGIN = 1.1


@dataclass(frozen=True)
class Ensemble:
    """The state and the parameters of every member at one time. Members are on the last axis."""

    state: SavedArray  # [states, members]: the concentrations in the settler and the tanks
    scores: SavedArray  # [parameters, members]: the standardised parameters, in the order of ``Unknowns.names``
    strength: SavedArray  # [members]: the fraction of the influent that is sewage and not rain

    def select(self, members: Slots | slice) -> Ensemble:
        return Ensemble(self.state[:, members], self.scores[:, members], self.strength[members])


@dataclass(frozen=True)
class EnsembleRun:
    """A run of the ensemble through one or more slots: its inputs, its results, and the ensemble at its ``end``."""

    end: Ensemble
    standardised: Standardised
    members: Members
    drivers: Drivers
    run: Run


class Dynamics:
    """Joins a line's model, its uncertain parameters and its influent model, so that an ensemble can be run."""

    threads: int | None = None  # all cores, unless parallel tasks already fill them

    def __init__(
        self, line: Line, zone: ZoneInfo, pinned: Mapping[str, Floats] | None = None, *, model: LineModel | None = None
    ) -> None:
        """``pinned`` holds calibrated values for each member. A what-if passes its changed line as ``model``."""
        self.line = line
        self.zone = zone
        self.model = model or LineModel(line, pinned)
        self.unknowns = Unknowns(self.model)
        self._sewage = MemberInfluent(self.model)
        self._tanks_with_given_air = [index for index, tank in enumerate(self.model.line.tanks) if tank.air or tank.kla]

    def dry_flow(self, logbook: Logbook, slots: Slots) -> Floats:
        """The highest reading of the flow signal (m3/d) that counts as dry weather in each slot: [slots, 1]."""
        flow = self.line.flow
        usual = logbook.usual(flow.signal or "", slots, self.zone, 1.5 * flow.typical)
        return DRY_MARGIN * np.maximum(usual, flow.typical)[:, None]

    def start(self, generator: np.random.Generator, slot: int, measured: Measured) -> Ensemble:
        """Draw an ensemble from the prior, with each member at its own steady state at today's temperature."""
        typical = dict(self.model.typical)
        if (signal := self.line.temperature.signal or "") in measured:
            typical[signal] = measured[signal]
        return self.settled(self.unknowns.prior(generator, self.line.members), slot, typical)

    def settled(self, standardised: Floats, slot: int, measured: Measured) -> Ensemble:
        """Each member at its dry-weather steady state, for constant signals and with only its slow parameters."""
        slow = self.unknowns.named(standardised * self.unknowns.slow[:, None])
        steady = {name: 0 * values if name.startswith("wave") else values for name, values in slow.items()}
        strength = np.ones((1, standardised.shape[1]))
        members, drivers = self._model_inputs(steady, measured, strength, np.array([slot]))
        state = steady_state(self.model.biology, self.model.layout, members, drivers)
        return Ensemble(state.values, standardised, strength[0])

    def advance(
        self, ensemble: Ensemble, slots: Slots, measured: Measured, dry_flow: Floats, surges: Standardised | None = None
    ) -> EnsembleRun:
        """Run the ensemble through ``slots``. ``dry_flow`` is in m3/d: [slots, 1].

        The standardised parameters stay constant, except those for which ``surges`` gives a series: [slots, members].
        """
        standardised = {**self.unknowns.named(ensemble.scores), **(surges or {})}
        place = ("flow",)
        flow = self.model.value(place, measured, standardised)
        dry_flow = dry_flow * self.model.stated(place, standardised)
        strength = self._sewage.strength(ensemble.strength, flow + 0 * dry_flow, dry_flow, standardised)
        members, drivers = self._model_inputs(standardised, measured, strength, slots)
        run = self._run(members, State(ensemble.state, self.model.biology), drivers)
        return EnsembleRun(
            Ensemble(run.state.values, ensemble.scores, strength[-1]), standardised, members, drivers, run
        )

    def _run(self, members: Members, state: State, drivers: Drivers) -> Run:
        return advance(self.model.biology, self.model.layout, members, state, drivers, self.threads)

    def _model_inputs(
        self, standardised: Standardised, measured: Measured, strength: Floats, slots: Slots
    ) -> tuple[Members, Drivers]:
        members = self.model.members(standardised, self.unknowns.kinetics(standardised))
        influent = self._sewage.states(measured, standardised, strength, local_clock(slots, self.zone))
        flow = self.model.value(("flow",), measured, standardised) + np.zeros(strength.shape)
        drivers = self.model.drivers(SLOT, flow, influent, members, measured, standardised)
        drivers.aeration[:, self._tanks_with_given_air] *= factor(standardised, "oxygen transfer")
        return members, replace(drivers, waste_flow=drivers.waste_flow / factor(standardised, "sludge age"))
