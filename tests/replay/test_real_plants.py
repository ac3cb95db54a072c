"""Replays of two real plants with default checks. benchmarks/sludge_forecasts.py also scores the whole of Boulder."""

import json
import runpy

import pandas as pd
import pytest

from replay.examples import FOLDER
from tests.servers import twin


def replayed(plant, archive, out, faulty, *options):
    """The summary and the faulty signal's checks. The other signals must be believed, and no alarm may chatter."""
    summary = json.loads(twin("replay", plant, archive, "--out", out, "--json", *options).stdout)
    assert not [alarm for alarm in summary["alarms_raised"] if "_failed/" in alarm]
    assert (summary["alarm_load"]["repeating_alarms"], summary["alarm_load"]["floods"]) == ([], 0)
    sound = [counts for signal, counts in summary["sensors"].items() if signal != faulty]
    assert sum(sum(each["dismissed"].values()) for each in sound) < 0.002 * sum(each["readings"] for each in sound)
    sensors = pd.read_csv(out / "sensors.csv", index_col="time", parse_dates=True)
    return summary, {signal: changes.check for signal, changes in sensors.groupby("signal")}


@pytest.mark.slow
def test_at_tilburg_forecasts_beat_the_best_baseline_and_the_known_faults_are_found(shared_data, tmp_path):
    """The scorer shares no code with the twin."""
    if not (scorer := shared_data.parent / "tools" / "score_forecasts.py").exists():
        pytest.skip(f"the independent scorer {scorer} is absent")
    archive, independent = shared_data / "tilburg" / "online.csv", runpy.run_path(str(scorer))
    summary, checks = replayed(FOLDER / "tilburg" / "plant.toml", archive, tmp_path, "no3")
    scores = independent["score"](independent["SITES"]["tilburg"], archive, tmp_path / "forecasts.csv")
    assert scores.ratio.mean() <= 0.85
    assert scores.ratio.max() <= 1.03
    assert scores.cover90.between(0.85, 0.95).all()
    assert "stuck" in set(checks["no3"]["2021-06-16 04:45":"2021-06-16 16:45"])
    assert "clipped" in set(checks["nh4"]["2021-05-21":"2021-05-21"])

    own = next(score for score in summary["forecasts"] if (score["signal"], score["horizon_min"]) == ("nh4", 120))
    theirs = scores.set_index(["signal", "horizon_min"]).loc["nh4", 120]
    expected = theirs.twin, theirs.persistence, theirs.cover90
    assert (own["mae"], own["persistence_mae"], own["coverage_90"]) == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_at_boulder_the_impossible_nitrate_is_refused(shared_data, tmp_path):
    archive = shared_data / "boulder" / "basin3.csv"
    _, checks = replayed(FOLDER / "boulder" / "plant.toml", archive, tmp_path, "no3_anoxic", "--until", "2019-01-05")
    refused = checks["no3_anoxic"][checks["no3_anoxic"] == "balance"]
    assert str(refused.index[0].date()) == "2019-01-03"
