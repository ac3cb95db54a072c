"""The plant model run freely through the last days, for a fit to compare with what the sensors read."""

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
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, Passage
from twin.processes.sludge.model.line_model import Scores
from twin.processes.sludge.model.readout import Readout, root
from twin.processes.sludge.model.unknowns import FACTORS, KINETICS, UPSET
from twin.processes.sludge.results import nitrification_capacity
from twin.processes.sludge.section.line import Sensor

LONGEST, SHORTEST = 6 * SLOTS_PER_DAY, 3 * SLOTS_PER_DAY
COMPARED = slice(
    SLOTS_PER_HOUR - 1, None, SLOTS_PER_HOUR
)  # within an hour the model's error is smoother than the bias that describes it
FEWEST_HOURS = 36
SETTLING = SLOTS_PER_DAY // 2  # slots in which the start still shows
COURSES = (UPSET, "nitrogen surge", "cod surge", "phosphorus surge")
KNOT_SPACING = 0.7  # of their time scales
WASHED_OUT = 0.1  # 1/d, at a usual sludge age; with their decay it sets the mass of the nitrifiers
STARTING_NITRIFIERS = 0.1  # standard deviation of the logarithm of their mass at the start


@dataclass(frozen=True)
class Snapshot:
    """The filter's mean at the end of a slot."""

    slot: int
    state: SavedArray
    strength: float


def _course(slots: int, time_scale: float) -> Floats:
    """Turns standard normal scores into an Ornstein-Uhlenbeck course, straight between knots: [slots, knots]."""
    knots = np.arange(0, slots + (spacing := KNOT_SPACING * time_scale / SLOT), spacing)
    between = np.array([np.interp(np.arange(slots), knots, unit) for unit in np.eye(len(knots))]).T
    return np.asarray(between @ np.linalg.cholesky(np.exp(-np.abs(knots - knots[:, None]) * SLOT / time_scale)))


def _informative(sensor: Sensor, roots: Floats) -> bool:
    """A probe that shows nothing but noise may be stuck. Only the solids are expected to lie still."""
    known = roots[np.isfinite(roots)]
    if len(known) < FEWEST_HOURS:
        return False
    return sensor.measures == "tss" or bool(known.var() > 0.65 * np.diff(known).var() + 1e-6)


class Hindcast:
    """Parameter sets are columns: the slow scores in ``names``, one for the nitrifiers at the start, then courses.

    Unmeasured surges of load move all sensors together. Left to the bias of each, they would be counted several times.
    """

    def __init__(
        self, dynamics: Dynamics, readout: Readout, logbook: Logbook, start: Snapshot, filtered: Scores
    ) -> None:
        self._dynamics, self._readout, self._start = dynamics, readout, start
        self.slots = np.arange(start.slot + 1, logbook.last + 1)
        self._dry_flow, self._measured = dynamics.dry_flow(logbook, self.slots), {}
        driven = self.slots > start.slot + SETTLING
        for signal, typical in dynamics.works.typical.items():
            read = logbook.at(signal, self.slots)
            usual = logbook.usual(signal, self.slots, dynamics.zone, typical.item())
            self._measured[signal] = np.where(np.isfinite(read), read, usual)[:, None]
            driven &= np.isfinite(read)
        observed = {s: root(logbook.at(s.signal, self.slots) / readout.scale(s)) for s in dynamics.line.sensors}
        usable = {sensor: driven & np.isnan(logbook.at(clipping(sensor.signal), self.slots)) for sensor in observed}
        observed = {sensor: np.where(usable[sensor], roots, np.nan)[COMPARED] for sensor, roots in observed.items()}
        self.observed = {sensor: roots for sensor, roots in observed.items() if _informative(sensor, roots)}
        unknowns = dynamics.unknowns
        self.names = [name for name, slow in zip(unknowns.names, unknowns.slow, strict=True) if slow and name != UPSET]
        # Kinetics start from their priors. For the rest, the filter knows more than a few days and no samples can tell.
        kinetic = np.array([name in KINETICS or name.startswith("kinetics.") for name in self.names])[:, None]
        known = np.array([filtered[name] for name in self.names])
        self._centres = np.where(kinetic, 0, known.mean(axis=1, keepdims=True))
        self._spreads = np.where(kinetic, 1, known.std(axis=1, keepdims=True))
        self.kinetic = kinetic[:, 0]
        courses = [name for name in COURSES if name in unknowns.names]
        self._courses = {name: _course(len(self.slots), FACTORS[name].time_scale) for name in courses}
        self.size = len(self.names) + 1 + sum(course.shape[1] for course in self._courses.values())

    def _paths(self, sets: Floats) -> dict[str, Floats]:
        paths, row = {}, len(self.names) + 1
        for name, course in self._courses.items():
            paths[name], row = course @ sets[row : row + course.shape[1]], row + course.shape[1]
        return paths

    def scores(self, sets: Floats, span: slice = slice(SETTLING, None)) -> Floats:
        """All of the line's scores, with the nitrifiers' activity at its mean over ``span``."""
        names = self._dynamics.unknowns.names
        scores = np.zeros((len(names), sets.shape[1]))
        scores[[names.index(name) for name in self.names]] = self._centres + self._spreads * sets[: len(self.names)]
        course, row = self._courses[UPSET], len(self.names) + 1
        scores[names.index(UPSET)] = course[span].mean(axis=0) @ sets[row : row + course.shape[1]]
        return scores

    def kinetics(self, sets: Floats) -> dict[str, Floats | float]:
        unknowns = self._dynamics.unknowns
        scores = unknowns.named(self.scores(sets))
        return dict(self._dynamics.works.members(scores, unknowns.kinetics(scores)).parameters)

    def __call__(self, sets: Floats) -> list[Floats]:
        """For each observed sensor, the roots of its readings: [sets, hours]."""
        days = [
            [self._readout.reading(day, sensor)[COMPARED].T for sensor in self.observed] for day in self._days(sets)
        ]
        return list(np.concatenate(days, axis=2))

    def capacity(self, sets: Floats) -> Floats:
        """The mean nitrification capacity at the ends of the days."""
        return np.asarray(np.mean([nitrification_capacity(day) for day in self._days(sets)], axis=0))

    def _days(self, sets: Floats) -> Iterator[Passage]:
        count, paths, works = sets.shape[1], self._paths(sets), self._dynamics.works
        state = State(np.repeat(self._start.state[:, None], count, axis=1), works.biology)
        lost = WASHED_OUT + self.kinetics(np.column_stack([sets, np.zeros(self.size)]))["b_A"] + np.zeros(count + 1)
        state.tanks[:, works.nitrifiers] *= np.exp(STARTING_NITRIFIERS * sets[len(self.names)]) * lost[-1] / lost[:-1]
        values, strength = state.values, np.full(count, self._start.strength)
        for day in (slice(first, first + SLOTS_PER_DAY) for first in range(0, len(self.slots), SLOTS_PER_DAY)):
            ensemble = Ensemble(values, self.scores(sets, day), strength)
            measured = {signal: series[day] for signal, series in self._measured.items()}
            surges = {name: path[day] for name, path in paths.items() if name != UPSET}
            passage = self._dynamics.advance(ensemble, self.slots[day], measured, self._dry_flow[day], surges)
            values, strength = passage.end.state, passage.end.strength
            yield passage
