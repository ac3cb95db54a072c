"""Small plants whose answers can be worked out by hand."""

from pathlib import Path

from connectors.records import Reading
from replay import examples
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

ZURICH = examples.FOLDER / "zurich"
TABLES = Path(__file__).parent / "data" / "zurich"
START = 1_767_225_600.0  # 2026-01-01 00:00 UTC
HOUR = 3600.0

# At 1000 m3/h and k = 2 1/h, each of the four tanks passes 1 / 1.25 of its ozone: b = a / 2.4414.
PLANT = """version = 1
name = "works"
schedule = { tick = "10 min" }

[signals]
flow.unit = "m3/h"
temperature.unit = "degC"
a.unit = "mg/L"
b.unit = "mg/L"
a_grab.unit = "mg/L"
b_grab.unit = "mg/L"
a_adjusted.unit = "mg/L"
b_adjusted.unit = "mg/L"
batch.unit = "mg/L"

[ozone.line]
flow = { signal = "flow" }
temperature = { signal = "temperature" }
members = 2048
targets.crypto = { log = 0.5 }

[[ozone.line.chambers]]
name = "chamber"
volume = "500 m3"
tanks = 4
baffling = 0.5

[[ozone.line.electrodes]]
signal = "a"
at = "inlet"
grab_samples = "a_grab"
recalibrations = "a_adjusted"

[[ozone.line.electrodes]]
signal = "b"
at = "chamber"
grab_samples = "b_grab"
recalibrations = "b_adjusted"
low = "0.2 mg/L"
"""
STEADY = {"flow": 1000, "temperature": 20, "a": 1.0, "b": 1 / 1.25**4}


def stream(start, end, **changes):
    """Steady readings every five minutes from hour ``start`` up to ``end``; None silences a signal."""
    values = {name: value for name, value in (STEADY | changes).items() if value is not None}
    steps = range(round(start * 12), round(end * 12))
    return [Reading(START + 300 * step, name, value) for step in steps for name, value in values.items()]


def reading(hour, signal, value):
    return Reading(START + hour * HOUR, signal, value)


class Run:
    def __init__(self, readings, text=PLANT):
        self.engine = Engine(parse_plant(text))
        self.ticks = list(harness.run(self.engine, sorted(readings)))
        self.alarms = [((a.time - START) / HOUR, a.alarm, a.event) for tick in self.ticks for a in tick.alarms]
        assert not [alarm for alarm in self.alarms if "failed" in alarm[1]]

    def at(self, hour, quantity):
        return pick(min(self.ticks, key=lambda tick: abs(tick.time - START - hour * HOUR)), quantity)

    def raised(self):
        return {name for _, name, event in self.alarms if event == "raised"}


def pick(tick, quantity):
    return next(estimate for estimate in tick.estimates if estimate.quantity == quantity)


def width(estimate):
    return estimate.q95 - estimate.q05
