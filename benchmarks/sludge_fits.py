"""Scheduled fits on simulated plants whose nitrifiers lose 30 % of their rate over twelve days. Takes a few minutes."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from replay import harness
from replay.simulated.line import DAY, PLANT_FILE, START, simulate_line
from twin.engine import Engine
from twin.plant.loading import parse_plant

PLANTS, DAYS = 8, 24


def follow(seed):
    """Rows of the truth and the fit's three quantiles, and the alarms on model error and on refused fits."""
    record = simulate_line(seed, DAYS, loss_day=6, over=12)
    plant = parse_plant(PLANT_FILE.read_text(encoding="utf-8").replace("\nsettler =", '\nforecast = "model"\nsettler ='))
    ticks, rows = list(harness.run(Engine(plant), record.readings)), []
    for fit in (fit for tick in ticks for fit in tick.fits if fit.parameter == "nitrifier_rate"):
        end = round((fit.time - START) / 900)
        rows.append([record.truth["nitrifier_rate"][max(end - 5 * DAY, 0) : end].mean(), fit.q05, fit.q50, fit.q95])
    raised = [event.alarm.split("/")[0] for tick in ticks for event in tick.alarms if event.event == "raised"]
    return np.array(rows), raised.count("model_error"), raised.count("job_failed")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        plants, errors, refused = zip(*pool.map(follow, range(200, 200 + PLANTS)), strict=True)
    truth, low, median, high = np.vstack(plants).T
    falls = [100 * (1 - rows[-1, 2] / rows[1, 2]) for rows in plants]
    print(f"{len(truth)} fits, {sum(refused)} refused, {sum(errors)} alarms on model error")
    print(f"Fall of the fitted rate: median {np.median(falls):.0f} %, {min(falls):.0f} to {max(falls):.0f}")
    print(f"Correlation with the truth {np.corrcoef(truth, median)[0, 1]:.2f}; mean ratio {np.mean(median / truth):.2f}")
    print(f"Truth in the 90 % band: {100 * np.mean((low <= truth) & (truth <= high)):.0f} %")
