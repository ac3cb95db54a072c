"""Spill probabilities and ammonium forecasts on simulated sewers, by what the twin is told of the rain."""

import numpy as np
import pandas as pd

from tests.sewers import TOWN, WITH_LINE, WITH_SIGNALS, ticking
from tests.simulated.line import START
from tests.simulated.sewer import FORECAST, simulate_sewer
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

WARM_UP, AHEAD = 14 * 96, 24  # slots


def spills(text, seed, days=120):
    """Each third hour's probability, and whether a spill followed within 6 h. Spills under way are left out."""
    town = simulate_sewer(seed, days)
    slots, spilled = np.arange(3, len(town.times) - AHEAD, 12), town.truth["spilled"] > 0
    for slot, tick in zip(slots, ticking(Engine(parse_plant(text)), town.readings, town.times[slots]), strict=True):
        if slot >= WARM_UP and not spilled[slot]:
            stated = next(each.mean for each in tick.estimates if each.quantity == "spill_probability")
            yield stated, spilled[slot + 1 : slot + 1 + AHEAD].any()


def ammonium(text, seed, days=35):
    """Each forecast's hours ahead, error and success, and whether it came due in high flow."""
    town = simulate_sewer(seed, days, with_line=True)
    for tick in harness.run(
        Engine(parse_plant(text.replace("[schedule]", '[schedule]\nrefit = "7 d"'))), town.readings
    ):
        for f in tick.forecasts:
            due = round((f.time - START) / 900) - 1 + f.horizon_min // 15
            wanted = f.signal == "nh4" and f.horizon_min in (120, 360) and f.time % 3_600 == 0
            if wanted and WARM_UP <= due < len(town.times):
                truth, wet = town.signals["nh4"][due], town.signals["flow"][due - 12 : due + 1].max() > 30_000
                yield f.horizon_min // 60, wet, abs(f.q50 - truth), f.q05 <= truth <= f.q95


if __name__ == "__main__":
    for title, text in (("gauge", TOWN), ("gauge and forecast", TOWN + FORECAST)):
        cases = pd.DataFrame([row for seed in range(3) for row in spills(text, seed)], columns=["stated", "spilled"])
        skill = 1 - ((cases.stated - cases.spilled) ** 2).mean() / cases.spilled.var()
        print(f"Spills with {title}: Brier skill {skill:.2f} against the base rate")
        groups = cases.groupby(pd.cut(cases.stated, [-1, 0.1, 0.5, 1]), observed=True)
        print(groups.mean().assign(cases=groups.size()).round(3), flush=True)
    for title, text in (("no sewer", WITH_SIGNALS), ("gauge", WITH_LINE), ("gauge and forecast", WITH_LINE + FORECAST)):
        cases = pd.DataFrame(
            [r for seed in range(2) for r in ammonium(text, seed)], columns=["h", "wet", "MAE", "90 %"]
        )
        groups = cases.groupby(["wet", "h"])
        print(f"Ammonium with {title}", groups.mean().assign(cases=groups.size()).round(2), sep="\n", flush=True)
