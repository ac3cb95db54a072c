"""What was measured counts towards a permit, whatever happens to the twin."""

import json
import zlib
from dataclasses import replace
from functools import cache

import pytest

from connectors.errors import InputError
from connectors.records import Reading
from tests.lines import edited
from tests.weeks import FLOW, WASTE, Twin, at, days, line
from twin.processes.sludge.process import SludgeProcess

EXCEEDED = "permit_exceeded/line/ammonium"
WEEK = line('limit = "4 mg/L", statistic = "mean", window = "week"')  # the record starts on a Monday
LOST_WEEK = days(0, 3, nh4=12) + days(3, 4, nh4=10)  # at least 46 / 7 = 6.6 mg/L


@cache
def lost():
    twin = Twin(WEEK).run(LOST_WEEK, 4, hours=96)
    assert twin.last("probability_ammonium").mean == 0
    return twin


def still_lost(twin, key="ammonium"):
    """Only a record that is measured throughout gives a probability of exactly 0."""
    twin.run(days(4, 4.5, nh4=10), 4.5, hours=2)
    return (twin.last(f"probability_{key}").mean, f"permit_exceeded/line/{key}" in twin.active) == (0, True)


@pytest.mark.slow
def test_readings_that_the_broker_kept_for_three_days_all_count():
    twin = Twin(WEEK).run(days(0, 1), 1).run(days(1, 4, nh4=16) + days(4, 4.25, nh4=14), 4.25, hours=78)
    assert (twin.last("probability_ammonium").mean, EXCEEDED in twin.active) == (0, True)
    assert twin.last("statistic_ammonium").q05 > (1 + 3 * 16 + 14 / 4) / 7


@pytest.mark.slow
@pytest.mark.parametrize("window", ['"3 d"', '"48 h"'])
def test_a_buffer_that_comes_after_live_readings_counts_and_raises_the_alarm(window):
    text = line(f'limit = "4 mg/L", statistic = "mean", window = {window}')
    twin = Twin(text).run(days(0, 2, nh4=3) + days(3, 3.25, nh4=3), 3.25)
    assert EXCEEDED not in twin.active
    twin.run(days(2, 3, nh4=9) + days(3.25, 3.5, nh4=3), 3.5)
    assert EXCEEDED in twin.active
    assert "not recorded" not in twin.last("probability_ammonium").reason


@pytest.mark.slow
def test_a_late_buffer_shows_a_maximum_that_was_exceeded_and_is_over():
    twin = Twin(line('limit = "4 mg/L"')).run(days(0, 1, nh4=3) + days(1.5, 2, nh4=3), 2)
    twin.run(days(1, 1.5, nh4=5) + days(2, 2.25, nh4=3), 2.25, hours=0.5)
    events = [event for tick in twin.ticks for event in tick.alarms if event.alarm == EXCEEDED]
    assert [event.event for event in events] == ["raised", "cleared"]
    assert "late readings show" in events[0].message


@pytest.mark.slow
def test_a_frozen_buffer_is_not_measured_time():
    twin = Twin(line('limit = "4 mg/L", statistic = "mean", window = "48 h"'))
    twin.run(days(0, 2, nh4=3) + days(3, 3.25, nh4=3), 3.25)
    twin.run([replace(r, value=0.5) for r in days(2, 3) if r.signal == "nh4"] + days(3.25, 3.5, nh4=3), 3.5)
    assert twin.last("statistic_ammonium").q50 > 2.5  # with the buffer it would be (3 + 0.5) / 2
    assert twin.last("statistic_ammonium").status == "degraded"


@pytest.mark.slow
@pytest.mark.parametrize("failures", [3, 7])
def test_failing_ticks_erase_nothing(failures, monkeypatch):
    twin = lost().edited(WEEK)
    with monkeypatch.context() as patched:
        patched.setattr(SludgeProcess, "tick", lambda *_: 1 / 0)
        twin.run([], 4 + failures / 1_440, hours=1 / 60, failing=True)
    assert still_lost(twin)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "key"),
    [
        (("permits.ammonium", "permits.weekly"), "weekly"),
        (("simulated = true", 'simulated = true\ntimezone = "America/Denver"'), "ammonium"),
        (('"385 m3/d"', '"300 m3/d"'), "ammonium"),
        (('"4 mg/L"', '"72 kg/d"'), "ammonium"),
    ],
    ids=["renamed", "time zone", "line", "load"],
)
def test_an_edit_keeps_the_record(edit, key):
    assert still_lost(lost().edited(edited(*edit, text=WEEK)), key)


def test_a_permit_that_is_removed_and_put_back_finds_its_record():
    without = lost().edited(WEEK[: WEEK.index("permits.ammonium")]).run(days(4, 4.1, nh4=10), 4.1)
    assert still_lost(without.edited(WEEK))


