"""Prepares a line's scheduled fits (see ``refit``), and keeps their results for the filter and the reports."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.plant.schema import Plant
from twin.processes.contract import Report
from twin.processes.fits import ModelErrorTracker
from twin.processes.logbook import Logbook
from twin.processes.sludge.estimation.hindcast import LONGEST, SHORTEST, Hindcast, Snapshot
from twin.processes.sludge.estimation.refit import Refit, refit
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.readout import Readout


@dataclass
class FittingMemory:
    """Saved in the checkpoint. ``adequacy`` follows, for each sensor, how much of its error is the model's."""

    snapshots: list[Snapshot] = field(default_factory=list)
    last: Refit | None = None
    adequacy: dict[str, ModelErrorTracker] = field(default_factory=dict)


class Fitting:
    """A fit runs the plant model over the last days from a daily snapshot of the filter, and adjusts its kinetics."""

    def __init__(self, name: str, plant: Plant, dynamics: Dynamics, memory: FittingMemory) -> None:
        self._name = name
        self._seed = plant.seed
        self._dynamics = dynamics
        self._memory = memory
        # Seconds for which a fit stays in use: two intervals between fits, plus the longest period that one covers.
        self._valid_for = 2 * (plant.schedule.refit or 0) + LONGEST * SLOT
        self._adequacy = {
            s.signal: memory.adequacy.setdefault(s.signal, ModelErrorTracker()) for s in dynamics.line.sensors
        }
        self.units = {f"alpha_{signal}": "1" for signal in self._adequacy}

    def note(self, slot: int, ensemble: Ensemble | None) -> None:
        """Keep the filter's mean once a day, for later fits to start from."""
        snapshots = self._memory.snapshots
        if ensemble and slot % SLOTS_PER_DAY == 0:
            snapshots.append(Snapshot(slot, ensemble.state.mean(axis=1), float(ensemble.strength.mean())))
        snapshots[:] = [snapshot for snapshot in snapshots if snapshot.slot >= slot - LONGEST]

    def job(self, readout: Readout, logbook: Logbook, ensemble: Ensemble) -> Callable[[], object] | None:
        """The fit as a job for the worker process, or None while there are too few usable data."""
        snapshots = self._memory.snapshots
        last = self._memory.last
        if not snapshots or not SHORTEST <= logbook.last - snapshots[0].slot <= LONGEST:
            return None
        filtered = self._dynamics.unknowns.named(ensemble.scores)
        hindcast = Hindcast(self._dynamics, deepcopy(readout), logbook, snapshots[0], filtered)
        if not any(sensor in hindcast.observed for sensor in self._dynamics.line.forecast_sensors):
            return None
        # The search starts from the kinetics of the last fit, or else from those of the filter.
        slow = last.mode if last else np.array([filtered[name].mean() for name in hindcast.names])
        start = np.append(slow * hindcast.kinetic, np.zeros(hindcast.size - len(slow)))
        return partial(refit, self._name, self._dynamics, hindcast, start, self._seed)

    def accept(self, result: Refit) -> None:
        self._memory.last = result
        fits = {fit.parameter: fit for fit in result.fits}
        for signal, error in result.model_errors.items():
            self._adequacy[signal].add(fits[f"alpha_{signal}"], error, spacing=SLOTS_PER_DAY * SLOT)

    def fitted_priors(self, slot: int) -> Mapping[str, tuple[float, float]]:
        """The mean and standard deviation of each standardised parameter that a recent fit has determined."""
        last = self._memory.last
        return last.anchors if last and slot * SLOT - last.time <= self._valid_for else {}

    def report(self, report: Report) -> None:
        for signal, adequacy in self._adequacy.items():
            adequacy.report(report, signal, self._valid_for)
