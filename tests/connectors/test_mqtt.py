"""Where the broker's queue ends after a long absence."""

import time
from contextlib import contextmanager

import pytest

from connectors.mqtt import client as mqtt
from connectors.mqtt.client import Broker
from tests.servers import Mosquitto, eventually


@contextmanager
def twin(server):
    """With MQTT 3.1.1 Mosquitto sends 20 messages ahead, so the queue drains only as fast as it is acknowledged."""
    broker = Broker(f"{server.url}?version=3", "twin", ["works/a"], ("twin/works/status", "offline"))
    broker.start()
    try:
        eventually(lambda: broker.listening)
        yield broker
    finally:
        broker.stop()


def take(broker, count):
    taken = []
    while len(taken) < count:
        broker.acknowledge(message := broker.inbox.get(timeout=60))
        taken += [(message.payload, message.delayed)] * (message.topic == "works/a")
    return taken


def queue_up(server, client):
    with twin(server):
        pass
    for sent in [client.publish("works/a", "old", 1) for _ in range(50)]:
        sent.wait_for_publish()


def test_a_marker_parts_a_queue_that_stalls_from_the_live_messages_right_behind_it(mosquitto, monkeypatch, caplog):
    with mosquitto.client() as client:
        queue_up(mosquitto, client)
        with twin(mosquitto) as broker:
            eventually(lambda: any(topic.endswith("/marker") for topic, *_ in client.heard), 5)
            client.publish("works/a", "live", 1).wait_for_publish()
            clock = time.time
            monkeypatch.setattr(mqtt.time, "time", lambda: clock() + 100)
            assert take(broker, 51) == [(b"old", True)] * 50 + [(b"live", False)]
    assert not [record.message for record in caplog.records if record.levelname == "ERROR"]


@pytest.fixture
def strict(tmp_path):
    server = Mosquitto(tmp_path)
    (tmp_path / "acl").write_text("topic readwrite works/#\n")
    (tmp_path / "conf").write_text((tmp_path / "conf").read_text() + f"acl_file {tmp_path}/acl\n")
    server.start()
    yield server
    server.kill()


def test_without_its_marker_a_queue_outlasts_a_lost_connection_and_ends_at_a_pause(strict, monkeypatch):
    with strict.client() as client:
        queue_up(strict, client)
        with twin(strict) as broker:
            first = [broker.inbox.get(timeout=60) for _ in range(20)]
            clock = time.time
            monkeypatch.setattr(mqtt.time, "time", lambda: clock() + 10)
            broker._client.reconnect_delay_set(0.1, 0.1)
            broker._client.socket().shutdown(2)
            assert [message.delayed for message in first] == [True] * 20
            assert take(broker, 50) == [(b"old", True)] * 50
            monkeypatch.setattr(mqtt.time, "time", lambda: clock() + 20)
            client.publish("works/a", "live", 1)
            assert take(broker, 1) == [(b"live", False)]
