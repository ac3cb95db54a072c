"""A line whose readings repeat from day to day, so that a permit's statistic can be worked out by hand."""

import numpy as np

from connectors.records import Reading
from tests.lines import BSM1, DAY, edited
from tests.simulated.line import START
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

FLOW, WASTE = 18_446.0, 385.0  # m3/d
LEVELS = {"flow": FLOW, "temperature": 15.0, "nh4": 1.0, "no3": 10.0, "do": 2.5, "mlss": 3_300.0}
_LINE = edited(
    "[sludge.line]",
    '[sludge.line]\nforecast = "model"\nmembers = 64',
    "[schedule]",
    '[schedule]\nrefit = "never"',
    text=BSM1[: BSM1.index("[sludge.line.permits.")],
)


def line(keys='limit = "4 mg/L", statistic = "mean", window = "7 d"', name="ammonium"):
    return _LINE + f'permits.{name} = {{ of = "nh4", signals = ["nh4"], {keys} }}\n'


def days(start, end, **levels):
    """Readings every 15 min after day ``start``. Each swings about its daily mean by 5 %; None silences a signal."""
    slots = np.arange(round(96 * start) + 1, round(96 * end) + 1)
    wave = 1 + 0.05 * np.sin(2 * np.pi * slots / 96) + 0.005 * np.sin(2 * np.pi * slots * 37 / 96)
    levels = {name: level for name, level in (LEVELS | levels).items() if level is not None}
    return [
        Reading(START + 900.0 * slot, name, float(np.broadcast_to(level, len(slots))[index] * wave[index]))
        for index, slot in enumerate(slots)
        for name, level in levels.items()
    ]


def at(day):
    return START + day * DAY


class Twin:
    """An engine that ticks only every few hours, which is quicker and gives the same record."""

    def __init__(self, text, checkpoint=None):
        self.engine, self.ticks = Engine(parse_plant(text), checkpoint), []

    def run(self, readings, until, hours=6.0, failing=False):
        self.engine.observe(readings)
        now = self.engine.last_tick or START
        while now < at(until):
            now = min(now + 3_600 * hours, at(until))
            self.ticks.append(self.engine.tick(now))
        assert ("twin_failed/line" in self.active) == failing
        return self

    def edited(self, text):
        return Twin(text, self.engine.checkpoint())

    def last(self, quantity):
        return next(each for each in self.ticks[-1].estimates if each.quantity == quantity)

    @property
    def active(self):
        return {alarm.alarm for alarm in self.engine.active_alarms}

    @property
    def cleared(self):
        return {event.alarm for tick in self.ticks for event in tick.alarms if event.event == "cleared"}
