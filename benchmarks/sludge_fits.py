"""Scheduled fits on simulated plants whose nitrifiers lose 30 % of their rate over twelve days. Takes a few minutes."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.lines import BSM1
from tests.simulated.line import START, simulate_line
from twin.basics.slots import SLOTS_PER_DAY
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

PLANTS, DAYS = 8, 24
FOLLOWED = ("nitrifier_rate", "nitrification_capacity")


def follow(seed):
    """Rows of the truth and the fit's three quantiles, and the alarms on model error and on refused fits."""
    record = simulate_line(seed, DAYS, loss_day=6, over=12)
    plant = parse_plant(BSM1.replace("\nsettler =", '\nforecast = "model"\nsettler ='))
    ticks, rows = list(harness.run(Engine(plant), record.readings)), {name: [] for name in FOLLOWED}
    for fit in (fit for tick in ticks for fit in tick.fits if fit.parameter in rows):
        end = round((fit.time - START) / 900)
        truth = record.truth[fit.parameter][max(end - 5 * SLOTS_PER_DAY, 0) : end].mean()
        rows[fit.parameter].append([truth, fit.q05, fit.q50, fit.q95])
    raised = [event.alarm.split("/")[0] for tick in ticks for event in tick.alarms if event.event == "raised"]
    return rows, raised.count("model_error"), raised.count("job_failed")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        plants, errors, refused = zip(*pool.map(follow, range(200, 200 + PLANTS)), strict=True)
    print(f"{sum(refused)} alarms on refused fits, {sum(errors)} on model error")
    for name in FOLLOWED:
        truth, low, median, high = np.vstack([rows[name] for rows in plants]).T
        true_falls, _, falls, _ = np.array([100 * (1 - np.divide(rows[name][-1], rows[name][1])) for rows in plants]).T
        print(f"{name}, {len(truth)} fits")
        print(f"  fell by {np.median(falls):.0f} % ({falls.min():.0f} to {falls.max():.0f})")
        print(f"  the truth fell by {np.median(true_falls):.0f} %")
        print(f"  correlation {np.corrcoef(truth, median)[0, 1]:.2f}, mean ratio {np.mean(median / truth):.2f}")
        print(f"  truth in the 90 % band: {100 * np.mean((low <= truth) & (truth <= high)):.0f} %")
