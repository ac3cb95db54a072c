"""A broker that refuses the twin's messages, or takes them without a word."""

import json
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from connectors.journal import event_outbox
from connectors.journal.store import Journal
from connectors.records import AlarmEvent, Health, Reading
from tests.broker_stand_in import StandInBroker
from tests.servers import Mosquitto, eventually
from tests.twin.service.rig import QUICK, latest, stored
from twin.processes.plant_file import parse_plant
from twin.service import predictor, publisher, refusals
from twin.service.predictor import Snapshot
from twin.service.publisher import Publisher
from twin.service.service import Service, Settings

READ_ONLY = "topic read #\n"
ALL = "topic readwrite #\n"
ALL_BUT_ONE = ALL + "topic deny twin/works/alarms/barred\n"
NO_STANDING_ALARMS = SimpleNamespace(states=list, last_events=list)


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as opened:
        yield opened


def new_publisher(broker, journal):
    eventually(lambda: broker.listening)
    return Publisher(broker, journal, parse_plant(QUICK), 60, NO_STANDING_ALARMS)


def note(journal, *alarms, age=0):
    """An event for each alarm, whose message is its place in the list."""
    events = [AlarmEvent(1e9, alarm, "", "raised", "low", str(place)) for place, alarm in enumerate(alarms)]
    journal.note_alarms(events, b"{}", time.time() - age)


def events_in(messages):
    events = [json.loads(message[1]) for message in messages if "/alarms/" in message[0]]
    return [(event["alarm"], event["message"]) for event in events]


def publish_until(sender, done):
    eventually(lambda: sender.publish(Snapshot()) or done(), 30)


def test_a_read_only_access_list_raises_an_alarm_which_arrives_once_the_list_allows_it(tmp_path, launch, monkeypatch):
    monkeypatch.setattr(predictor, "WARM_UP", 0)
    server = launch(Mosquitto, access=READ_ONLY)
    with server.client() as client, Service(parse_plant(QUICK), Settings(tmp_path, server.url)) as service:
        eventually(lambda: "publish_refused" in [state.alarm for state in service.alarms.states()], 30)
        assert "refuses the twin's messages on twin/works/" in service.readiness_problem()
        assert "'Not authorized'" in service.readiness_problem()
        assert service.health_problem() is None
        assert service.metrics.registry.get_sample_value("twin_mqtt_backlog_events") > 0
        server.allow(ALL)
        eventually(lambda: (latest(client, "twin/works/alarms/publish_refused") or {}).get("event") == "cleared", 30)
        assert service.readiness_problem() is None
        assert latest(client, "twin/works/status") == "online"
        assert latest(client, "twin/works/sensors/a")
    history = [json.loads(text)["event"] for topic, text, _ in client.heard if topic.endswith("/publish_refused")]
    assert history == ["raised", "cleared"]


def test_a_refused_topic_holds_up_no_other_and_its_events_outlast_a_restart(launch, journal, connect_broker):
    server = launch(Mosquitto, access=ALL_BUT_ONE)
    broker = connect_broker(server.url)
    with server.client() as client:
        note(journal, *["barred"] * 1_200, "free", "barred", "free")  # more than one batch
        sender = new_publisher(broker, journal)
        publish_until(sender, lambda: len(client.heard) == 2)
        assert "on twin/works/alarms/barred: it answered 'Not authorized'" in sender.fault
        assert sender.unpublished.count() == 1_201
        assert journal.cursor(event_outbox.READER, AlarmEvent) == 0  # so retention spares them

        server.allow(ALL)
        sender = new_publisher(broker, journal)
        publish_until(sender, lambda: len(client.heard) >= 1_203 and not sender.unpublished.count())
    barred = [("barred", str(place)) for place in [*range(1_200), 1_201]]
    assert events_in(client.heard) == [("free", "1200"), ("free", "1202"), *barred]
    assert journal.cursor(event_outbox.READER, AlarmEvent) == 1_203
    assert sender.fault is None


def test_a_refused_topic_is_tried_ever_more_rarely_and_gets_only_the_latest_result(
    launch, journal, connect_broker, monkeypatch
):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(refusals, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(publisher, "PATIENCE", 30)
    server = launch(Mosquitto, access=READ_ONLY)
    broker = connect_broker(server.url)
    sender, tries, publish = new_publisher(broker, journal), [], broker.publish
    monkeypatch.setattr(broker, "publish", lambda *words, **more: tries.append(clock.now) or publish(*words, **more))

    def result():
        return Snapshot(1e9, sensors=[Health(1e9, "a", "normal", "", str(clock.now))])

    for clock.now in range(200):
        sender.publish(result())
    assert tries == [0, 1, 3, 7, 15, 31, 63, 123, 183]
    with server.client() as client:
        server.allow(ALL)
        clock.now = 243
        sender.publish(result())
        eventually(lambda: latest(client, "twin/works/sensors/a"))
    assert [json.loads(text)["reason"] for topic, text, _ in client.heard if "sensors" in topic] == ["243"]


def test_refused_events_are_given_up_when_they_outlive_the_journals_retention(launch, journal, connect_broker, caplog):
    sender = new_publisher(connect_broker(launch(Mosquitto, access=ALL_BUT_ONE).url), journal)
    note(journal, "barred", "free", "barred", age=91 * 86_400)
    note(journal, "barred", age=89 * 86_400)
    publish_until(sender, lambda: "2 events of barred have outlived" in caplog.text)
    assert (journal.cursor(event_outbox.READER, AlarmEvent), sender.unpublished.count()) == (3, 1)


def test_a_broker_that_hangs_up_on_a_topic_still_gets_the_others(journal, connect_broker):
    with StandInBroker() as server:
        server.hangs_up_on = {"twin/works/alarms/barred"}
        sender = new_publisher(connect_broker(server.url), journal)
        note(journal, "barred", *["free"] * 25)
        publish_until(sender, lambda: sender.unpublished.count() == 1)
        assert "on twin/works/alarms/barred: it hangs up on that message" in sender.fault
        server.hangs_up_on = set()
        publish_until(sender, lambda: not sender.unpublished.count())
    assert events_in(server.accepted) == [*(("free", str(place)) for place in range(1, 26)), ("barred", "0")]
    assert (sender.fault, server.offences) == (None, [])


def test_a_broker_that_does_not_acknowledge_is_a_fault_and_gets_nothing_twice(journal, connect_broker, monkeypatch):
    monkeypatch.setattr(publisher, "PATIENCE", 0.01)
    monkeypatch.setattr(publisher, "SILENCE", 0.2)
    with StandInBroker() as server:
        server.acknowledging = False
        sender = new_publisher(connect_broker(server.url), journal)
        note(journal, "slow")
        publish_until(sender, lambda: "does not acknowledge" in str(sender.fault))
        server.acknowledging = True
        publish_until(sender, lambda: not sender.unpublished.count())
    assert (events_in(server.accepted), sender.fault) == ([("slow", "0")], None)


def test_a_reading_at_qos_0_that_arrives_while_the_twin_stops_is_stored(tmp_path, mosquitto, monkeypatch):
    leave = Publisher.leave
    with mosquitto.client("works/a") as client:

        def leave_after_a_reading(self, snapshot):
            client.publish("works/a", "0.7", 0)
            eventually(lambda: client.heard)
            leave(self, snapshot)

        monkeypatch.setattr(Publisher, "leave", leave_after_a_reading)
        with Service(parse_plant(QUICK), Settings(tmp_path, mosquitto.url, clock="data")) as service:
            eventually(lambda: service.readiness_problem() is None)
    assert [reading.value for reading in stored(tmp_path, "works", Reading)] == [0.7]
