"""A line driven by its record, for any sets of values. It holds all that a worker needs."""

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
from twin.studies.calibration.targets import FEWEST, Target, targets

Sets = Mapping[str, Floats]  # by the names of an ensemble

CALIBRATED_SHARE = 0.7  # of the record's days, unless a period is given
SETTLED_ON = 7 * SLOTS_PER_DAY  # slots whose mean conditions give the starting state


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
        """The mean error and the mean square error in the calibration period: [2, targets, sets]."""
        predicted = self.predict(sets, self.span.stop)
        misses = [(p - t.observed[:, None])[t.during(self.span)] for t, p in zip(self.targets, predicted, strict=True)]
        return np.array([[miss.mean(axis=0) for miss in misses], [(miss**2).mean(axis=0) for miss in misses]])

    def predict(self, sets: Sets, stop: int | None = None) -> list[Floats]:
        """For each target, [observations, sets]. The model runs freely from a steady state up to the row ``stop``."""
        record, count, stop = self.record, len(next(iter(sets.values()))), stop or len(self.record.slots)
        dynamics = Dynamics(self.line, ZoneInfo(self.timezone), sets)
        dynamics.threads = 1
        readout, series = Readout(dynamics, {}, {}), np.empty((len(self.targets), stop, count))
        with np.errstate(all="ignore"):  # a set that diverges is NaN, and is rejected
            ensemble = dynamics.settled(dynamics.unknowns.at_rest(count), int(record.slots[0]), self._at_first())
            for day in (slice(first, min(first + SLOTS_PER_DAY, stop)) for first in range(0, stop, SLOTS_PER_DAY)):
                drivers = record.slots[day], record.measured(day), record.dry_flow[day, None]
                ensemble = (passage := dynamics.advance(ensemble, *drivers)).end
                for rows, target in zip(series, self.targets, strict=True):
                    rows[day] = readout.concentration(passage, target.measures, target.at)
            return [target.predicted(rows) for target, rows in zip(self.targets, series, strict=True)]

    def _at_first(self) -> dict[str, Floats]:
        """Mean conditions without rain, which a steady state would take for sewage."""
        first, drivers = slice(min(SETTLED_ON, self.span.stop)), dict(self.record.drivers)
        if flow := self.line.flow.signal:
            drivers[flow] = np.minimum(drivers[flow], self.record.dry_flow)
        return {signal: np.full((1, 1), values[first].mean()) for signal, values in drivers.items()}

    def fingerprint(self) -> str:
        """Of all that ``errors`` depends on, beside the sets."""
        record = self.record
        facts = software(), self.line, self.timezone, self.span, [each.signal for each in self.targets]
        digest = hashlib.sha256(repr(facts).encode())
        compared = (part for t in self.targets for part in (t.observed, t.means.indices, t.means.indptr, t.ceiling))
        for array in (record.slots, record.dry_flow, *record.drivers.values(), *compared):
            digest.update(array.tobytes())
        return digest.hexdigest()


def prepare(line: Line, timezone: str, record: Record, settings: Calibration) -> Experiment:
    rows, start = len(record.slots), round(settings.warm_up / SLOT)
    stop = min(
        round(settings.period / SLOT)
        if settings.period
        else SLOTS_PER_DAY * round(CALIBRATED_SHARE * rows / SLOTS_PER_DAY),
        rows,
    )
    if stop - start < SLOTS_PER_DAY:
        lengths = (
            f"The calibration period has {stop / SLOTS_PER_DAY:.3g} of the archive's {rows / SLOTS_PER_DAY:.3g} days"
        )
        mend = "Give a longer archive or more --days, or lower warm_up under [calibration]"
        raise InputError(f"{lengths}, and needs one beyond the warm-up of {start / SLOTS_PER_DAY:.3g}. {mend}.")
    found = targets(line, record, settings, span := slice(start, stop))
    used = [target for target in found if target.during(span).sum() >= FEWEST]
    if not used:
        mend = "Check the line's sensors and samples, and averaging and ignore under [calibration]"
        raise InputError(f"No sensor or sample has {FEWEST} observations in the calibration period. {mend}.")
    unused = [target.signal for target in found if target not in used]
    return Experiment(line, timezone, replace(record, probes={}, clipped={}, samples={}), span, used, unused)