@pytest.mark.slow
def test_a_year_is_kept_for_a_years_permit():
    """One day at 8 mg/L is over 0.02 mg/L for the year, even if every other day were clean."""
    text = line('limit = "0.02 mg/L", statistic = "mean", window = "year"')
    twin = Twin(text).run(days(0, 1, nh4=8), 1, hours=24).run([], 200, hours=1e4)
    renamed = twin.edited(edited("permits.ammonium", "permits.annual", text=text))
    assert "permit_exceeded/line/annual" in renamed.run(days(200, 200.05, nh4=0.01), 200.05).active


@pytest.mark.slow
@pytest.mark.parametrize("rescaled", [0, 1.5, 4], ids=["the file was wrong", "some days before", "with the edit"])
def test_a_new_unit_gives_the_true_load(rescaled):
    """The meter reads L/s from the day ``rescaled`` on, and the file says so from day 4."""
    readings = [
        replace(r, value=r.value / 86.4) if r.signal == "flow" and r.time > at(rescaled) else r
        for r in days(0, 4.25, nh4=5)
    ]
    text = line('limit = "60 kg/d", statistic = "mean", window = "24 h"')
    first = Twin(text).run([r for r in readings if r.time <= at(4)], 4, hours=96)
    twin = first.edited(edited('flow = { unit = "m3/d"', 'flow = { unit = "L/s"', text=text))
    statistic = twin.run([r for r in readings if r.time > at(4)], 4.25, hours=2).last("statistic_ammonium")
    assert statistic.q05 == pytest.approx(5 * (FLOW - WASTE) / 1_000, rel=0.02)
    assert "Estimated" not in statistic.reason
    flows = twin.engine._recorder.measurements.course("flow", int(at(0) / 900) + 1, int(at(4) / 900), "m3/d")
    assert flows.read[flows.measured] == pytest.approx(FLOW, rel=0.06)


def as_released(checkpoint):
    """The checkpoint without all that the release before the permit record did not write."""
    memory = json.loads(zlib.decompress(checkpoint))
    process = json.loads(memory["processes"]["line"])
    del memory["record"], process["parts"]
    return zlib.compress(json.dumps(memory | {"processes": {"line": json.dumps(process)}}).encode())


def test_the_ledger_of_an_earlier_release_is_kept_and_then_outlives_an_edit():
    upgraded = Twin(WEEK, as_released(lost().engine.checkpoint())).run(days(4, 4.1, nh4=10), 4.1)
    assert upgraded.last("probability_ammonium").mean == 0
    assert still_lost(upgraded.edited(edited("permits.ammonium", "permits.weekly", text=WEEK)), "weekly")


def test_a_record_of_a_newer_format_is_refused():
    memory = json.loads(zlib.decompress(lost().engine.checkpoint()))
    memory["record"]["version"] = 99
    with pytest.raises(InputError, match="newer release"):
        Twin(WEEK, zlib.compress(json.dumps(memory).encode()))


@pytest.mark.slow
def test_what_samples_have_shown_about_a_probe_outlives_an_edit_of_the_line():
    samples = [Reading(at(day), "lab_nh4", 5.0) for day in (0.5, 1, 1.5)]
    twin = Twin(WEEK).run(days(0, 3) + samples, 3)
    assert twin.last("bias_nh4").q50 == pytest.approx(-4, abs=0.6)
    after = twin.edited(edited('"385 m3/d"', '"300 m3/d"', text=WEEK)).run(days(3, 3.25), 3.25)
    assert after.last("bias_nh4").q50 == pytest.approx(-4, abs=0.6)


def test_a_new_kind_of_sample_does_not_restart_the_plant_model():
    text = edited(
        "samples = [", 'samples = [{ signal = "lab_no3", measures = "no3", at = "effluent", delay = "1 d" },', text=WEEK
    )
    twin = lost().edited(edited("lab_nh4 = {", 'lab_no3 = { unit = "mg/L" }\nlab_nh4 = {', text=text))
    assert twin.engine.unsaved == set()
    assert twin.run(days(4, 4.1, nh4=10), 4.1).last("statistic_ammonium").status == "degraded"


def test_a_buffer_that_comes_days_after_its_window_closed_raises_the_alarm():
    twin = Twin(line('limit = "4 mg/L", statistic = "mean", window = "day"'))
    twin.run(days(0, 1, nh4=3) + days(2, 3.25, nh4=3), 3.25, hours=78)
    assert EXCEEDED not in twin.active
    assert EXCEEDED in twin.run(days(1, 2, nh4=8) + days(3.25, 3.3, nh4=3), 3.3).active
