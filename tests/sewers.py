"""Sewers for tests and benchmarks: the Danish record, and the simulated town."""

import heapq
from operator import attrgetter

import numpy as np
import pandas as pd

from connectors.records import Reading
from replay import examples
from replay.perfect_rain import with_perfect_rain
from tests.failures import without_failure
from tests.lines import edited
from tests.simulated import sewer
from tests.simulated.line import START
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

DENMARK = (examples.FOLDER / "denmark" / "plant.toml").read_text(encoding="utf-8")
TOWN = f"""version = 1
name = "town"
simulated = true
schedule = {{ tick = "15 min", refit = "7 d" }}

[signals]
flow = {{ unit = "m3/d", stale_after = "45 min" }}
{sewer.SIGNALS}{sewer.SECTION}"""
WITH_SIGNALS = edited("[signals]\n", f"[signals]\n{sewer.SIGNALS}")
WITH_LINE = edited("[sludge.line]\n", '[sludge.line]\nsewer = "town"\n', text=WITH_SIGNALS) + sewer.SECTION
# Each millimetre gives 100 m3 within the hour. The throttle has 50 m3/h to spare, and the tank holds 500 m3.
STATED = """version = 1
name = "town"
schedule = { tick = "15 min" }

[signals]
rain = { unit = "mm", stale_after = "70 min" }
level = { unit = "%" }
soon = { unit = "mm" }

[sewer.east]
dry_flow = "50 m3/h"
rain = { signal = "rain", reads = "depth" }
rain_forecast = [{ signal = "soon", start = "1 h", end = "2 h" }]
area = "10 ha"
initial_loss = "0 mm"
travel_time = "10 min"
infiltration_area = "0 ha"
tank = { volume = "500 m3", onflow = "100 m3/h" }
"""


def series(signal, values, every=900, start=START):
    return [Reading(start + every * (index + 1), signal, float(value)) for index, value in enumerate(values)]


def ticking(engine, readings, times):
    """Ticks at these times alone, which is quicker than a replay."""
    readings, waiting = iter(readings), None
    for time in times:
        while (waiting := waiting or next(readings, None)) and waiting.time <= time:
            engine.observe([waiting])
            waiting = None
        yield without_failure(harness.step(engine, time))


def danish_scores(folder, horizons, every=1, perfect_rain=False):
    """The catchment is fitted at the record's middle and never again. A forecast is scored every so many hours."""
    table = pd.read_csv(folder / "rain" / "danish_plant_inflow.csv", parse_dates=["time"], index_col="time")
    times = (table.index - pd.Timestamp(0)).total_seconds().to_numpy()
    flow, rain, half = table.flow.to_numpy(), table.acc_precip.to_numpy(), len(table) // 2
    assert set(np.diff(times)) == {3_600}
    rows = [
        (t, name, v)
        for t, *pair in zip(times, flow, rain, strict=True)
        for name, v in zip(["flow", "rain"], pair, strict=True)
    ]
    readings = [Reading(float(time), name, float(value)) for time, name, value in rows if np.isfinite(value)]
    plant = parse_plant(edited('refit = "7 d"', 'refit = "10000 d"', text=DENMARK))
    if perfect_rain:
        plant, foretold = with_perfect_rain(plant, readings)
        readings = list(heapq.merge(foretold, readings, key=attrgetter("time")))
    engine = Engine(plant)
    first = [*times[: half - 1 : every if perfect_rain else 20], times[half - 1]]
    list(ticking(engine, (r for r in readings if r.time <= first[-1]), first))
    engine.request_fits()
    made = np.arange(half, len(times) - max(horizons), every)
    ticks = ticking(engine, (r for r in readings if r.time > first[-1]), times[made])
    said = {(tick.time, f.horizon_min // 60): f for tick in ticks for f in tick.forecasts if f.horizon_min % 60 == 0}

    # The dry-weather pattern: the median of that hour on the rainless days among the last 28.
    dry = np.where(table.acc_precip.rolling(24, min_periods=1).sum() < 0.5, flow, np.nan)
    pattern = (
        pd.Series(dry).groupby(np.arange(len(dry)) % 24).transform(lambda s: s.shift().rolling(28, 1).median().ffill())
    )
    scores = {}
    for hours in horizons:
        cases = made[np.isfinite(flow[made] + flow[made + hours])]
        low, median, high = np.array([(f.q05, f.q50, f.q95) for f in (said[t, hours] for t in times[cases])]).T
        truth, wet = flow[cases + hours], np.isnan(dry[cases + hours])
        inside = (low <= truth) & (truth <= high)
        scores[hours] = {
            "cases": len(cases),
            "twin": np.abs(median - truth).mean(),
            "persistence": np.abs(flow[cases] - truth).mean(),
            "pattern": np.abs(pattern.to_numpy()[cases + hours] - truth).mean(),
            "coverage": inside.mean(),
            "coverage after rain": inside[np.isnan(dry[cases])].mean(),
            "twin in rain": np.abs(median - truth)[wet].mean(),
        }
    return scores
