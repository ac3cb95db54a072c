import json
import random
import zlib

import pytest

from connectors.errors import InputError
from tests.plants import HOUR, PLANT, START, STEADY, Run, pick, reading, stream
from tests.twin.processes.test_batch import WITH_BATCH, cycles
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.ozone.process import OzoneProcess
from twin.processes.plant_file import parse_plant

EVENTFUL = sorted(
    [
        *stream(0, 2, b=0.45),
        *stream(2, 3, flow=0),
        *stream(3, 5, flow=1400, b=0.55),
        *stream(5, 6, b=None),
        *stream(6, 8, a=0.3, b=0.15),
        *cycles([2] * 8),
        reading(1, "b_grab", 0.41),
        reading(4.5, "a_adjusted", 0.01),
    ]
)
GRABBED = [*stream(0, 2, b=STEADY["b"] + 0.08), reading(1, "b_grab", STEADY["b"])]


def test_a_restart_after_every_tick_changes_no_number():
    whole, plant = Run(EVENTFUL, WITH_BATCH), parse_plant(WITH_BATCH)
    engine = Engine(plant)
    engine.observe(EVENTFUL)
    for expected in whole.ticks:
        engine.due_jobs()  # started, and lost in the restart
        engine = Engine(plant, engine.checkpoint())
        assert harness.step(engine, engine.next_tick()) == expected
    assert {event for _, _, event in whole.alarms} == {"raised", "cleared"}


def test_neither_the_order_of_arrival_nor_the_future_matters():
    early = Run([r for r in EVENTFUL if r.time <= START + 4 * HOUR], WITH_BATCH)
    engine = Engine(parse_plant(WITH_BATCH))
    engine.observe(random.Random(0).sample(EVENTFUL, len(EVENTFUL)))
    assert [harness.step(engine, tick.time) for tick in early.ticks] == early.ticks


def test_a_new_reading_brings_the_tick_forward():
    engine = Engine(parse_plant(PLANT.replace('"10 min"', '"10 min", prompt = "5 s"')))
    engine.tick(START)
    assert engine.next_tick() == START + 600
    engine.observe([reading(61 / 3600, "a", 1)])
    assert engine.next_tick() == START + 65


def resumed(checkpoint, text):
    engine = Engine(parse_plant(text), checkpoint)
    engine.observe(stream(2, 3, b=STEADY["b"] + 0.08))
    return engine.tick(START + 2 * HOUR)


@pytest.mark.parametrize(("change", "offset"), [(("log = 0.5", "log = 1"), 0.074), (("500 m3", "600 m3"), 0)])
def test_what_was_learned_outlives_a_new_target_but_not_a_new_contactor(change, offset):
    before = Run([r for r in GRABBED if r.time < START + 1.8 * HOUR]).engine.checkpoint()
    assert pick(resumed(before, PLANT.replace(*change)), "offset_b").q50 == pytest.approx(offset, abs=0.01)


def test_an_alarm_whose_limit_was_removed_is_cleared():
    before = Run(stream(0, 1, b=0.15)).engine.checkpoint()
    events = resumed(before, PLANT.replace('low = "0.2 mg/L"', "")).alarms
    assert ("residual_low/line/b", "cleared") in [(event.alarm, event.event) for event in events]


def test_a_checkpoint_from_the_future_or_a_damaged_one_is_refused():
    plant = parse_plant(PLANT)
    with pytest.raises(InputError, match="newer release"):
        Engine(plant, zlib.compress(json.dumps({"version": 99}).encode()))
    with pytest.raises(InputError, match="damaged"):
        Engine(plant, Engine(plant).checkpoint()[:-9])


def test_a_failing_process_says_unknown_and_alarms(monkeypatch):
    engine = Run(stream(0, 1)).engine
    monkeypatch.setattr(OzoneProcess, "tick", lambda *_: 1 / 0)
    tick = engine.tick(engine.next_tick())
    assert {estimate.status for estimate in tick.estimates} == {"unknown"}
    assert [(alarm.alarm, alarm.priority) for alarm in tick.alarms] == [("twin_failed/line", "high")]


def test_a_failed_fit_leaves_the_last_good_one_in_force():
    run = Run(stream(0, 1.7) + cycles([2, 2, 2])[:200], WITH_BATCH)
    engine, good = run.engine, pick(run.ticks[-1], "k_o3_batch")
    engine.observe(stream(1.7, 3))
    engine.tick(engine.next_tick())
    (job,) = (job for job in engine.due_jobs() if job.kind == "fit")
    engine.fail(job, "it crashed")
    tick = engine.tick(engine.next_tick())
    assert pick(tick, "k_o3_batch").q50 == pytest.approx(good.q50)
    assert [alarm.alarm for alarm in tick.alarms] == ["job_failed/line/fit"]


def test_a_changed_contactor_still_remembers_its_stop():
    before = Run(stream(0, 1) + stream(1, 1.7, flow=0)).engine.checkpoint()
    assert "stood in it" in pick(resumed(before, PLANT.replace("500 m3", "600 m3")), "log_inactivation").reason


def test_years_of_silence_in_a_record_are_skipped():
    run = Run(stream(0, 1) + stream(87_600, 87_601))
    assert len(run.ticks) < 3 * 144
    assert [run.at(hour, "k_o3").status for hour in (40, 87_600.9)] == ["unknown", "ok"]


@pytest.mark.parametrize("broken", ["job", "accept"])
def test_a_job_that_cannot_be_prepared_or_put_in_force_stops_nothing(broken, monkeypatch):
    monkeypatch.setattr(OzoneProcess, broken, lambda *_: 1 / 0)
    engine = Engine(parse_plant(PLANT))
    ticks = list(harness.run(engine, stream(0, 2)))
    assert pick(ticks[-1], "k_o3").q50 == pytest.approx(2, abs=0.03)
    failures = {alarm.alarm: alarm.message for alarm in engine.active_alarms}
    assert "ZeroDivisionError" in failures["job_failed/line/sensitivity"]


def test_a_contactor_that_starts_afresh_keeps_the_days_credit(monkeypatch):
    engine = Run(stream(0, 2, b=0.3)).engine
    with monkeypatch.context() as patched:
        patched.setattr(OzoneProcess, "tick", lambda *_: 1 / 0)
        for seconds in (1, 2, 3):
            engine.tick(engine.last_tick + seconds)
    assert pick(engine.tick(engine.last_tick + 1), "daily_ct10").mean == pytest.approx(0.3 * 15)
