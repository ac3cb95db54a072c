"""Faults planted in a signal with a daily wave between 3 and 7 mg/L, read every five minutes."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.records import Reading
from tests.plants import HOUR, START
from tests.simulated import faults
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

BEGINS = START + 51 * HOUR


def plant(keys="", more=""):
    signals = f'[signals.x]\nunit = "mg/L"\n{keys}\n{more}'
    return parse_plant(f'version = 1\nname = "works"\nschedule.tick = "5 min"\n{signals}')


def wave(hours=72, every=300, noise=0.03, digits=6):
    seconds = np.arange(0, hours * HOUR, every)
    values = 5 + 2 * np.sin(seconds * 2 * np.pi / 86_400) + np.random.default_rng(1).normal(0, noise, len(seconds))
    return [Reading(START + float(t), "x", round(float(v), digits)) for t, v in zip(seconds, values, strict=True)]


class Outcome:
    def __init__(self, readings, *keys):
        self.ticks = list(harness.run(Engine(plant(*keys)), readings))
        self.changes = [health for tick in self.ticks for health in tick.sensors if health.signal == "x"]
        self.dismissed = Counter(check for tick in self.ticks for _, check in tick.dismissed)
        self.alarms = [(event.alarm, event.event) for tick in self.ticks for event in tick.alarms]

    def at(self, hours):
        return [health for health in self.changes if health.time <= BEGINS + hours * HOUR][-1]


@pytest.mark.parametrize(
    "readings",
    [wave(), wave(every=3_600), wave(hours=30, every=10), wave(noise=0), wave(noise=0.5), wave(200, digits=0)],
    ids=["usual", "hourly", "fast", "smooth", "noisy", "coarse"],
)
def test_a_sound_signal_is_left_alone(readings):
    outcome = Outcome(readings, 'stale_after = "2 h"')
    assert [health for health in outcome.changes if health.time > START + 3 * HOUR] == []
    assert (outcome.changes[-1].status, outcome.dismissed) == ("normal", {})


@pytest.mark.parametrize(
    ("fault", "check", "within", "reason"),
    [
        ("out of range", "range", 0, "reads -9999 mg/L"),
        ("bad quality", "source", 0, "marks its readings as bad"),
        ("silent", "stale", 0.25, "is 20 min old"),
        ("dead", "dead", 0.1, "dropped suddenly to almost zero"),
        ("frozen", "stuck", 0.75, "for 45 min"),
        ("stuck with jitter", "stuck", 3, "for 3 h"),
    ],
)
def test_a_failure_is_found_alarmed_once_and_over_when_it_ends(fault, check, within, reason):
    outcome = Outcome(faults.inject(wave(), "x", fault, BEGINS, 10, size=6), "range = [-1, 20]")
    found = outcome.at(within)
    assert (found.status, found.check, reason in found.reason) == ("failure", check, True), found
    assert outcome.at(9.9).time == found.time
    assert outcome.at(10.5).status == "normal"
    assert [event for _, event in outcome.alarms] == ["raised", "cleared"]
    if fault != "silent":
        assert outcome.dismissed[check] == pytest.approx(12 * (10 - within), abs=2)


@pytest.mark.parametrize(("every", "lasting", "count"), [(300, 1, 1), (10, 90, 9), (3_600, 1, 1)])
def test_a_spike_is_left_out_without_an_alarm(every, lasting, count):
    spiked = faults.inject(wave(54, every), "x", "step", BEGINS, lasting / HOUR, size=6)
    outcome = Outcome(spiked, 'stale_after = "2 h"')
    assert (outcome.dismissed, outcome.alarms) == ({"spike": count}, [])
    assert "spike" in [health.check for health in outcome.changes]


@pytest.mark.parametrize("rise", [lambda hours: 30, lambda hours: 20 * hours], ids=["step", "ramp"])
def test_a_lasting_change_is_believed_however_large(rise):
    upset = [replace(r, value=r.value + rise((r.time - BEGINS) / HOUR)) if r.time >= BEGINS else r for r in wave()]
    outcome = Outcome(upset)
    assert (outcome.dismissed, outcome.alarms, outcome.at(1).status) == ({}, [], "normal")


def test_a_stated_rate_refuses_a_step_until_it_could_have_been_made():
    outcome = Outcome(faults.inject(wave(noise=0), "x", "step", BEGINS, 99, size=6), "max_change = 0.1")
    assert outcome.dismissed == {"too_fast": 12}  # 6 mg/L and the wave's rise take just over an hour


def test_many_spikes_are_one_call_for_maintenance():
    outcome = Outcome(faults.inject(wave(), "x", "erratic", BEGINS, 12, size=6))
    assert outcome.at(6).status == "maintenance_required"
    assert outcome.alarms == [("sensor_fault/x", "raised"), ("sensor_fault/x", "cleared")]


@pytest.mark.parametrize(("keys", "within"), [("", 0.5), ("range = [0, 6.5]", 0)])
def test_a_flat_top_means_at_least_this_and_is_believed(keys, within):
    readings = faults.clipped(wave(noise=0), "x", 6.5)
    first = next(r.time for r in readings if r.value == 6.5)
    outcome = Outcome([r for r in readings if r.time < first + 2 * HOUR], keys)
    assert (outcome.changes[-1].check, outcome.dismissed) == ("clipped", {})
    assert "the true value is at least 6." in outcome.changes[-1].reason
    assert outcome.changes[-1].time <= first + within * HOUR


def test_readings_during_maintenance_and_a_quarter_hour_after_are_left_out():
    serviced = faults.inject(wave(), "x", "maintenance", BEGINS, 1, size=6)
    outcome = Outcome(serviced, 'maintenance = "x_service"', '[signals.x_service]\nunit = "1"')
    assert (outcome.at(0).status, outcome.at(1.3).status) == ("function_check", "normal")
    assert (outcome.dismissed, outcome.alarms) == ({"maintenance": 15}, [])


@pytest.mark.parametrize(("marks", "left_out"), [([(0, 3_600)], 15), ([(0, 7_200), (0.5, 0)], 9)])
def test_an_operators_maintenance_mark_expires_or_is_ended(marks, left_out):
    entered = [Reading(BEGINS + hour * HOUR, "x/maintenance", seconds) for hour, seconds in marks]
    assert Outcome(sorted(wave() + entered)).dismissed == {"maintenance": left_out}


def test_the_step_of_a_marked_recalibration_is_no_jump():
    stepped = faults.inject(wave(), "x", "step", BEGINS, 99, size=-2)
    assert [health.check for health in Outcome(stepped).changes] == ["", "jump", ""]
    assert len(Outcome(sorted([*stepped, Reading(BEGINS, "x/recalibration", -2)])).changes) == 1


def test_a_forgotten_maintenance_flag_raises_an_alarm():
    serviced = faults.inject(wave(), "x", "maintenance", BEGINS, 13, size=6)
    outcome = Outcome(serviced, 'maintenance = "x_service"', '[signals.x_service]\nunit = "1"')
    assert outcome.alarms[0] == ("sensor_fault/x", "raised")


@pytest.mark.parametrize(
    ("offset", "keys", "check"), [(0.5, "", ""), (2, "", "disagreement"), (2, "tolerance = 3", "")]
)
def test_duplicates_may_differ_by_a_fifth_whatever_their_units(offset, keys, check):
    both = faults.inject(faults.duplicated(wave(), "x", "y", 0.03), "y", "step", BEGINS, 99, size=offset)
    both = [replace(r, value=r.value * 1_000) if r.signal == "y" else r for r in both]
    outcome = Outcome(both, f'duplicate = "y"\n{keys}', '[signals.y]\nunit = "ug/L"')
    assert (outcome.at(4).check, outcome.dismissed) == (check, {})


def test_held_values_keep_a_signal_alive_and_its_source_can_withdraw_it():
    readings = [Reading(BEGINS + 300 * step, "x", 2, "held" if step else "good") for step in range(24)]
    outcome = Outcome([*readings, Reading(BEGINS + 2 * HOUR, "x", 0, "missing")])
    assert [(health.check, health.time - BEGINS) for health in outcome.changes] == [("", 0), ("source", 2 * HOUR)]


def test_the_stuck_check_can_be_switched_off_even_while_it_holds():
    frozen = faults.inject(wave(), "x", "frozen", BEGINS, 99, size=6)
    list(harness.run(engine := Engine(plant()), frozen[:-12]))
    assert engine.health[0].check == "stuck"
    list(harness.run(engine := Engine(plant('stuck_after = "never"'), engine.checkpoint()), frozen[-12:]))
    assert engine.health[0].status == "normal"


def test_a_restart_changes_no_verdict():
    readings = wave(60)
    for hour, fault in ((0, "erratic"), (3, "frozen"), (6, "dead")):
        readings = faults.inject(readings, "x", fault, BEGINS + hour * HOUR, 2, size=6)
    engine = Engine(plant())
    engine.observe(readings)
    for expected in Outcome(readings).ticks:
        engine = Engine(plant(), engine.checkpoint()) if expected.time > BEGINS - HOUR else engine
        assert engine.tick(expected.time) == expected


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(-4_000, 20_000),
            st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, 5.0]),
            st.sampled_from(["good", "good", "bad", "held", "missing", "uncertain"]),
        )
    )
)
def test_no_sequence_of_readings_breaks_the_checks(steps):
    engine, time = Engine(plant()), START + 3 * HOUR
    engine.observe(wave(3))
    for number, (gap, value, quality) in enumerate(steps):
        engine.observe([Reading(time := time + gap, "x", value, quality)])
        engine.tick(max(time, engine.last_tick or 0) + number + 1)
    assert Engine(plant(), engine.checkpoint()).health == engine.health


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("range = [5, 1]", "lower and the upper end"),
        ('range = "0-10"', "lower and the upper end"),
        ('duplicate = "x"', "another signal"),
        ('maintenance = "flag"', "another signal"),
        ('stuck_after = "soon"', "stuck_after"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        plant(keys)
