"""Replays the Tilburg and Boulder records with the plant model alone, the learners alone, and both.

The records are looked for in TWIN_TEST_DATA. Time and memory stand beside those of ``twin check`` on the same files.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from replay.examples import FOLDER
from twin.inference.forecast_scores import HEADLINE_HORIZONS

DATA = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
VARIANTS = {
    "model": ("\ntanks = [", '\nforecast = "model"'),
    "learned": ("\ntanks = [", '\nforecast = "learned"'),
    "no fits": ("\ntick = ", '\nrefit = "never"'),
    "hybrid": ("\ntick = ", ""),
}
RECORDS = {"tilburg": "tilburg/online.csv", "boulder": "boulder/basin3.csv"}


def measured(*arguments):
    """Seconds by the clock, and the peak memory in MB."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "twin", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"twin {arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def independent(*arguments):
    """The verdict of the scorer that comes with the records, which also has a ridge regression among its baselines."""
    scorer = DATA.parent / "tools" / "score_forecasts.py"
    if not scorer.exists():
        return ""
    return subprocess.check_output([sys.executable, scorer, *arguments], text=True).splitlines()[-1]


def row(label, scores, key):
    return f"  {label:12}" + "".join(f"{score[key]:7.2f}" for score in scores)


if __name__ == "__main__":
    for name in sys.argv[1:] or RECORDS:
        record = RECORDS[name]
        text = (FOLDER / name / "plant.toml").read_text(encoding="utf-8")
        print(f"{name}: MAE of nh4, then no3, at {HEADLINE_HORIZONS} min")
        with tempfile.TemporaryDirectory() as folder:
            plant = Path(folder, "plant.toml")
            for source, (line, addition) in VARIANTS.items():
                plant.write_text(text.replace(line, addition + line), encoding="utf-8")
                seconds, memory = measured("replay", plant, DATA / record, "--out", folder)
                summary = json.loads(Path(folder, "summary.json").read_text())
                scores = [s for s in summary["forecasts"] if s["horizon_min"] in HEADLINE_HORIZONS][:8]
                print(
                    row(source, scores, "mae"),
                    independent(name, DATA / record, Path(folder, "forecasts.csv")),
                    flush=True,
                )
            reading_seconds, reading_memory = measured("check", plant, DATA / record)
        for label in ("persistence_mae", "yesterday_mae", "coverage_90"):
            print(row(label.removesuffix("_mae"), scores, label))
        print(f"  hybrid replay: {seconds:.0f} s, {seconds / reading_seconds:.0f} times reading the record;", end=" ")
        print(f"{memory:.0f} MB, {memory / reading_memory:.1f} times", *summary["permits"], sep="\n  ")
        print(f"  alarms: {summary['alarm_load']}\n  by name: {summary['alarms_raised']}")
        dismissed = {signal: each["dismissed"] for signal, each in summary["sensors"].items() if each["dismissed"]}
        print(f"  not believed, of {summary['readings']} readings: {dismissed}")
