"""Replays of two real plants, judged by a scorer that shares no code with the twin."""

import json
import runpy

import pytest

from tests.servers import twin


@pytest.mark.parametrize(
    ("name", "record", "rows", "target"),
    [("tilburg", "online.csv", None, 0.85), ("boulder", "basin3.csv", 28 * 288, 0.93)],
)
def test_forecasts_beat_the_best_baseline_with_honest_bands(shared_data, tmp_path, name, record, rows, target):
    """All of Tilburg, and to save time four weeks of Boulder; benchmarks/sludge_forecasts.py scores the whole."""
    if not (scorer := shared_data.parent / "tools" / "score_forecasts.py").exists():
        pytest.skip(f"the independent scorer {scorer} is absent")
    archive = tmp_path / record
    archive.write_text("\n".join((shared_data / name / record).read_text().splitlines()[:rows]))
    assert twin("init", tmp_path, "--example", name).returncode == 0
    replay = twin("replay", tmp_path / "plant.toml", archive, "--out", tmp_path, "--json")
    summary, independent = json.loads(replay.stdout), runpy.run_path(str(scorer))
    scores = independent["score"](independent["SITES"][name], archive, tmp_path / "forecasts.csv")
    assert scores.ratio.mean() <= target
    assert scores.ratio.max() <= 1.03
    assert scores.cover90.between(0.85, 0.95).all()
    assert not [alarm for alarm in summary["alarms_raised"] if "_failed/" in alarm]

    own = next(score for score in summary["forecasts"] if (score["signal"], score["horizon_min"]) == ("nh4", 120))
    theirs = scores.set_index(["signal", "horizon_min"]).loc["nh4", 120]
    expected = theirs.twin, theirs.persistence, theirs.cover90
    assert (own["mae"], own["persistence_mae"], own["coverage_90"]) == pytest.approx(expected, rel=0.05)
