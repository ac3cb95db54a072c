"""Sensor faults to plant in a simulated record, and a count of the false assurances that follow.

The sizes of the faults are assumptions. Steps, drifts and wrong units are tried in both directions.
"""

from dataclasses import dataclass, replace

import numpy as np

from tests.failures import without_failure
from twin.engine import harness

HOUR = 3_600.0
DRIFT_HOURS = 6  # until a drift has reached the size of a step
LATE_HOURS = 6  # between the deliveries of a gateway that sends its readings in batches


@dataclass(frozen=True)
class Instrument:
    """What can go wrong with one signal. All values are in the signal's own unit."""

    signal: str
    full_scale: float
    noise: float  # standard deviation
    swapped_with: str | None = None
    factor: float = 2.0  # a step multiplies or divides the reading by this
    unit_factor: float = 3.6  # so does a wrong unit; this one is m3/h against L/s
    unit_offset: float = 0.0  # 32 for degrees Fahrenheit, with a factor of 1.8


def _drift(factor, hours):
    return factor ** np.minimum(hours / DRIFT_HOURS, 1)


# Each takes the instrument, its sound values, the hours since the fault began, and standard normal noise.
DISTORTIONS = {
    "zero": lambda i, values, hours, noise: 0 * values,
    "full scale": lambda i, values, hours, noise: 0 * values + i.full_scale,
    "frozen": lambda i, values, hours, noise: 0 * values + values[0],
    "frozen with noise": lambda i, values, hours, noise: values[0] + i.noise * noise,
    "wrong unit, high": lambda i, values, hours, noise: values * i.unit_factor + i.unit_offset,
    "wrong unit, low": lambda i, values, hours, noise: (values - i.unit_offset) / i.unit_factor,
    "step up": lambda i, values, hours, noise: values * i.factor,
    "step down": lambda i, values, hours, noise: values / i.factor,
    "drift up": lambda i, values, hours, noise: values * _drift(i.factor, hours),
    "drift down": lambda i, values, hours, noise: values / _drift(i.factor, hours),
}
FAULTS = (*DISTORTIONS, "swapped", "silent", "late")


def with_fault(readings, instrument, fault, start):
    """The readings with the fault from ``start`` on, as pairs of the time of arrival and the reading."""
    name, other = instrument.signal, instrument.swapped_with
    struck_signals = {name, other} if fault == "swapped" else {name}
    struck = [r for r in readings if r.signal in struck_signals and r.time >= start]
    arrivals = [(r.time, r) for r in readings if r.signal not in struck_signals or r.time < start]
    if fault == "swapped":
        arrivals += [(r.time, replace(r, signal=other if r.signal == name else name)) for r in struck]
    elif fault == "late":
        batch = LATE_HOURS * HOUR
        arrivals += [(start + ((r.time - start) // batch + 1) * batch, r) for r in struck]
    elif fault != "silent":
        times, values = np.array([(r.time, r.value) for r in struck]).T
        noise = np.random.default_rng(int(start)).standard_normal(len(values))
        faulty = DISTORTIONS[fault](instrument, values, (times - start) / HOUR, noise)
        arrivals += [(r.time, replace(r, value=float(value))) for r, value in zip(struck, faulty, strict=True)]
    return sorted(arrivals)


def deliver(engine, arrivals, until):
    """The engine's ticks up to ``until``. It sees each reading only once that has arrived."""
    ticks = []
    for arrival, reading in arrivals:
        if arrival > until:
            break
        ticks += [harness.step(engine, due) for due in engine.ticks_before(arrival)]
        engine.observe([reading])
    while (due := engine.next_tick()) is not None and due <= until:
        ticks.append(harness.step(engine, due))
    return [without_failure(tick) for tick in ticks]


@dataclass(frozen=True)
class Tally:
    ticks: int
    met_and_ok: int  # ticks that said "met" with the status ok
    cleared: int  # process alarms that cleared
    named: bool  # whether an alarm named the sensor


def tally(ticks, quantity, is_met, alarms, signal):
    """``is_met`` judges the mean of ``quantity``. ``alarms`` are the beginnings of the process alarms' names."""
    estimates = [e for tick in ticks for e in tick.estimates if e.quantity == quantity]
    events = [event for tick in ticks for event in tick.alarms]
    return Tally(
        len(ticks),
        sum(e.status == "ok" and is_met(e.mean) for e in estimates),
        sum(event.event == "cleared" and event.alarm.startswith(alarms) for event in events),
        any(event.event != "cleared" and event.signal == signal for event in events),
    )


def sensor_alarms(ticks):
    events = (event for tick in ticks for event in tick.alarms)
    return sum(event.event == "raised" and event.alarm.startswith("sensor_fault/") for event in events)
