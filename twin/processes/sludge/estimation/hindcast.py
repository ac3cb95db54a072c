"""The plant model run through the last days without assimilation, so that a fit can compare it with the sensors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.models.sludge.simulation import State
from twin.processes.contract import SavedArray
from twin.processes.logbook import Logbook, clipping
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, EnsembleRun
from twin.processes.sludge.model.line_model import Standardised
from twin.processes.sludge.model.readout import Readout, root
from twin.processes.sludge.model.unknowns import FACTORS, KINETICS, UPSET
from twin.processes.sludge.results import nitrification_capacity
from twin.processes.sludge.section.line import Sensor

# The values of these constants are assumptions.
LONGEST = 6 * SLOTS_PER_DAY  # slots in a hindcast
SHORTEST = 3 * SLOTS_PER_DAY
# Only the last slot of each hour is compared. Within an hour, the model's error is smoother than the fit assumes.
COMPARED = slice(SLOTS_PER_HOUR - 1, None, SLOTS_PER_HOUR)
FEWEST_HOURS = 36  # of usable readings, for a sensor to take part
SPIN_UP = SLOTS_PER_DAY // 2  # slots that are not compared, because they still depend on the initial state
# The parameters that are fitted as time series, linear between knots.
TIME_VARYING = (UPSET, "nitrogen surge", "cod surge", "phosphorus surge")
KNOT_SPACING = 0.7  # as a fraction of the parameter's time scale
WASTING_RATE = 0.1  # 1/d, for a sludge age of 10 d; together with their decay it sets the nitrifiers' biomass
STARTING_NITRIFIERS = 0.1  # standard deviation of the logarithm of that biomass at the start


@dataclass(frozen=True)
class Snapshot:
    """The filter's mean at the end of a slot."""

    slot: int
    state: SavedArray
    strength: float


def _path_basis(slots: int, time_scale: float) -> Floats:
    """The matrix [slots, knots] that turns standard normal values into an Ornstein-Uhlenbeck path."""
    spacing = KNOT_SPACING * time_scale / SLOT
    knots = np.arange(0, slots + spacing, spacing)
    between = np.array([np.interp(np.arange(slots), knots, unit) for unit in np.eye(len(knots))]).T
    return np.asarray(between @ np.linalg.cholesky(np.exp(-np.abs(knots - knots[:, None]) * SLOT / time_scale)))


def _informative(sensor: Sensor, roots: Floats) -> bool:
    """Whether a sensor has enough readings, and shows more than white noise. Only solids may rightly be constant."""
    known = roots[np.isfinite(roots)]
    if len(known) < FEWEST_HOURS:
        return False
    return sensor.measures == "tss" or bool(known.var() > 0.65 * np.diff(known).var() + 1e-6)


