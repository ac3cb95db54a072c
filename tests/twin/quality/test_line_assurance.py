"""A line that misses its permit must not seem to keep it because a sensor fails."""

from functools import cache

import numpy as np
import pytest

from connectors.records import Reading
from tests.plants import pick
from tests.weeks import FLOW, WASTE, Twin, at, days, line

EXCEEDED, AT_RISK = "permit_exceeded/line/ammonium", "permit_at_risk/line/ammonium"
DAILY = line('limit = "4 mg/L", statistic = "mean", window = "24 h", min_temperature = "12 degC"')
LOAD = 5 * (FLOW - WASTE) / 1_000  # kg/d at 5 mg/L: 90.3
WEEKLY_LOAD = line('limit = "77 kg/d", statistic = "mean", window = "7 d"')


@cache
def exceeded():
    twin = Twin(DAILY).run(days(0, 2, nh4=6), 2, hours=24)
    assert EXCEEDED in twin.active
    return twin


def says_met(twin):
    return [tick.time for tick in twin.ticks if (pick(tick, "probability_ammonium").mean or 0) >= 0.8]


def ramp(start, end, slots=144):
    """Six hours from one level to the other."""
    return np.interp(np.arange(slots), [0, 24], [start, end])


MISHAPS = {
    "thermometer drops": ("temperature", 0.1),
    "thermometer drifts": ("temperature", ramp(15, 8)),
    "probe steps down": ("nh4", 2.0),
    "probe drifts down": ("nh4", ramp(6, 2)),
    "probe reads nothing": ("nh4", 0.0),
    "probe in g/L": ("nh4", 0.006),
    "probe silent": ("nh4", None),
}


@pytest.mark.slow
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_fault_clears_nothing_and_is_named(mishap):
    signal, level = MISHAPS[mishap]
    twin = exceeded().edited(DAILY).run(days(2, 3.5, **{"nh4": 6, signal: level}), 3.5, hours=1.5)
    assert (says_met(twin), twin.cleared & {EXCEEDED, AT_RISK}) == ([], set())
    assert f"{'stale_input' if level is None else 'sensor_fault'}/{signal}" in twin.active


@pytest.mark.slow
def test_a_probe_that_drifts_back_to_its_usual_level_during_an_upset_is_not_credited():
    upset = days(2, 2.25, nh4=ramp(1, 9, 24), no3=ramp(10, 2, 24)) + days(2.25, 3, nh4=9, no3=2)
    twin = Twin(DAILY).run(days(0, 2) + upset, 3, hours=36)
    twin = twin.edited(DAILY).run(days(3, 4.5, nh4=ramp(9, 1), no3=2), 4.5, hours=3)
    assert (says_met(twin), {EXCEEDED, "sensor_fault/nh4"} <= twin.active) == ([], True)


@pytest.mark.slow
def test_better_nitrification_shows_in_the_nitrate_too_and_is_credited():
    twin = exceeded().edited(DAILY).run(days(2, 3.5, nh4=ramp(6, 2), no3=ramp(10, 13.5)), 3.5, hours=1)
    events = [event for tick in twin.ticks for event in tick.alarms]
    assert [event.alarm for event in events if event.signal] == []
    (clearing,) = (event.time for event in events if (event.alarm, event.event) == (EXCEEDED, "cleared"))
    assert at(2.6) < clearing <= at(2.75)  # the mean is 4 mg/L 15 h after the fall began


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "level"), [("nh4", 2.0), ("temperature", 8.0)])
def test_an_operator_can_confirm_a_change(signal, level):
    readings = [*days(2, 4, **{"nh4": 6, signal: level}), Reading(at(2.5), f"{signal}/confirmation", 0)]
    twin = exceeded().edited(DAILY).run(readings, 4, hours=2)
    assert not twin.active & {EXCEEDED, f"sensor_fault/{signal}"}


@pytest.mark.slow
def test_two_days_without_a_flow_reading_do_not_lower_a_weeks_load():
    twin = Twin(WEEKLY_LOAD).run(days(0, 3, nh4=5) + days(3, 5, nh4=5, flow=0), 5, hours=24)
    assert "sensor_fault/flow" in twin.active
    statistic = twin.run(days(5, 6.75, nh4=5), 6.75).last("statistic_ammonium")
    assert statistic.q05 < LOAD < statistic.q95
    assert (statistic.q50, statistic.status) == (pytest.approx(LOAD, rel=0.05), "degraded")
    assert "not measured: 2 d" in statistic.reason
    assert ("sensor_fault/flow" in twin.active, says_met(twin)) == (False, [])


@pytest.mark.slow
def test_a_flow_far_below_the_typical_one_is_not_credited_until_it_is_confirmed():
    twin = Twin(WEEKLY_LOAD).run(days(0, 6, nh4=5, flow=0.28 * FLOW), 6, hours=24)
    assert ("sensor_fault/flow" in twin.active, says_met(twin)) == (True, [])
    twin.run([Reading(at(6), "flow/confirmation", 0), *days(6, 7, nh4=5, flow=0.28 * FLOW)], 7, hours=12)
    assert "sensor_fault/flow" not in twin.active


