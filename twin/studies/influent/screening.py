"""Reads records of flow, concentrations and temperatures, and drops values that fail the twin's sensor validation."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from connectors.errors import InputError
from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE
from twin.plant.schema import Signal
from twin.processes.inputs import Role
from twin.quality.findings import ValidatedReadings
from twin.quality.watch import SignalValidator, SignalValidatorMemory
from twin.studies.influent.columns import Readings, Timing, read_column
from twin.studies.influent.dry_weather import TYPICAL_SEWAGE, Quantity
from twin.studies.influent.records import Record, in_quarters, usual_step

# The values of these constants are assumptions.
MAX_ONLINE_STEP = 2 * HOUR  # the longest time step at which a record counts as online and resolves the diurnal pattern
AIR = Measure("degC", -60, 50)  # the plausible range of air temperature
MIN_RELATIVE_CONCENTRATION = 0.05  # a reading below this fraction of the typical concentration is implausible
MAX_ZERO_FLOW = 6 * HOUR  # after this long without flow, the meter is taken to be off
FAULT_MARGIN = HOUR  # readings this close to a probe's fault are dropped too
_REASONS = {"range": "out of range", "dead": "dead", "stuck": "stuck", "clipped": "pinned", "spike": "spikes"}


def _failed_checks(readings: Readings, role: Role, step: float) -> list[str]:
    """The check that each reading fails, or an empty string. A stuck period is rejected from its beginning."""
    signal = Signal.model_validate({"unit": readings.unit, "stale_after": f"{max(3 * step, 900):.0f} s"})
    watch = SignalValidator("", signal, role, SignalValidatorMemory(readings.unit))
    sorting = ValidatedReadings()
    failed = {}
    stuck = set()
    for time, value in zip(readings.times.tolist(), readings.values.tolist(), strict=True):
        if not np.isnan(value):
            watch.take(Reading(time, "", value), sorting)
            sorting.believed.clear()
            if watch.clipped:
                failed[time] = "clipped"
            if watch.memory.stuck and watch.memory.stuck.since not in stuck:
                since = watch.memory.stuck.since
                stuck.add(since)
                period = slice(*np.searchsorted(readings.times, [since, time]))
                failed |= dict.fromkeys(readings.times[period].tolist(), "stuck")
    failed |= {reading.time: check for reading, check in sorting.dismissed}
    return [failed.get(time, "") for time in readings.times.tolist()]


def _screened(readings: Readings, role: Role, timing: Timing) -> Record:
    """The record without its invalid values, with a note that counts them by reason."""
    values = readings.values
    step = usual_step(readings)
    outside = (values < role.possible.lowest) | (values > role.possible.highest)
    checks = np.where(outside, "range", _failed_checks(readings, role, step) if step <= MAX_ONLINE_STEP else "").astype(
        object
    )
    if role.possible.unit == "m3/h":
        checks[binary_opening(values <= role.small / 10, np.ones(int(np.ceil(MAX_ZERO_FLOW / step))))] = "dead"
    if role.motion == "daily" and step <= MAX_ONLINE_STEP:
        failed = binary_opening(np.isin(checks, ["range", "dead", "stuck"]), np.ones(2))
        checks[binary_dilation(failed, np.ones(2 * int(FAULT_MARGIN / step) + 1)) & (checks == "")] = "beside a fault"
    counts = Counter(_REASONS.get(check, check) for check in checks if check)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
    values = np.where(checks == "", values, np.nan)
    if np.isfinite(values).sum() < 3:
        raise InputError(f"{readings.label}: has no usable values ({reasons}). Check the column and its unit.")
    notes = list(readings.notes)
    if counts:
        notes.append(f"{readings.label}: {counts.total():,} of {len(values):,} values are left out ({reasons}).")
    return in_quarters(replace(readings, values=values, notes=notes), timing)


def _typical(readings: Readings, least: float) -> float:
    """The median of the readings above ``least``."""
    plausible: Floats = readings.values[readings.values > least]
    if len(plausible) < 3:
        problem = f"has almost no values above {least:g} {readings.unit}"
        raise InputError(f"{readings.label}: {problem}, so it is dead or in another unit. Check it, or leave it out.")
    return float(np.median(plausible))


def read_sewage(source: str, name: Quantity, timing: Timing) -> Record:
    """Flow in m3/h, or a concentration in mg/L."""
    readings = read_column(source, name, ("m3/h" if name == "flow" else "mg/L",), timing)
    if name != "flow":
        typical = _typical(readings, MIN_RELATIVE_CONCENTRATION * TYPICAL_SEWAGE[name])
        if typical > 30 * TYPICAL_SEWAGE[name] and readings.unit_assumed:
            advice = "Name its unit as FILE:COLUMN:UNIT, even if that is mg/L"
            raise InputError(f"{readings.label}: {typical:,.0f} mg/L is far above the {name} of sewage. {advice}.")
        role = Role(Measure("mg/L", MIN_RELATIVE_CONCENTRATION * typical, 20 * typical), typical / 5, "daily")
        return _screened(readings, role, timing)
    if readings.unit_assumed:
        raise InputError(f"{readings.label}: states no unit. Name it, as in FILE:COLUMN:m3/h.")
    typical = _typical(readings, 0.0)
    role = Role(Measure("m3/h", -0.2 * typical, 50 * typical), typical / 5, "noisy", stops=True, clips=False)
    record = _screened(readings, role, timing)
    return replace(record, values=record.values.clip(0))


def read_temperature(source: str, timing: Timing, of_air: bool) -> Record:
    readings = read_column(source, "air temperature" if of_air else "temperature", ("degC",), timing)
    possible = AIR if of_air else TEMPERATURE
    known = readings.values[np.isfinite(readings.values)]
    if np.sum((known < possible.lowest) | (known > possible.highest)) > len(known) / 4:
        advice = "Name its unit, as in FILE:COLUMN:0.1degC or FILE:COLUMN:degF"
        raise InputError(
            f"{readings.label}: much of it is outside {possible.lowest} to {possible.highest} °C. {advice}."
        )
    if len(known) and not np.ptp(known):
        raise InputError(f"{readings.label}: always reads {known[0]:g} °C. Check it, or leave it out.")
    return _screened(readings, Role(possible, 5.0 if of_air else 1.0, stops=of_air, clips=False), timing)
