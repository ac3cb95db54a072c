"""A fault must never make a spill look less likely."""

import pytest

from connectors.records import Reading
from tests import sewer_mishaps
from tests.failures import without_failure
from tests.lines import edited, replayed
from tests.plants import pick
from tests.sewers import STATED, series
from tests.simulated.line import START
from twin.engine import harness
from twin.engine.core import Engine
from twin.plant.marks import marked
from twin.processes.plant_file import parse_plant

HOUR = 3_600
# The throttle passes 100 m3/h of 500 m3, so the tank cannot fall by more than 20 % an hour. In dry weather it is 10 %.
WITH_LEVEL = edited('m3/h" }', 'm3/h", filling = "level" }', text=STATED)
METERED = edited("dry_flow", 'flow = "flow"\ndry_flow', "[signals]", '[signals]\nflow.unit = "m3/h"', text=STATED)
INFLOW_METERED = edited('"100 m3/h" }', '"100 m3/h", metered = "inflow" }', text=METERED)
STORM = [0] * 4 + [4] * 4  # mm a quarter hour: 1,600 m3 by the end of the second hour
FILLS = [0] * 4 + [60, 100, 100, 100]


def run(text, *others, **signals):
    return replayed(sorted([*others, *(r for name, values in signals.items() for r in series(name, values))]), text)


def hours(ticks, alarm, event):
    return [(e.time - START) / HOUR for tick in ticks for e in tick.alarms if (e.alarm, e.event) == (alarm, event)]


def cleared(ticks):
    return hours(ticks, "spill_likely/east", "cleared")


def messages(ticks, signal):
    return " ".join(e.message for tick in ticks for e in tick.alarms if e.alarm == f"sensor_fault/{signal}")


def draining(count):
    return [100 - 2.5 * slot for slot in range(1, count + 1)]


def test_a_tank_that_really_drains_clears_the_alarm_within_the_hour_and_blames_no_sensor():
    ticks = run(WITH_LEVEL, rain=STORM + [0] * 16, level=[*FILLS, 100, 100, *draining(14)])
    (hour,) = cleared(ticks)
    assert 2.5 < hour <= 3.5  # it is last full at 2.5 h
    assert messages(ticks, "level") + messages(ticks, "rain") == ""


def test_a_level_that_falls_faster_than_the_throttle_drains_gets_no_credit():
    ticks = run(WITH_LEVEL, rain=STORM + [0] * 12, level=FILLS + [0] * 12)
    assert "level fell from 100 to 0 % in 15 min, faster than the tank can drain" in messages(ticks, "level")
    assert cleared(ticks) == []
    filling = pick(ticks[-1], "tank_filling")
    assert filling.status == "degraded"
    assert filling.q50 == pytest.approx(72, abs=4)  # full until about 2.25 h, then 10 % an hour


def test_such_a_fall_is_doubted_without_rain_too_until_the_tank_could_have_drained():
    ticks = run(WITH_LEVEL, rain=[0] * 28, level=[80] * 4 + [0] * 24)
    assert pick(ticks[7], "tank_filling").q50 == pytest.approx(60)  # an hour after it read 80 %
    assert hours(ticks, "sensor_fault/level", "cleared") == [pytest.approx(5.25, abs=0.25)]  # 80 % take four hours


def test_an_operators_confirmation_ends_the_doubt_but_covers_no_later_fall():
    word = Reading(START + 3 * HOUR, marked("level", "confirmation"), 0)
    ticks = run(WITH_LEVEL, word, rain=STORM + [0] * 12, level=FILLS + [50] * 8 + [0] * 4)
    assert cleared(ticks) == hours(ticks, "sensor_fault/level", "cleared") == [3.25]
    assert pick(ticks[14], "tank_filling").q50 == 50
    assert "fell from 50 to 0 %" in messages(ticks, "level")


