"""A permit's watch with a clock, for tests to feed and to question."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from connectors.records import Estimate
from twin.basics.durations import SLOT
from twin.plant.alarms import Alarms
from twin.processes.contract import Condition, Report
from twin.processes.permits.section import Permit
from twin.processes.permits.watch import EffluentForecast, PermitMemory, PermitMonitor

MEMBERS = 100
SURE, LOST = 100.5 / 101, 0.5 / 101  # Jeffreys' estimate when all members comply, or none


@dataclass
class Answer:
    probability: Estimate
    statistic: Estimate
    first_exceedance: Estimate
    at_risk: Condition
    exceeded: Condition


class Rig:
    def __init__(self, start="2025-06-01", zone="UTC", memory=None, **keys):
        self.now = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).timestamp()
        self.memory = memory or PermitMemory()
        self.watch = PermitMonitor("k", Permit(**{"of": "nh4", "limit": "2 mg/L", **keys}), ZoneInfo(zone), self.memory)

    def feed(self, mean, hours, spread=0.0, flow=1_000.0, temperature=15.0):
        for value in np.broadcast_to(mean, round(4 * hours)):
            self.now += SLOT
            self.watch.record(self.now, value, spread, flow, temperature)
        return self

    def skip(self, hours):
        self.now += 3_600 * hours
        return self

    def ask(self, values, flow=1_000.0, temperature=15.0, doubt="", slots=96):
        shape, report = (slots, MEMBERS), Report(self.now, "line", self.watch.units)
        outlook = (
            None
            if values is None
            else EffluentForecast(self.now, np.full(shape, values, float), np.full(shape, flow), temperature)
        )
        self.watch.report(report, outlook, doubt, Alarms())
        return Answer(*report.estimates, *report.conditions)
