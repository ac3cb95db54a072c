"""Ticks that store no checkpoint. A run whose journal is closed under it is as good as killed."""

import sqlite3
import threading
from collections import Counter
from concurrent.futures import Future
from contextlib import closing, contextmanager

import pytest

from connectors.errors import InputError
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import AlarmEvent, Estimate, Fit, Health, Reading, iso
from tests.plants import HOUR, PLANT, START, reading, stream
from tests.twin.service.rig import peek, stored
from twin.engine.core import Engine
from twin.processes.comparison import parse_question
from twin.processes.contract import Condition
from twin.processes.plant_file import parse_plant
from twin.service import predictor
from twin.service.alarms import AlarmDesk
from twin.service.housekeeping import Housekeeping
from twin.service.metrics import Metrics
from twin.service.predictor import Predictor, Surroundings
from twin.service.whatif import WhatIf, from_present

TEXT = PLANT.replace('"10 min"', '"2 min"').replace("2048", "1024")
# The residual falls below its limit and recovers; for ten minutes the source doubts the temperature.
READINGS = sorted(
    Reading(r.time, r.signal, r.value, "uncertain") if r.signal == "temperature" and 500 < r.time - START < 1_000 else r
    for r in [*stream(0, 0.5), *stream(0.5, 1, a=0.4, b=0.16), *stream(1, 1.6), reading(0.3, "b_grab", 0.4)]
)
RESULTS = (Estimate, Fit, Health, AlarmEvent)


def inline(job):
    (future := Future()).set_result(job.run())
    return future


@contextmanager
def running(folder, text=TEXT, faults=list):
    plant = parse_plant(text)
    with closing(Journal(folder, plant.name)) as journal:
        metrics = Metrics(plant)
        desk = AlarmDesk(plant, journal, metrics, {}, wall_clock=False)
        twin = Predictor(plant, journal, metrics, Surroundings(inline, faults, lambda: None, threading.Event(), desk))

        def until(minute):
            journal.receive([r for r in READINGS if r.time <= START + 60 * minute], (), 0)
            twin.follow_data_clock()

        twin.until, twin.journal = until, journal
        yield twin


def quiet(folder):
    return len(peek(folder, "SELECT time FROM quiet_ticks"))


def results(folder):
    return [stored(folder, "works", kind) for kind in RESULTS]


def outage():
    """An alarm with an on delay, so the engine must remember since when."""
    return [Condition("mqtt_down", "high", 1, "The broker is away.")]


@pytest.fixture(autouse=True)
def no_tick_for_want_of_readings(monkeypatch):
    monkeypatch.setattr(predictor, "TRANSIT", 1e9)


@pytest.fixture
def killed(tmp_path):
    with running(tmp_path) as twin:
        twin.until(25)
    assert quiet(tmp_path) >= 4
    return tmp_path


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with running(folder := tmp_path_factory.mktemp("unbroken"), faults=outage) as twin:
        twin.until(95)
    return results(folder)


@pytest.mark.parametrize("clean", [False, True])
def test_a_stop_between_checkpoints_loses_and_doubles_nothing(tmp_path, unbroken, clean):
    left = []
    for minute in range(5, 96, 10):
        with running(tmp_path, faults=outage) as twin:
            twin.until(minute)
            if clean:
                twin.leave()
        left.append(quiet(tmp_path))
    assert results(tmp_path) == unbroken
    assert sum(left) == 0 if clean else sum(left) > 15
    assert {("residual_low/line/b", "cleared"), ("mqtt_down", "raised")} <= {(e.alarm, e.event) for e in unbroken[-1]}


def test_a_checkpoint_is_due_after_so_many_ticks(tmp_path, monkeypatch):
    monkeypatch.setattr(predictor, "QUIET_TICKS", 3)
    with running(tmp_path) as twin:
        twin.until(15)
    assert quiet(tmp_path) < 3


def test_retention_spares_the_readings_of_ticks_that_may_be_run_again(killed):
    with closing(Journal(killed, "works")) as journal:
        before = journal.quiet_ticks()
        Housekeeping(journal, parse_plant(TEXT).journal, [predictor.READER]).tidy(1e12, [])
        assert journal.quiet_ticks() == before
        assert 0 < len(journal.after(Reading, 0)) < len(stream(0, 25 / 60))
    assert sum(len(tick.readings) for tick in before) >= 4


def test_what_a_new_plant_file_finds_in_the_repeated_ticks_is_stored_once(killed):
    text = TEXT.replace('low = "0.2', 'low = "0.6').replace("[signals]", '[signals]\nph.unit = "pH"')
    with running(killed, text):
        pass  # killed again, before its first tick
    with running(killed, text) as twin:
        twin.until(30)
    assert [e.event for e in stored(killed, "works", AlarmEvent) if e.alarm == "residual_low/line/b"] == ["raised"]
    changes = Counter((health.signal, health.check) for health in stored(killed, "works", Health))
    assert (changes["ph", "stale"], changes["temperature", ""]) == (1, 2)  # sound at the start, and again


def asked(folder, text=TEXT):
    plant = parse_plant(text)
    return from_present(plant, folder, "line", parse_question(plant.ozone["line"], ["flow=+20%"]))


def test_a_what_if_starts_from_the_last_tick(tmp_path):
    with running(tmp_path) as twin:
        twin.until(15)
        repeated = asked(tmp_path)
        assert quiet(tmp_path) and repeated.time == iso(START + 14 * 60)
        twin.leave()
        engine = Engine(plant := parse_plant(TEXT), twin.journal.checkpoint())
    question = parse_question(plant.ozone["line"], ["flow=+20%"])
    assert repeated == WhatIf.of("line", engine.last_tick, question, engine.what_if("line", question))


def test_a_what_if_on_a_changed_contactor_is_refused_until_the_twin_has_run_with_it(killed):
    text = TEXT.replace("500 m3", "600 m3")
    with pytest.raises(InputError, match="describes line differently"):
        asked(killed, text)
    with running(killed, text) as twin:
        twin.until(30)
        assert asked(killed, text).time == iso(START + 28 * 60)


def test_a_damaged_record_of_the_last_ticks_is_refused(killed):
    with closing(sqlite3.connect(killed / "journal.sqlite")) as db, db:
        db.execute("UPDATE quiet_ticks SET faults = x'ff'")
    with pytest.raises(InputError, match="last ticks is damaged"), running(killed):
        pass


def test_a_journal_of_format_1_is_read_and_carried_on_whole(tmp_path, unbroken):
    with running(tmp_path, faults=outage) as twin:
        twin.until(45)
        twin.leave()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
        db.executescript("DROP TABLE quiet_ticks; PRAGMA user_version = 1")
    with closing(History(tmp_path)) as history:
        assert history.present() == (history.checkpoint(), [])
    assert asked(tmp_path).time == iso(START + 44 * 60)
    with running(tmp_path, faults=outage) as twin:
        twin.until(95)
    assert results(tmp_path) == unbroken
    assert stored(tmp_path, "works", Reading) == [r for r in READINGS if r.time <= START + 95 / 60 * HOUR]
    assert peek(tmp_path, "PRAGMA user_version") == [(2,)]