def test_a_doubt_outlasts_a_restart():
    plant = parse_plant(WITH_LEVEL)
    readings = sorted(series("rain", STORM + [0] * 16) + series("level", FILLS + [0] * 16))
    whole = replayed(readings, WITH_LEVEL)
    list(map(without_failure, harness.run(engine := Engine(plant), readings[:24])))
    assert list(harness.run(Engine(plant, engine.checkpoint()), readings[24:])) == whole[12:]


def test_a_level_that_stands_still_in_a_storm_is_named():
    ticks = run(WITH_LEVEL, rain=[0] * 4 + [1] * 12, level=[0] * 16)
    assert "level has stayed at 0 % for 2 h" in messages(ticks, "level")
    assert pick(ticks[-1], "spill_probability").mean > 0.9  # 1,200 m3 have run off, and the throttle took 150


def test_a_tank_that_fills_under_a_dry_gauge_raises_the_spill_alarm_and_names_the_gauge():
    ticks = run(WITH_LEVEL, rain=[0] * 12, level=[0] * 4 + [20, 40, 60, 80, 100, 100, 100, 100])
    assert hours(ticks, "spill_likely/east", "raised")[0] < 2.25  # before it is full
    assert "rain shows 0.0 mm in 3 h" in messages(ticks, "rain")


@pytest.mark.parametrize("silent", ["rain", "level"])
def test_the_alarm_waits_for_a_silent_sensor(silent):
    signals = {"rain": STORM + [0] * 32, "level": [*FILLS, 100, *draining(31)]}
    forecasts = [Reading(START + hour * HOUR, "soon", 0) for hour in range(1, 10)]
    returns = series(silent, signals[silent][32:], start=START + 8 * HOUR)
    text = edited('"%"', '"%", stale_after = "20 min"', '"70 min"', '"20 min"', text=WITH_LEVEL)
    ticks = run(text, *forecasts, *returns, **signals | {silent: signals[silent][:8]})
    assert cleared(ticks) == [8.5]  # its first reading, and the off delay


def test_a_flow_that_collapses_in_the_rain_gets_no_credit_until_an_operator_confirms_it():
    word = Reading(START + 4 * HOUR, marked("flow", "confirmation"), 0)
    ticks = run(INFLOW_METERED, word, rain=[0] * 4 + [1] * 16, flow=[50, 51] * 2 + [450, 451] * 3 + [0, 1] * 5)
    assert "and has fallen, while the rain brings more than the throttle's 100 m3/h" in messages(ticks, "flow")
    assert min(pick(tick, "spill_probability").mean for tick in ticks[9:15]) > 0.5
    assert hours(ticks, "sensor_fault/flow", "cleared") == [4.25]


def test_rain_that_the_forecast_drops_keeps_the_alarm_until_its_time_has_passed():
    forecasts = [Reading(START + HOUR, "soon", 30), Reading(START + 1.5 * HOUR, "soon", 0)]
    ticks = run(edited('start = "1 h", end = "2 h"', 'end = "3 h"', text=STATED), *forecasts, rain=[0] * 24)
    assert pick(ticks[7], "spill_probability").status == "degraded"
    (hour,) = cleared(ticks)
    assert 3.5 <= hour <= 5  # it was to fall by 4 h


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal", "fault"), [("rain", "zero"), ("level", "drift down"), ("level", "frozen"), ("rain_forecast", "zero")]
)
def test_no_fault_says_met_or_clears_the_alarm_in_a_simulated_storm(signal, fault):
    tally = sewer_mishaps.trial(sewer_mishaps.storm(0), signal, fault)
    assert tally.ticks > 30
    assert (tally.met_and_ok, tally.cleared) == (0, 0)


def test_sound_sensors_clear_that_storms_alarm_within_the_hour_and_raise_no_other():
    assert 0 < sewer_mishaps.improvement_delay(0) <= 1
    assert {e.alarm for tick in sewer_mishaps.storm(0).ticks for e in tick.alarms} == {sewer_mishaps.ALARM}
