"""A permit's effluent in each past quarter hour, from the measurements and, where they are lacking, the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.slots import SLOTS_PER_DAY, Slots
from twin.processes.measurements import Measurements
from twin.processes.permits.ledger import Past
from twin.processes.permits.section import Permit
from twin.processes.series import SlotSeries, mean_of_latest
from twin.processes.sludge.section.line import Line

RECENT = (
    10 * SLOTS_PER_DAY
)  # slots: the longest window that is assessed at each slot, and the week that stands in for gaps in it
FLOW_SPREAD = 0.25  # of the usual flow, as the error of taking it for the true one; an assumption
LEAST_SPREAD = 0.05  # of a probe's reading that is in doubt, so that it never passes for a measurement


def spread_of(name: str) -> str:
    return f"spread of {name}"


def correction_of(signal: str) -> str:
    return f"correction of {signal}"


def needs_flow(permit: Permit) -> bool:
    return permit.unit == "kg/d" or permit.weighting == "flow"


@dataclass(frozen=True)
class _Part:
    values: Floats
    spreads: Floats
    measured: Flags


@dataclass(frozen=True)
class EffluentRecord:
    line: Line
    measurements: Measurements
    estimates: Mapping[str, SlotSeries]

    def past(self, permit: Permit, last: int, whole: bool) -> Past:
        """Up to ``last``, from the first slot of which anything is known or, unless ``whole``, for ten days."""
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
        return Past(last, values, spreads, flow.values, self._temperature(slots), measured)

    @staticmethod
    def _estimated(permit: Permit) -> list[str]:
        return permit.signals or [f"effluent_{permit.of}"]

    def _estimate(self, name: str, slots: Slots) -> Floats:
        return self.estimates.get(name, SlotSeries()).at(slots)

    def _modelled(self, permit: Permit, slots: Slots) -> _Part:
        """Such a permit says at all times that it rests on the model, so no slot needs to be singled out."""
        (name,) = self._estimated(permit)
        values = self._estimate(name, slots)
        return _Part(values, self._estimate(spread_of(name), slots), np.isfinite(values))

    def _probe(self, signal: str, slots: Slots, permit: Permit) -> _Part:
        """Where the probe is not believed, its reading and the model's estimate count only if they are bad news.

        That is so if they lie above the last measured day, or above the limit. The other slots are left as gaps.
        """
        course = self.measurements.course(signal, int(slots[0]), int(slots[-1]), "mg/L")
        correction = np.nan_to_num(self._estimate(correction_of(signal), slots))
        read, believed = np.maximum(course.read, 0), np.maximum(course.believed, 0)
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
        """The effluent in m3/d, with spreads as shares. The last measured week stands in for a meter in doubt."""
        flow, waste = self.line.flow, self.line.waste_flow.usual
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
