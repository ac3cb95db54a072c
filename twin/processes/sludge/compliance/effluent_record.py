"""A permit's effluent in each past quarter hour, from the measurements and, where they are lacking, the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.slots import SLOTS_PER_DAY, Slots
from twin.processes.measurements import Measurements
from twin.processes.permits.ledger import EffluentHistory
from twin.processes.permits.section import Permit
from twin.processes.series import SlotSeries, mean_of_latest
from twin.processes.sludge.section.line import Line

# Slots that cover the longest window which is assessed at every slot, and the week from which its gaps are filled.
RECENT = 10 * SLOTS_PER_DAY
# Relative standard deviation of the flow while the usual flow replaces the meter. An assumption.
FLOW_SPREAD = 0.25
# Smallest relative standard deviation of a doubtful reading, so that it never counts as measured. An assumption.
LEAST_SPREAD = 0.05


def spread_of(name: str) -> str:
    """The name under which an estimate's standard deviation is recorded."""
    return f"spread of {name}"


def correction_of(signal: str) -> str:
    """The name under which the lab's correction of a probe that reads low is recorded."""
    return f"correction of {signal}"


def needs_flow(permit: Permit) -> bool:
    return permit.unit == "kg/d" or permit.weighting == "flow"


@dataclass(frozen=True)
class _Part:
    """One series over the slots: its values, their standard deviations, and which of them were measured."""

    values: Floats
    spreads: Floats
    measured: Flags


@dataclass(frozen=True)
class EffluentRecord:
    line: Line
    measurements: Measurements
    estimates: Mapping[str, SlotSeries]

    def past(self, permit: Permit, last: int, whole: bool) -> EffluentHistory:
        """The permit's series up to the slot ``last``: all that is known if ``whole``, or else the last ten days."""
        starts = [self.measurements.first_slot(signal) for signal in permit.signals]
        starts += [self.estimates[name].first for name in self._estimated(permit) if name in self.estimates]
        first = min([last, *(start for start in starts if start is not None)])
        slots = np.arange(first if whole else max(first, last - RECENT), last + 1)
        parts = [self._probe(signal, slots, permit) for signal in permit.signals] or [self._modelled(permit, slots)]
        values = np.sum([part.values for part in parts], axis=0)
        spreads = np.sum([part.spreads for part in parts], axis=0)
        measured = np.all([part.measured for part in parts], axis=0)
        flow = self._flow(slots)
        if needs_flow(permit):
            measured &= flow.measured
        if permit.unit == "kg/d":
            spreads = np.hypot(spreads, values * flow.spreads)
        return EffluentHistory(last, values, spreads, flow.values, self._temperature(slots), measured)

    @staticmethod
    def _estimated(permit: Permit) -> list[str]:
        return permit.signals or [f"effluent_{permit.of}"]

    def _estimate(self, name: str, slots: Slots) -> Floats:
        return self.estimates.get(name, SlotSeries()).at(slots)

    def _modelled(self, permit: Permit, slots: Slots) -> _Part:
        """The model's estimates count as measured here, because the permit's result always says that it is modelled."""
        (name,) = self._estimated(permit)
        values = self._estimate(name, slots)
        return _Part(values, self._estimate(spread_of(name), slots), np.isfinite(values))

    def _probe(self, signal: str, slots: Slots, permit: Permit) -> _Part:
        """A probe's series in mg/L.

        While the probe is rejected, the higher of its reading and the model's estimate is used, but only if that is
        above the last measured day's mean or above the limit. The other slots are gaps, so a fault cannot improve
        compliance.
        """
        course = self.measurements.course(signal, int(slots[0]), int(slots[-1]), "mg/L")
        correction = np.nan_to_num(self._estimate(correction_of(signal), slots))
        read = np.maximum(course.read, 0)
        believed = np.maximum(course.believed, 0)
        stand_in = np.fmax(read, self._estimate(signal, slots))
        usual = np.nan_to_num(mean_of_latest(believed, SLOTS_PER_DAY))
        if permit.unit == "mg/L":
            usual = np.minimum(usual, permit.limit_value / len(permit.signals))
        values = np.where(course.measured, believed, np.where(stand_in >= usual, stand_in, np.nan))
        spreads = np.where(
            course.measured, 0.0, np.fmax(self._estimate(spread_of(signal), slots), LEAST_SPREAD * values)
        )
        return _Part(values + correction, spreads, course.measured)

    def _flow(self, slots: Slots) -> _Part:
        """The effluent flow in m3/d, with relative spreads. The last measured week replaces a doubtful meter."""
        flow = self.line.flow
        waste = self.line.waste_flow.usual
        if not flow.signal:
            return _Part(np.full(len(slots), flow.usual - waste), np.zeros(len(slots)), np.ones(len(slots), bool))
        course = self.measurements.course(flow.signal, int(slots[0]), int(slots[-1]), "m3/d")
        usual = np.nan_to_num(mean_of_latest(course.believed, 7 * SLOTS_PER_DAY), nan=flow.typical)
        metered = np.where(course.measured, course.read, np.fmax(course.read, usual))
        effluent = np.maximum(metered * flow.value.centre - waste, 0)
        return _Part(effluent, np.where(course.measured, 0.0, FLOW_SPREAD), course.measured)

    def _temperature(self, slots: Slots) -> Floats:
        """NaN where it is not known for certain, since only cold that is known can excuse an exceedance."""
        temperature = self.line.temperature
        if temperature.signal:
            course = self.measurements.course(temperature.signal, int(slots[0]), int(slots[-1]), "degC")
            return course.believed * temperature.value.centre
        return np.full(len(slots), temperature.usual if temperature.value.family == "fixed" else np.nan)
