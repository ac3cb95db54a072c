"""Replays the ``bardenpho`` example and three more simulated plants like it. Takes about eight minutes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.simulated.bardenpho import PLANT_FILE, example, simulate_bardenpho
from twin.inference.forecast_scores import HEADLINE_HORIZONS

ESTIMATED = ("effluent_po4", "effluent_tp", "phosphorus_load")
SCORES = ["mae", "persistence_mae", "yesterday_mae", "coverage_90"]


def replayed(record):
    """The phosphate forecasts' scores by horizon, how often each estimate's band held the truth, and the warnings."""
    with tempfile.TemporaryDirectory() as name:
        (archive := Path(name, "archive.csv")).write_text(record.archive)
        command = [sys.executable, "-m", "twin", "replay", PLANT_FILE, archive, "--out", name]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        summary = json.loads(Path(name, "summary.json").read_text())
        bands = dict(list(pd.read_csv(Path(name, "estimates.csv")).groupby("quantity")))
    scores = pd.DataFrame(summary["forecasts"]).set_index(["signal", "horizon_min"]).loc["po4"]
    held = {q: ((bands[q].q05 <= record.truth[q]) & (record.truth[q] <= bands[q].q95)).mean() for q in ESTIMATED}
    return scores.loc[list(HEADLINE_HORIZONS), SCORES], held, summary["permits"]


if __name__ == "__main__":
    records = [example(), *(simulate_bardenpho(seed, days=21, rise_day=14) for seed in (1, 2, 3))]
    scores, held, permits = zip(*map(replayed, records), strict=True)
    print("The example", scores[0].round(3), "The mean of all four", (sum(scores) / len(scores)).round(3), sep="\n")
    print("The truth in the 90 % band", pd.DataFrame(held).round(2), *permits, sep="\n")
