"""How the twin's warnings and probabilities fare on simulated lines whose nitrifiers lose 30 % of their activity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from tests.simulated.line import PLANT_FILE, START, simulate_line
from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.engine import harness
from twin.engine.core import Engine
from twin.plant.schema import Plant
from twin.processes.plant_file import parse_plant

# Limits in mg/L and windows in slots, chosen so that probabilities of every size come up. The first is the example's.
PERMITS = {
    "ammonium": ("nh4", 3.0, SLOTS_PER_DAY),
    "low": ("nh4", 1.2, SLOTS_PER_DAY),
    "peak": ("nh4", 4.0, 1),
    "surge": ("nh4", 6.0, 8),
}
PERMITS |= {"nitrate": ("no3", 14.0, SLOTS_PER_DAY), "nitrate_peak": ("no3", 15.0, 8)}
_PERMIT = """
[sludge.line.permits.{key}]
of = "{signal}"
signals = ["{signal}"]
limit = "{limit} mg/L"
statistic = "mean"
window = "{minutes} min"
"""
FIRST_JUDGED = 5 * SLOTS_PER_DAY


@dataclass(frozen=True)
class Trial:
    """Times are hours after the loss, or None for never."""

    detected: float | None
    warned: float | None
    broken: float | None
    false_detections: int
    stated: Floats  # probabilities of compliance, for every permit and hour
    held: Floats  # whether the permit then held for 24 hours
    covered: dict[str, float]  # how often the 90 % band held the truth


def plant_with_permits() -> Plant:
    text = PLANT_FILE.read_text(encoding="utf-8").split("\nactions =")[0]  # and the permits after them
    text += "".join(_PERMIT.format(key=k, signal=s, limit=v, minutes=15 * n) for k, (s, v, n) in PERMITS.items())
    return parse_plant(text)


def trial(seed: int, days: int, loss_day: int) -> Trial:
    record = simulate_line(seed, days, loss_day)
    ticks = list(harness.run(Engine(plant_with_permits()), record.readings))
    bands = {
        estimate.quantity: np.array([(t.estimates[i].q05, t.estimates[i].q95) for t in ticks], dtype=float).T
        for i, estimate in enumerate(ticks[0].estimates)
    }
    hours = (record.times - START) / 3_600 - 24 * loss_day
    judged, stated, held, over = slice(FIRST_JUDGED, -SLOTS_PER_DAY, 4), [], [], {}
    for key, (signal, limit, slots) in PERMITS.items():
        over[key] = pd.Series(record.signals[signal]).rolling(slots).mean() > limit
        stated.append(bands[f"probability_{key}"][0, judged])
        held.append((over[key].rolling(SLOTS_PER_DAY).sum().shift(-SLOTS_PER_DAY) == 0).to_numpy()[judged])

    def raised(alarm: str) -> Floats:
        return hours[[any(e.alarm == alarm and e.event == "raised" for e in tick.alarms) for tick in ticks]]

    def first(times: Floats) -> float | None:
        return float(times[times > 0][0]) if (times > 0).any() else None

    weak, known = raised("nitrification_weak/line"), record.truth.keys() & bands.keys()
    return Trial(
        first(weak),
        first(raised("permit_at_risk/line/ammonium")),
        first(hours[over["ammonium"]]),
        int((weak <= 0).sum()),
        np.concatenate(stated),
        np.concatenate(held),
        {q: float(((bands[q][0] <= record.truth[q]) & (record.truth[q] <= bands[q][1])).mean()) for q in sorted(known)},
    )


def reliability(trials: Sequence[Trial], edges: Sequence[float]) -> list[tuple[float, float, int]]:
    """For each range of stated probability: its mean, the share of cases that complied, and their number."""
    stated, held = np.concatenate([t.stated for t in trials]), np.concatenate([t.held for t in trials])
    ranges = [(low <= stated) & (stated < high) for low, high in pairwise(edges)]
    return [(float(stated[rows].mean()), float(held[rows].mean()), int(rows.sum())) for rows in ranges]