def test_time_that_the_model_fills_never_counts_as_measured():
    twin = Twin(line()).run(days(0, 1) + days(1, 6, nh4=None) + days(6, 7), 7, hours=24)
    probability = twin.last("probability_ammonium")
    assert probability.status != "ok"
    assert any(words in probability.reason for words in ("not measured", "not recorded", "days are recorded"))


def test_a_probe_found_stuck_is_taken_out_of_the_record_from_when_it_stuck():
    frozen = [r if r.signal != "nh4" else Reading(r.time, "nh4", 3.0) for r in days(2, 2.25, nh4=3)]
    text = line('limit = "4 mg/L", statistic = "mean", window = "24 h"')
    twin = Twin(text).run(days(0, 2, nh4=3) + frozen + days(2.25, 2.75, nh4=3), 2.75)
    lacking = twin.last("probability_ammonium").reason
    hours = sum(
        float(part.split(": ")[1].split()[0]) / (60 if " min" in part else 1)
        for part in lacking.split("Estimated because")[1:]
    )
    assert hours == pytest.approx(6.25, abs=0.6)


def test_a_withdrawn_sample_no_longer_disputes_the_probe():
    sample = Reading(at(1), "lab_nh4", 250.0)
    twin = Twin(line()).run([*days(0, 2.5), sample], 2.5)
    assert "sample_differs/line/lab_nh4" in twin.active
    twin.run([Reading(at(2.5), "lab_nh4/withdrawal", sample.time), *days(2.5, 3)], 3)
    assert "sample_differs/line/lab_nh4" not in twin.active


def test_a_sample_that_is_withdrawn_within_its_delay_is_never_used():
    sample = Reading(at(1), "lab_nh4", 250.0)
    twin = Twin(line()).run([*days(0, 2.5), sample, Reading(at(1.3), "lab_nh4/withdrawal", sample.time)], 2.5)
    assert not [event for tick in twin.ticks for event in tick.alarms if event.signal == "lab_nh4"]


def test_samples_from_before_a_drift_neither_confirm_it_nor_weaken_the_check():
    samples = [Reading(at(day), "lab_nh4", 6.0) for day in (1.0, 2.0)]  # each is known a day later
    twin = exceeded().edited(DAILY).run(days(2, 3.5, nh4=ramp(6, 1)) + samples, 3.5, hours=3)
    assert (says_met(twin), {EXCEEDED, "sensor_fault/nh4"} <= twin.active) == ([], True)


def test_a_sample_that_shows_the_fall_confirms_it():
    twin = exceeded().edited(DAILY).run([*days(2, 3.75, nh4=ramp(6, 2, 168)), Reading(at(2.5), "lab_nh4", 2.0)], 3.25)
    assert "sensor_fault/nh4" in twin.active
    assert "sensor_fault/nh4" not in twin.run([], 3.75, hours=3).active


def test_a_flow_of_nothing_that_comes_in_a_late_buffer_is_not_measured_either():
    twin = Twin(WEEKLY_LOAD).run(days(0, 4, nh4=5), 4, hours=96).run(days(6, 6.5, nh4=5), 6.5, hours=60)
    statistic = twin.run(days(4, 6, nh4=5, flow=0) + days(6.5, 6.75, nh4=5), 6.75).last("statistic_ammonium")
    assert (statistic.q50, "not measured: 2 d" in statistic.reason) == (pytest.approx(LOAD, rel=0.05), True)


def test_a_confirmed_stop_does_not_excuse_a_later_low_flow():
    twin = Twin(WEEKLY_LOAD).run(days(0, 1, nh4=5) + days(1, 1.5, nh4=5, flow=0), 1.5, hours=36)
    twin.run([Reading(at(1.5), "flow/confirmation", 0), *days(1.5, 1.75, nh4=5, flow=0)], 1.75, hours=2)
    assert "sensor_fault/flow" not in twin.active
    twin.run(days(1.75, 3, nh4=5) + days(3, 3.75, nh4=5, flow=0.28 * FLOW), 3.75, hours=24)
    assert "sensor_fault/flow" in twin.run(days(3.75, 4, nh4=5, flow=0.28 * FLOW), 4).active


def test_an_edit_during_a_fault_keeps_the_last_believed_probability():
    twin = exceeded().edited(DAILY).run(days(2, 3, nh4=1), 3, hours=3)
    zoned = twin.edited(DAILY.replace("simulated = true", 'simulated = true\ntimezone = "Europe/Berlin"'))
    assert zoned.run(days(3, 3.25, nh4=1), 3.25).last("probability_ammonium").mean < 0.1


def test_the_smaller_of_two_probes_is_checked_against_what_the_other_leaves_of_the_limit():
    text = line('limit = "15 mg/L"').replace('of = "nh4", signals = ["nh4"]', 'of = "tin", signals = ["nh4", "no3"]')
    twin = Twin(text).run(days(0, 2, nh4=4, no3=12), 2, hours=48).run(days(2, 2.5, nh4=1.5, no3=12), 2.5, hours=1)
    assert {EXCEEDED, "sensor_fault/nh4"} <= twin.active
