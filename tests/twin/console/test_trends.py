import sqlite3
from contextlib import closing

import pytest

from connectors.journal.store import Journal
from connectors.records import Estimate, Forecast, Reading
from tests.plants import HOUR, START
from twin.console.sensors import FaultPeriod
from twin.console.skill import recent_skill
from twin.console.trends import Trend, Trends

BEGIN = int(START)


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as opened:
        yield opened


def read(trends, name, step):
    trends.update()
    return trends.read([name], BEGIN, step)[name]


def test_a_step_keeps_its_extremes_also_of_readings_that_come_late(journal):
    trends = Trends(journal.path)
    journal.receive([Reading(START, "x", 1), Reading(START + 70, "x", 9), Reading(START + 9, "x", 99, "bad")], (), 0)
    assert read(trends, "reading/x", 60) == Trend([0, 60], [1, 9], [1, 9], [1, 9])
    journal.receive([Reading(START + 1_900, "x", 5), Reading(START + 30, "x", 2)], (), 0)
    assert read(trends, "reading/x", 1_800) == Trend([0, 1_800], [1, 5], [4, 5], [9, 5])


def test_unknown_estimates_leave_a_gap(journal):
    known = Estimate(START, "p", "q", "1", 2, 1, 2, 3, "ok")
    journal.conclude([known, Estimate.unknown(START + 60, "p", "q", "1", "")], b"", 0, 0)
    assert read(Trends(journal.path), "estimate/p/q", 60) == Trend([0, 60], [1, None], [2, None], [3, None])


@pytest.mark.parametrize("damaged", [False, True])
def test_the_cache_of_another_journal_or_a_damaged_one_is_made_again(tmp_path, damaged):
    for value in (1, 2):
        with closing(Journal(tmp_path, "works")) as journal:
            journal.receive([Reading(START, "x", value)], (), now=value)
            assert read(Trends(journal.path), "reading/x", 60).middle == [value]
        journal.path.unlink()
        if damaged:
            (tmp_path / "trends.sqlite").write_bytes(b"no database" * 1_000)


def test_a_cache_that_is_damaged_while_in_use_is_made_again(journal):
    journal.receive([Reading(START, "x", 1)], (), 0)
    (trends := Trends(journal.path)).update()
    journal.path.with_name("trends.sqlite").write_bytes(b"no database" * 1_000)
    with pytest.raises(sqlite3.DatabaseError):
        trends.update()
    assert read(trends, "reading/x", 60).middle == [1]


def test_skill_is_scored_on_accepted_readings(journal):
    """The probe rises by 1 an hour. Each forecast is 0.25 too high, and every other band misses."""
    journal.receive([Reading(START + hour * HOUR, "x", hour + 50 * (hour > 4)) for hour in range(7)], (), 0)
    lows = [hour + 1 + (0.1 if hour % 2 else -0.1) for hour in range(6)]
    made = [Forecast(START + hour * HOUR, "x", 60, low, 0, hour + 1.25, 0, hour + 2) for hour, low in enumerate(lows)]
    journal.conclude(made, b"", 0, 0)
    (trends := Trends(journal.path)).update()
    (skill,) = recent_skill(
        trends, "x", START + 7 * HOUR, [FaultPeriod("x", "range", START + 5 * HOUR, START + 7 * HOUR)]
    )
    assert (skill.horizon_min, skill.cases, skill.error, skill.persistence_error, skill.coverage_90) == (
        60,
        4,
        0.25,
        1,
        0.5,
    )
