"""What the service refuses, and how that shows."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from connectors.influx.forwarder import READER as INFLUX
from connectors.journal.store import Journal
from connectors.mqtt.client import MAX_PACKET
from connectors.payloads.native import encode
from connectors.records import Action, AlarmEvent, Fit, Reading, Rejection
from tests.plants import PLANT
from tests.servers import eventually, free_port
from tests.twin.service.rig import QUICK, peek, stored
from twin.alarms.panel import Panel
from twin.processes.plant_file import parse_plant
from twin.service import faults, predictor, service
from twin.service.housekeeping import Housekeeping
from twin.service.service import Service, Settings
from twin.service.throttle import Throttle

DAY = 86_400.0


@pytest.mark.slow
def test_unusable_huge_and_too_many_messages_are_refused_in_plain_sight(tmp_path, plant_file, mosquitto, start_twin):
    plant_file.write_text(QUICK + '[journal]\nmax_rate = "0.01 Hz"\n')  # 36 at once
    with mosquitto.client("nothing") as client:
        client.publish("works/a", "0.5", 1, retain=True).wait_for_publish()
        twin = start_twin("run", plant_file, "--mqtt", mosquitto.url, "--data", tmp_path).ready()
        assert "messages_rejected" not in twin.alarms()
        client.publish("works/b", b"1" * (MAX_PACKET + 1), 1)
        client.publish("works/b", b"2" * (MAX_PACKET // 2), 1)
        for _ in range(120):
            client.publish("works/b", b"\xff<b>", 1)
        for second in range(500):
            client.publish("works/flow", encode(Reading(1.7e9 + second, "flow", 1000)), 1)
        client.publish("works/b", "0.4", 1)
        eventually(lambda: peek(tmp_path, "SELECT 1 FROM readings WHERE signal = 'b'"))
    assert "flow sends more than 0.01" in eventually(lambda: twin.alarms().get("rate_exceeded"))["message"]
    assert eventually(lambda: twin.alarms().get("messages_rejected"))["priority"] == "low"
    assert twin.metric("twin_readings_total") == 36 + 1
    assert twin.metric('twin_excess_readings_total{signal="flow"}') == 500 - 36
    retained, huge, *garbled, flood = json.loads(twin.get("/api/v1/rejections?limit=1000")[1])
    assert twin.metric("twin_rejected_messages_total") == 123
    assert ("unknown age" in retained["reason"], "limit" in huge["reason"], flood["topic"]) == (True, True, "flow")
    assert huge["payload"] == "2" * 2_000
    assert [(entry["topic"], entry["payload"]) for entry in garbled] == [("works/b", "\\xff<b>")] * 120


def test_a_signal_may_send_an_hours_worth_at_once_and_then_its_rate():
    throttle, burst = Throttle(0.5, 0), [Reading(second, "a", 1) for second in range(2_000)]
    assert throttle.admit([*burst, Reading(0, "b", 1)], 0) == ([*burst[:1_800], Reading(0, "b", 1)], {"a": 200})
    assert throttle.admit(burst, 10) == (burst[:5], {"a": 1_995})
    assert throttle.admit(burst[:1], 3_000)[1] == {}
    assert throttle.admit(burst, 6_000)[1] == {"a": 200}


def test_the_backfill_of_a_long_silence_passes_the_rate_limit():
    throttle, backfill = Throttle(0.5, -10_000), [Reading(second, "a", 1) for second in range(5_001)]
    assert throttle.admit(backfill[:1], 0)[1] == {}
    assert throttle.admit(backfill[1:], 1)[1] == {"a": 1}


def test_rejections_count_as_an_alarm_only_while_they_keep_coming(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        journal.receive([], [Rejection(100, "t", b"", "why")] * 3, 100)
        journal.receive([], [Rejection(150, "influx", b"", "a point")], 150)
        assert faults.recurring_rejections(journal, 0) is None
        journal.receive([], [Rejection(200, "u", b"", "no number")], 200)
        assert "'u': no number" in faults.recurring_rejections(journal, 0)
        assert faults.recurring_rejections(journal, 101) is None


def test_a_flood_brings_the_tick_forward_instead_of_filling_memory(tmp_path, monkeypatch):
    for name, value in {"WARM_UP": 0, "BATCH": 100, "MAX_WAITING": 100}.items():
        monkeypatch.setattr(predictor, name, value)
    plant = parse_plant(PLANT.replace('tick = "10 min"', 'tick = "1 d"'))
    with Service(plant, Settings(tmp_path)) as twin:
        twin.journal.receive([Reading(time.time() - 400 + second, "a", 1) for second in range(300)], (), time.time())
        cursors = set()
        eventually(lambda: cursors.add(twin.journal.cursor(predictor.READER, Reading)) or 300 in cursors)
    assert cursors - {0} == {100, 200, 300}


def test_a_bare_number_queued_during_a_long_absence_is_not_taken_as_fresh(tmp_path, mosquitto):
    plant, settings = parse_plant(QUICK), Settings(tmp_path, mosquitto.url, clock="data")
    with Service(plant, settings) as twin:
        eventually(twin.journal.last_heard)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db, db:
        db.execute("UPDATE plant SET last_heard = last_heard - 3600")
    with mosquitto.client() as client:
        client.publish("works/a", "0.9", 1).wait_for_publish()
        with Service(plant, settings) as twin:
            eventually(lambda: twin.journal.last_heard() > time.time() - 600)
            client.publish("works/a", "0.5", 1)
            eventually(lambda: twin.journal.latest(Reading, 1))
    assert [reading.value for reading in stored(tmp_path, "works", Reading)] == [0.5]
    assert [rejection.payload for rejection in stored(tmp_path, "works", Rejection)] == [b"0.9"]


def test_a_wildcard_that_the_plant_file_has_dropped_leaves_the_session(tmp_path, mosquitto):
    settings = Settings(tmp_path, mosquitto.url, clock="data")
    for text in (QUICK.replace('batch.unit = "mg/L"', 'batch = { unit = "mg/L", topic = "lab/+/o3" }'), QUICK):
        with Service(parse_plant(text), settings) as twin, mosquitto.client() as client:
            eventually(lambda twin=twin: twin.readiness_problem() is None)
            before = len(twin.journal.after(Reading, 0))
            client.publish("lab/1/o3", "0.3", 1)
            client.publish("works/a", "0.5", 1)
            eventually(lambda twin=twin, n=before: "a" in [r.signal for _, r in twin.journal.after(Reading, n)])
    assert [reading.signal for reading in stored(tmp_path, "works", Reading)] == ["batch", "a", "a"]
    assert stored(tmp_path, "works", Rejection) == []


def small_plant(megabytes):
    plant = parse_plant(QUICK)
    return plant.model_copy(update={"journal": plant.journal.model_copy(update={"max_size": megabytes})})


def fill(journal, size, start=0):
    """Readings, a thousand for each second of storage, up to that many bytes. Returns the next one's time."""
    while journal.size() < size:
        journal.receive([Reading(start + index, "spare", 1) for index in range(1_000)], (), start / 1_000)
        start += 1_000
    return start


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        yield journal


