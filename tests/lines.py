"""The benchmark line and a simulated record of it."""

import re
from functools import cache

from tests.simulated.line import PLANT_FILE, START, simulate_line
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

ADVISED = PLANT_FILE.read_text(encoding="utf-8")
BSM1 = re.sub(r"\nactions = .*", "", ADVISED)  # advice costs many forecasts in each hour at risk
DAY = 86_400


def edited(*pairs, text=BSM1):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@cache
def record():
    return simulate_line(seed=7, days=8)


def readings(days, silent=(), since=0.0):
    """The signals in ``silent`` stop on day ``since``."""
    kept = [r for r in record().readings if r.time <= START + days * DAY]
    return [r for r in kept if r.signal not in silent or r.time <= START + since * DAY]


def replayed(given, text=BSM1):
    ticks = list(harness.run(Engine(parse_plant(text)), given))
    assert [event.message for tick in ticks for event in tick.alarms if "_failed/" in event.alarm] == []
    return ticks


def forecast(tick, signal, horizon_min):
    return next(f for f in tick.standing if (f.signal, f.horizon_min) == (signal, horizon_min))
