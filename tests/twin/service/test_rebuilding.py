"""The permit record is filled from the journal where it lacks what was stored."""

from dataclasses import replace

import pytest

from connectors.records import Reading
from tests.lines import edited
from tests.twin.service.test_resuming import running
from tests.weeks import at, days, line
from twin.service import predictor

TEXT = edited('tick = "15 min"', 'tick = "6 h"', text=line('limit = "4 mg/L", statistic = "mean", window = "week"'))


@pytest.fixture(autouse=True)
def no_tick_for_want_of_readings(monkeypatch):
    monkeypatch.setattr(predictor, "TRANSIT", 1e9)


def follow(folder, text, readings, expire_before=0.0):
    with running(folder, text) as twin:
        with twin.journal.transaction() as db:
            db.execute("DELETE FROM readings WHERE time <= ?", (expire_before,))
        twin.journal.receive(sorted(readings), (), 0)
        twin.follow_data_clock()
        twin.leave()
        return next((each for each in twin.snapshot.estimates if each.quantity == "statistic_ammonium"), None)


WITHOUT_THE_PROBE = edited('{ signal = "nh4", measures = "nh4", at = "tank_5" },', "", text=TEXT.split("permits.")[0])


@pytest.mark.slow
def test_a_probe_that_joins_a_line_brings_its_stored_past_except_for_its_maintenance(tmp_path):
    serviced = [
        replace(r, value=90) if r.signal == "nh4" and at(1) < r.time < at(1.1) else r for r in days(0, 6, nh4=5)
    ]
    follow(tmp_path, WITHOUT_THE_PROBE, [*serviced, Reading(at(1), "nh4/maintenance", 0.1 * 86_400)])
    statistic = follow(tmp_path, TEXT, days(6, 6.8, nh4=5))
    assert statistic.q50 == pytest.approx(5, rel=0.04)
    assert "not recorded: 3 h" in statistic.reason


@pytest.mark.slow
def test_the_twin_says_what_the_journal_no_longer_has(tmp_path):
    follow(tmp_path, WITHOUT_THE_PROBE, days(0, 6, nh4=5))
    statistic = follow(tmp_path, TEXT, days(6, 6.8, nh4=5), expire_before=at(2))
    assert (statistic.status, "not recorded: 2 d" in statistic.reason) == ("degraded", True)


@pytest.mark.slow
def test_readings_that_a_wrong_unit_had_made_impossible_count_once_it_is_corrected(tmp_path):
    micrograms = [replace(r, value=1_000 * r.value) if r.signal == "nh4" else r for r in days(0, 6.8, nh4=5)]
    follow(tmp_path, TEXT, [r for r in micrograms if r.time <= at(6)])
    corrected = edited('\nnh4 = { unit = "mg/L"', '\nnh4 = { unit = "ug/L"', text=TEXT)
    statistic = follow(tmp_path, corrected, [r for r in micrograms if r.time > at(6)])
    assert statistic.q50 == pytest.approx(5, rel=0.04)
    assert "not recorded" not in statistic.reason