class Hindcast:
    """The function that a fit evaluates: from parameter sets to each sensor's hourly readings.

    ``sets`` is [``size``, sets], standard normal under the prior. Its rows are the slow parameters in ``names``, one
    for the initial nitrifier biomass, and the knots of each time-varying parameter. Load surges are fitted because they
    move all sensors together. Left in each sensor's error, one surge would be counted several times.
    """

    def __init__(
        self, dynamics: Dynamics, readout: Readout, logbook: Logbook, start: Snapshot, filtered: Standardised
    ) -> None:
        self._dynamics = dynamics
        self._readout = readout
        self._start = start
        self.slots = np.arange(start.slot + 1, logbook.last + 1)
        self._dry_flow = dynamics.dry_flow(logbook, self.slots)
        self._measured = {}
        driven = self.slots > start.slot + SPIN_UP
        for signal, typical in dynamics.model.typical.items():
            read = logbook.at(signal, self.slots)
            usual = logbook.usual(signal, self.slots, dynamics.zone, typical.item())
            self._measured[signal] = np.where(np.isfinite(read), read, usual)[:, None]
            driven &= np.isfinite(read)

        # A reading is compared only after the spin-up, while all drivers were measured and the probe was in range.
        self.observed: dict[Sensor, Floats] = {}
        for sensor in dynamics.line.sensors:
            roots = root(logbook.at(sensor.signal, self.slots) / readout.scale(sensor))
            in_range = np.isnan(logbook.at(clipping(sensor.signal), self.slots))
            hourly = np.where(driven & in_range, roots, np.nan)[COMPARED]
            if _informative(sensor, hourly):
                self.observed[sensor] = hourly
        unknowns = dynamics.unknowns
        self.names = [name for name, slow in zip(unknowns.names, unknowns.slow, strict=True) if slow and name != UPSET]
        # The kinetics have their original priors. The other parameters take the filter's posterior as their prior,
        # because a few days without lab results say little about them.
        kinetic = np.array([name in KINETICS or name.startswith("kinetics.") for name in self.names])[:, None]
        known = np.array([filtered[name] for name in self.names])
        self._centres = np.where(kinetic, 0, known.mean(axis=1, keepdims=True))
        self._spreads = np.where(kinetic, 1, known.std(axis=1, keepdims=True))
        self.kinetic = kinetic[:, 0]
        time_varying = [name for name in TIME_VARYING if name in unknowns.names]
        self._bases = {name: _path_basis(len(self.slots), FACTORS[name].time_scale) for name in time_varying}
        self.size = len(self.names) + 1 + sum(basis.shape[1] for basis in self._bases.values())

    def _paths(self, sets: Floats) -> dict[str, Floats]:
        """Each time-varying parameter in each slot: [slots, sets]."""
        paths = {}
        row = len(self.names) + 1
        for name, basis in self._bases.items():
            paths[name] = basis @ sets[row : row + basis.shape[1]]
            row += basis.shape[1]
        return paths

    def standardised(self, sets: Floats, span: slice = slice(SPIN_UP, None)) -> Floats:
        """All of the line's standardised parameters, with the nitrifier activity at its mean over ``span``."""
        names = self._dynamics.unknowns.names
        standardised = np.zeros((len(names), sets.shape[1]))
        standardised[[names.index(name) for name in self.names]] = (
            self._centres + self._spreads * sets[: len(self.names)]
        )
        basis = self._bases[UPSET]
        row = len(self.names) + 1
        standardised[names.index(UPSET)] = basis[span].mean(axis=0) @ sets[row : row + basis.shape[1]]
        return standardised

    def kinetics(self, sets: Floats) -> dict[str, Floats | float]:
        unknowns = self._dynamics.unknowns
        standardised = unknowns.named(self.standardised(sets))
        return dict(self._dynamics.model.members(standardised, unknowns.kinetics(standardised)).parameters)

    def __call__(self, sets: Floats) -> list[Floats]:
        """For each observed sensor, the roots of its readings: [sets, hours]."""
        days = [
            [self._readout.reading(day, sensor)[COMPARED].T for sensor in self.observed] for day in self._days(sets)
        ]
        return list(np.concatenate(days, axis=2))

    def capacity(self, sets: Floats) -> Floats:
        """Each set's nitrification capacity (mg N/L/h), averaged over the ends of the days."""
        return np.asarray(np.mean([nitrification_capacity(day) for day in self._days(sets)], axis=0))

    def _initial_state(self, sets: Floats) -> State:
        """The snapshot, with a nitrifier biomass that is inversely proportional to each set's rate of losing it."""
        model = self._dynamics.model
        count = sets.shape[1]
        state = State(np.repeat(self._start.state[:, None], count, axis=1), model.biology)
        with_prior_mean = np.column_stack([sets, np.zeros(self.size)])
        loss_rate = WASTING_RATE + self.kinetics(with_prior_mean)["b_A"] + np.zeros(count + 1)
        perturbation = np.exp(STARTING_NITRIFIERS * sets[len(self.names)])
        state.tanks[:, model.nitrifiers] *= perturbation * loss_rate[-1] / loss_rate[:-1]
        return state

    def _days(self, sets: Floats) -> Iterator[EnsembleRun]:
        count = sets.shape[1]
        paths = self._paths(sets)
        values = self._initial_state(sets).values
        strength = np.full(count, self._start.strength)
        for first in range(0, len(self.slots), SLOTS_PER_DAY):
            day = slice(first, first + SLOTS_PER_DAY)
            ensemble = Ensemble(values, self.standardised(sets, day), strength)
            measured = {signal: series[day] for signal, series in self._measured.items()}
            surges = {name: path[day] for name, path in paths.items() if name != UPSET}
            simulated = self._dynamics.advance(ensemble, self.slots[day], measured, self._dry_flow[day], surges)
            values = simulated.end.state
            strength = simulated.end.strength
            yield simulated
