"""Chapter 1's three alternatives on Elmdon's rain, and how honest a run's precision is. Takes about two minutes.

The record is looked for in TWIN_TEST_DATA. With an argument, the design surface is copied to that file.
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import json
import shutil
import tempfile
from itertools import product

import numba
import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.overflows import plain_year, plant_files
from tests.servers import twin
from twin.inference.sampling import Draws
from twin.studies.risk.surface import Precision

DATA = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
RAIN = DATA / "rain" / "elmdon_hourly.csv"
LIMIT, SETS = 27, 200
TABLE_2 = {"a": (300, 0.75), "b": (375, 0.75), "c": (300, 0.6)}


def risk(title, folder, *flags, drying="4 mm/d"):
    for name, text in plant_files().items():
        (folder / f"{name}.toml").write_text(text.replace("4 mm/d", drying))
    done = twin("risk", "a.toml", "b.toml", "c.toml", "--spills", LIMIT, "--workers", 1, "--json", *flags, cwd=folder)
    print(title, done.stderr if done.returncode else "")
    for each in json.loads(done.stdout)["assessments"][0]["alternatives"]:
        chance, spills, volume = each["frequencies"][0]["probability"], each["average"], each["beside"]
        print(
            f"  {each['alternative']}: {spills['by_set']['mean']:.1f} spills, {volume['by_set']['mean']:.0f} m3, "
            f"probability {chance['value']:.2f} [{chance['low']:.2f} to {chance['high']:.2f}]"
        )


def the_chapters_model():
    """Table 1 as it is printed. What the plant files have too takes the same draws."""
    rain, draws, simulate = pd.read_csv(RAIN), Draws(SETS, 0), numba.njit(plain_year)
    years = [year.to_numpy() for _, year in rain.Elmdon.groupby(rain.datatime.str[:4])]
    print("The chapter's own model, in a plain simulation")
    for name, (volume, coefficient) in TABLE_2.items():
        sets = zip(
            (20 + 0.5 * draws.normal("area")) * (coefficient + 0.05 * draws.normal("runoff_coefficient")),
            20 + 2.5 * draws.normal("travel_time"),
            4 + 0.5 * draws.normal("initial_loss"),
            20 + 2 * draws.normal("dry_flow"),
            2 + 0.1 * draws.normal("onflow"),
            strict=True,
        )
        spills, volumes = np.array([[simulate(year, float(volume), *one) for year in years] for one in sets]).T
        holds = np.mean((spills <= LIMIT).mean(axis=0) >= 0.5)
        print(f"  {name}: {spills.mean():.1f} spills, {volumes.mean():.0f} m3, probability {holds:.2f}")


def coverage(trials=400):
    """A cell is its set's and its year's standard normal, and a fifth as much of its own. The limit is 1."""
    generator = np.random.default_rng(0)
    for years, share in product((5, 17, 50), (0.5, 0.9)):
        precision, truth, held = Precision(64, years, 64), norm.cdf(1 - np.hypot(1, 0.2) * norm.ppf(share)), []
        for _ in range(trials):
            parts = (generator.normal(0, *part) for part in ((1, (64, 1)), (1, years), (0.2, (64, years))))
            chance, mean = precision.chance((table := sum(parts)) <= 1, share), precision.mean(table)
            held.append((chance.low <= truth <= chance.high, mean.low <= 0 <= mean.high))
        print("{} years, share {}: probability covered {:.0%}, mean {:.0%}".format(years, share, *np.mean(held, 0)))


if __name__ == "__main__":
    coverage()
    if not RAIN.exists():
        sys.exit(f"{RAIN} is absent; set TWIN_TEST_DATA to the plant records")
    the_chapters_model()
    with tempfile.TemporaryDirectory() as name:
        risk("The record", folder := Path(name), "--rain", RAIN, "--sets", SETS)
        for target in sys.argv[1:2]:
            shutil.copy(folder / "risk" / "surface.png", target)
        for drying in ("2 mm/d", "8 mm/d"):
            risk(f"Drying at {drying}", folder, "--rain", RAIN, "--sets", 25, drying=drying)
        risk("A gap of 1 h", folder, "--rain", RAIN, "--sets", 25, "--gap", 1)
        twin("influent", "fit", "--rain", RAIN, "--plant", "a.toml", "--out", "model", cwd=folder).check_returncode()
        risk("100 years from a model of the record", folder, "--model", "model", "--years", 100, "--sets", 25)
