"""Simulates a line on its recorded inputs for any parameter sets, and compares it with the observations.

An ``Experiment`` is sent to worker processes, so it holds all the data that a simulation needs.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.basics.tasks import software
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.calibration import Calibration
from twin.processes.sludge.section.line import Line
from twin.studies.calibration.record import Record
from twin.studies.calibration.targets import MIN_OBSERVATIONS, Target, targets

Sets = Mapping[str, Floats]  # for each parameter name, one value per parameter set

# Fraction of the days that is calibrated on unless a period is given. The rest is held out. An assumption.
CALIBRATION_FRACTION = 0.7
# The initial steady state is that of the mean inputs over this many slots. A week covers the weekly load cycle.
INITIAL_SLOTS = 7 * SLOTS_PER_DAY


@dataclass(frozen=True, eq=False)
class Experiment:
    line: Line
    timezone: str
    record: Record
    span: slice  # the rows that are compared: the calibration period without its warm-up
    targets: list[Target]
    unused: list[str]  # signals with too few observations in the span

    @property
    def held_out(self) -> slice:
        return slice(self.span.stop, len(self.record.slots))

    def errors(self, sets: Sets) -> Floats:
        """Mean error and mean square error (model minus observation) in the calibration period.

        The shape is [2, targets, sets], in each target's unit and its square.
        """
        residuals = [
            (predicted - target.observed[:, None])[target.during(self.span)]
            for target, predicted in zip(self.targets, self.predict(sets, self.span.stop), strict=True)
        ]
        mean_errors = [each.mean(axis=0) for each in residuals]
        mean_squares = [(each**2).mean(axis=0) for each in residuals]
        return np.array([mean_errors, mean_squares])

    def predict(self, sets: Sets, stop: int | None = None) -> list[Floats]:
        """The simulated observations of each target, as [observations, sets] in the target's unit.

        The model runs open loop, without data assimilation, from a steady state up to the record's row ``stop``.
        """
        record = self.record
        count = len(next(iter(sets.values())))
        stop = stop or len(record.slots)
        dynamics = Dynamics(self.line, ZoneInfo(self.timezone), sets)
        dynamics.threads = 1
        readout = Readout(dynamics, {}, {})
        series = np.empty((len(self.targets), stop, count))
        with np.errstate(all="ignore"):  # a set that diverges gives NaN, and is rejected later
            ensemble = dynamics.settled(dynamics.unknowns.at_rest(count), int(record.slots[0]), self._initial_inputs())
            for first in range(0, stop, SLOTS_PER_DAY):
                day = slice(first, min(first + SLOTS_PER_DAY, stop))
                passage = dynamics.advance(
                    ensemble, record.slots[day], record.measured(day), record.dry_flow[day, None]
                )
                ensemble = passage.end
                for rows, target in zip(series, self.targets, strict=True):
                    rows[day] = readout.concentration(passage, target.measures, target.at)
            return [target.predicted(rows) for target, rows in zip(self.targets, series, strict=True)]

    def _initial_inputs(self) -> dict[str, Floats]:
        """Mean inputs of the first days. Storm flow is cut off, because a steady state would treat it as sewage."""
        first_days = slice(min(INITIAL_SLOTS, self.span.stop))
        drivers = dict(self.record.drivers)
        if flow := self.line.flow.signal:
            drivers[flow] = np.minimum(drivers[flow], self.record.dry_flow)
        return {signal: np.full((1, 1), values[first_days].mean()) for signal, values in drivers.items()}

    def fingerprint(self) -> str:
        """A hash of everything that ``errors`` depends on apart from the sets. It identifies saved simulations."""
        record = self.record
        facts = software(), self.line, self.timezone, self.span, [each.signal for each in self.targets]
        digest = hashlib.sha256(repr(facts).encode())
        compared = (part for t in self.targets for part in (t.observed, t.means.indices, t.means.indptr, t.ceiling))
        for array in (record.slots, record.dry_flow, *record.drivers.values(), *compared):
            digest.update(array.tobytes())
        return digest.hexdigest()


def _calibration_span(rows: int, settings: Calibration) -> slice:
    """The rows of the record from the end of the warm-up to the end of the calibration period."""
    start = round(settings.warm_up / SLOT)
    if settings.period:
        stop = round(settings.period / SLOT)
    else:
        stop = SLOTS_PER_DAY * round(CALIBRATION_FRACTION * rows / SLOTS_PER_DAY)
    stop = min(stop, rows)
    if stop - start < SLOTS_PER_DAY:
        raise InputError(
            f"The calibration period has {stop / SLOTS_PER_DAY:.3g} of the archive's {rows / SLOTS_PER_DAY:.3g} days, "
            f"and needs at least one day beyond the warm-up of {start / SLOTS_PER_DAY:.3g} days. "
            "Give a longer archive or more --days, or lower warm_up under [calibration]."
        )
    return slice(start, stop)


def prepare(line: Line, timezone: str, record: Record, settings: Calibration) -> Experiment:
    """Splits the record into a calibration and a held-out period, and keeps the targets with enough observations."""
    span = _calibration_span(len(record.slots), settings)
    candidates = targets(line, record, settings, span)
    used = [target for target in candidates if target.during(span).sum() >= MIN_OBSERVATIONS]
    if not used:
        raise InputError(
            f"No sensor or sample has {MIN_OBSERVATIONS} observations in the calibration period. "
            "Check the line's sensors and samples, and the keys averaging and ignore under [calibration]."
        )
    unused = [target.signal for target in candidates if target not in used]
    return Experiment(line, timezone, replace(record, probes={}, clipped={}, samples={}), span, used, unused)
