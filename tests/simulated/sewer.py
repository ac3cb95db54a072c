"""A simulated sewer that is unlike the twin's model of it: a unit hydrograph, and runoff that grows as it rains.

Its gauge misjudges each storm, and its rain forecast errs in depth and in time, and announces storms that never come.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gamma

from tests.simulated.line import SETTLING_IN, SimulatedLine, settled_in, simulate_line, weather
from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY

STORM_EVERY = 2.5  # days
PAVED, ONFLOW, VOLUME = 70.0, 1_900.0, 1_500.0  # ha, m3/h, m3
PERIODS = {"rain_0_2": (0, 2), "rain_2_6": (2, 6), "rain_6_12": (6, 12), "rain_12_24": (12, 24)}  # hours ahead

SIGNALS = "".join(f'{name} = {{ unit = "mm", stale_after = "45 min" }}\n' for name in ("rain", *PERIODS))
SECTION = f"""
[sewer.town]
flow = "flow"
dry_flow = "700 m3/h"
rain = {{ signal = "rain", reads = "depth" }}
tank = {{ volume = "{VOLUME} m3", onflow = "{ONFLOW} m3/h" }}
"""
FORECAST = "".join(
    f'[[sewer.town.rain_forecast]]\nsignal = "{name}"\nstart = "{start} h"\nend = "{end} h"\n'
    for name, (start, end) in PERIODS.items()
)


@dataclass(frozen=True)
class _Rain:
    signals: dict[str, Floats]
    runoff: Floats  # m3/h


def _rain(generator: np.random.Generator, slots: int) -> _Rain:
    areal, gauged, foretold = np.zeros((3, slots + 3 * SLOTS_PER_DAY))
    for start in (
        np.flatnonzero(generator.random(slots) < 1.2 / (STORM_EVERY * SLOTS_PER_DAY)) + SLOTS_PER_DAY // 2
    ).tolist():
        length = int(np.clip(generator.lognormal(2.8, 0.7), 2, SLOTS_PER_DAY))
        storm = generator.gamma(0.9, 7) * generator.dirichlet(np.full(length, 1.5))
        if generator.random() < 1 / 1.2:
            areal[start : start + length] += storm
            gauged[start : start + length] += storm * generator.lognormal(0, 0.2)
        announced = start + round(generator.normal(0, 4))
        foretold[announced : announced + length] += storm.mean() * generator.lognormal(0, 0.4)
    wetness = lfilter([1.0], [1, -np.exp(-1 / SLOTS_PER_DAY)], areal[:slots])
    hydrograph = np.diff(gamma.cdf(np.arange(SLOTS_PER_DAY) / 4, 3, scale=0.5))
    runoff = lfilter(hydrograph, [1.0], areal[:slots] * (1 - 0.7 * np.exp(-wetness / 3))) * PAVED * 40
    signals = {"rain": np.diff(np.floor(gauged[:slots].cumsum() / 0.2), prepend=0) * 0.2}  # a tipping bucket
    total, hourly = foretold.cumsum(), np.where(np.arange(1, slots + 1) % 4, np.nan, 1)
    for name, (start, end) in PERIODS.items():
        signals[name] = hourly * (total[4 * end :][:slots] - total[4 * start :][:slots]).round(1)
    return _Rain(signals, runoff)


def _through_tank(inflow: Floats) -> tuple[Floats, Floats, Floats]:
    """What is passed on and what spills, in m3/h, and how full the tank is, in %."""
    held, rows = 0.0, []
    for flow in inflow.tolist():
        passed = min(flow + 4 * held, ONFLOW)
        spilled = max(4 * (held - VOLUME) + flow - passed, 0)
        held += (flow - passed - spilled) / 4
        rows.append((passed, spilled, 100 * held / VOLUME))
    table = np.array(rows)
    return table[:, 0], table[:, 1], table[:, 2]


def simulate_sewer(seed: int, days: int, with_line: bool = False) -> SimulatedLine:
    """The signal ``flow`` is in m3/d. The line is that of ``simulate_line``.

    Of the truths, ``arriving`` (at the tank) and ``spilled`` are in m3/h, and ``tank_filling`` is in %.
    """
    slots = (SETTLING_IN + days) * SLOTS_PER_DAY
    rain = _rain(generator := np.random.default_rng([seed, 1]), slots)
    sewage = weather(np.random.default_rng(seed), slots, np.zeros(slots))[0]
    arriving = sewage / 24 + rain.runoff
    passed, spilled, filling = _through_tank(arriving)
    flow = 24 * passed * (1 + 0.01 * generator.standard_normal(slots))
    truth = {"arriving": arriving, "spilled": spilled, "tank_filling": filling}
    sewer = settled_in({"flow": flow, **rain.signals}, truth)
    if not with_line:
        return sewer
    line = simulate_line(seed, days, runoff=24 * passed - sewage)
    return SimulatedLine(line.times, sewer.signals | line.signals, sewer.truth | line.truth)