def times(journal):
    return [reading.time for _, reading in journal.after(Reading, 0)]


def test_the_record_of_actions_outlives_the_readings(journal):
    journal.enter(action := Action(0, "anna", "sample", "a", "1 mg/L"), [Reading(0, "a", 1)])
    Housekeeping(journal, parse_plant(QUICK).journal, []).tidy(3_650 * DAY, [])
    assert (times(journal), journal.latest(Action, 9)) == ([], [action])


def test_age_spares_what_is_young_unsent_or_unread(journal):
    keeper = Housekeeping(journal, parse_plant(QUICK).journal, [INFLUX, predictor.READER])
    for day in range(4):
        journal.receive([Reading(day, "a", 1)], (), day * DAY)
    for sent, read, left in [(1, 4, [1, 2, 3]), (4, 2, [2, 3]), (4, 4, [3])]:
        journal.advance(INFLUX, Reading, sent)
        journal.advance(predictor.READER, Reading, read)
        keeper.tidy(92.5 * DAY, [])
        assert times(journal) == left


def test_what_influxdb_has_makes_room_without_an_alarm(journal):
    keeper = Housekeeping(journal, small_plant(2).journal, [INFLUX])
    journal.conclude([fit := Fit(0, "line", "k", "1/h", 1, 2, 3, "fitted")], b"", 0, 0)
    journal.advance(INFLUX, Fit, 1)
    end = fill(journal, 3e6)
    journal.advance(INFLUX, Reading, end)
    keeper.tidy(1_000, [])
    assert 1e6 < journal.size() <= 1.2e6
    assert (times(journal)[-1], journal.latest(Fit, 9), journal.dropped_rows()) == (end - 1, [fit], 0)
    assert [c.alarm for c in keeper.conditions(0) if c.excess > 0 and c.alarm != "disk_low"] == []


@pytest.mark.parametrize("readers", [[INFLUX], []])
def test_an_only_copy_is_deleted_only_at_the_limit_and_after_an_alarm(journal, readers):
    plant, panel = small_plant(2), Panel()
    keeper = Housekeeping(journal, plant.journal, readers)

    def raised():
        return {event.alarm for event in panel.judge(keeper.conditions(0), 1_000, plant.alarms)} - {"disk_low"}

    end = fill(journal, 1.5e6)
    assert raised() == {"journal_filling"}
    keeper.tidy(1_000, list(panel.active.values()))
    end = fill(journal, 3e6, end)
    keeper.tidy(1_000, [])
    assert (len(times(journal)), raised()) == (end, set())
    keeper.tidy(1_000, list(panel.active.values()))
    assert 1.7e6 < journal.size() <= 1.9e6
    assert times(journal) == list(range(journal.dropped_rows(), end))
    assert journal.backlog(INFLUX, Reading) == end - journal.dropped_rows()
    assert raised() == {"journal_overflow"}


def test_the_running_service_keeps_its_journal_within_the_limit_while_influxdb_is_offline(tmp_path, monkeypatch):
    monkeypatch.setattr(predictor, "WARM_UP", 0)
    monkeypatch.setattr(service, "TIDY", 0.2)
    with Service(small_plant(1), Settings(tmp_path, influx=f"http://127.0.0.1:{free_port()}/plant")) as twin:
        twin.journal.receive([Reading(second, "spare", 1) for second in range(40_000)], (), time.time())
        eventually(lambda: "journal_overflow" in [alarm.alarm for alarm in twin.snapshot.alarms])
        eventually(lambda: twin.journal.size() <= 1e6)
        assert twin.metrics.registry.get_sample_value("twin_journal_dropped_rows") > 10_000
    alarms = [event.alarm for event in stored(tmp_path, "works", AlarmEvent) if event.alarm.startswith("journal")]
    assert alarms == ["journal_filling", "journal_overflow"]
