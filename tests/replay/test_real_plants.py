"""Replays of two real plants, judged by a scorer that shares no code with the twin."""

import json
import runpy

import pandas as pd
import pytest

from tests.servers import twin

# The known faults: a signal, the check that must find it, and when.
FAULTS = {
    "tilburg": [
        ("no3", "stuck", "2021-06-16 04:45", "2021-06-16 16:45"),
        ("nh4", "clipped", "2021-05-21", "2021-05-21"),
    ],
    "boulder": [
        ("no3_anoxic", "balance", "2019-01-03", "2019-01-03"),
        ("no3_anoxic", "balance", "2019-01-16", "2019-01-16"),
    ],
}


@pytest.mark.parametrize(
    ("name", "record", "target"), [("tilburg", "online.csv", 0.85), ("boulder", "basin3.csv", 0.93)]
)
def test_forecasts_beat_the_best_baseline_with_honest_bands(shared_data, tmp_path, name, record, target):
    if not (scorer := shared_data.parent / "tools" / "score_forecasts.py").exists():
        pytest.skip(f"the independent scorer {scorer} is absent")
    archive = shared_data / name / record
    assert twin("init", tmp_path, "--example", name).returncode == 0
    replay = twin("replay", tmp_path / "plant.toml", archive, "--out", tmp_path, "--json")
    summary, independent = json.loads(replay.stdout), runpy.run_path(str(scorer))
    scores = independent["score"](independent["SITES"][name], archive, tmp_path / "forecasts.csv")
    assert scores.ratio.mean() <= target
    assert scores.ratio.max() <= 1.03
    assert scores.cover90.between(0.85, 0.95).all()
    assert not [alarm for alarm in summary["alarms_raised"] if "_failed/" in alarm]

    assert (summary["alarm_load"]["chattering"], summary["alarm_load"]["floods"]) == (0, 0)

    sensors = pd.read_csv(tmp_path / "sensors.csv", index_col="time", parse_dates=True)
    for signal, check, start, end in FAULTS[name]:
        assert check in set(sensors[sensors.signal == signal].check[start:end]), (signal, check)
    sound = [counts for signal, counts in summary["sensors"].items() if signal != FAULTS[name][0][0]]
    assert sum(sum(each["dismissed"].values()) for each in sound) < 0.002 * sum(each["readings"] for each in sound)

    own = next(score for score in summary["forecasts"] if (score["signal"], score["horizon_min"]) == ("nh4", 120))
    theirs = scores.set_index(["signal", "horizon_min"]).loc["nh4", 120]
    expected = theirs.twin, theirs.persistence, theirs.cover90
    assert (own["mae"], own["persistence_mae"], own["coverage_90"]) == pytest.approx(expected, rel=0.05)
