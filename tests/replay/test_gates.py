import json
from dataclasses import asdict, replace

import pytest

from connectors.errors import InputError
from connectors.records import Forecast, Reading
from replay.gates import PassCriteria, judge, read_summary
from replay.summary import summarise
from tests.plants import ZURICH
from tests.replay.recordings import LINE, estimate, event, quarters, recorded, tick
from tests.servers import twin


def ramp(error=0.5, width=1.0, days=6, alarms=0, probability=0.9):
    """Probes rise by 1 an hour, so the better baseline errs by the horizon, and forecasts by ``error`` of that."""
    hours, ticks = quarters(0, 24 * days), []
    for hour, time in hours:
        bands = {h: [hour + h * (1 + error + width * z) for z in (-1, -0.4, 0, 0.4, 1)] for h in (1, 2, 6, 24)}
        forecasts = [Forecast(time, signal, 60 * h, *band) for signal in ("nh4", "no3") for h, band in bands.items()]
        ticks.append(tick(time, [estimate(time, "line", "probability_ammonium", probability)], forecasts))
    readings = [Reading(time, signal, hour) for hour, time in hours for signal in ("nh4", "no3")]
    return summarise(recorded(LINE, ticks, readings, [event(index, "raised") for index in range(alarms)]))


def failures(summary, **demands):
    return [gate.finding for gate in judge(summary, PassCriteria(**demands)) if not gate.passed]


def test_thresholds_pass_on_one_side_and_fail_on_the_other():
    summary = ramp(alarms=12)
    assert [(score.skill, score.coverage_90) for score in summary.signals] == [(0.5, 1), (0.5, 1)]
    assert summary.forecasts[0].ranks == [0, 1, 0, 0, 0, 0]
    assert not failures(summary, min_skill=0.5, min_coverage=0.85, max_coverage=1, max_alarms_per_day=2)
    assert len(failures(summary, min_skill=0.51, max_coverage=0.95, max_alarms_per_day=1.9)) == 5
    assert len(failures(ramp(width=0.1), min_coverage=0.85)) == 2


def test_too_few_forecasts_fail():
    short = ramp(days=3)
    assert all("cannot be judged" in finding for finding in failures(short, min_skill=-9, earlier=short))
    assert len(failures(short, min_skill=-9, earlier=short)) == 4


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"error": 0.51, "alarms": 1}, None),
        ({"error": 0.1}, None),
        ({"error": 0.53}, "skill of nh4 is 0.470"),
        ({"width": 0.1}, "coverage of nh4 is 0.000"),
        ({"alarms": 2}, "Alarms raised: 2"),
        ({"probability": None}, "is unknown for 1.000"),
        ({"probability": 0.5}, "is met for 0.000"),
        ({"days": 7}, "another period"),
    ],
)
def test_a_replay_against_an_earlier_one(tmp_path, change, complaint):
    (tmp_path / "summary.json").write_text(json.dumps(asdict(ramp())))
    found = failures(ramp(**change), earlier=read_summary(tmp_path / "summary.json"))
    assert complaint in found[0] if complaint else not found


def test_another_plant_or_a_lost_permit_fails():
    summary = ramp()
    assert "of the plant 'other'" in failures(summary, earlier=replace(summary, plant="other"))[0]
    assert "no longer assessed" in failures(replace(summary, compliance=[]), earlier=summary)[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:500], "is damaged"),
        (lambda text: "[]", "not a valid summary"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer release"),
        (lambda text: text.replace('"per_day": 0.0', '"per_day": "few"'), "at alarm_load.per_day"),
        (lambda text: text.replace('"first": "2026', '"first": "then', 1), "is damaged"),
    ],
)
def test_a_bad_summary_is_refused(tmp_path, spoil, message):
    (tmp_path / "summary.json").write_text(spoil(json.dumps(asdict(ramp(days=1)))))
    with pytest.raises(InputError, match=message):
        read_summary(tmp_path / "summary.json")


@pytest.mark.slow
def test_failed_gates_exit_with_1_after_all_is_written_and_a_bad_summary_stops_the_replay(tmp_path):
    command = ["replay", ZURICH / "plant.toml", ZURICH / "archive.csv", "--until", "2004-04-10T23:30", "--out"]
    result = twin(*command, tmp_path, "--min-skill", 0, "--max-alarms-per-day", 1, "--json")
    assert result.returncode == 1
    assert [line.split()[1] for line in result.stderr.splitlines()] == ["--min-skill", "--max-alarms-per-day"]
    assert [gate["passed"] for gate in json.loads((tmp_path / "summary.json").read_text())["gates"]] == [False, False]
    assert "2 gates failed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    refused = twin(*command, tmp_path / "next", "--against", tmp_path / "alarms.csv")
    assert (refused.returncode, (tmp_path / "next").exists()) == (2, False)
