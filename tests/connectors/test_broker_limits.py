"""The limits that brokers announce, and the reasons that they give."""

import pytest

from connectors.errors import ServiceError
from connectors.records import Reading
from replay.playback import to_broker
from tests.broker_stand_in import StandInBroker
from tests.plants import PLANT
from tests.servers import Mosquitto, eventually, free_port
from twin.processes.plant_file import parse_plant


@pytest.fixture
def stand_in():
    with StandInBroker() as server:
        yield server


def publish_numbers(broker, count):
    return [broker.publish("twin/works/n", str(number)) for number in range(count)]


def fault_with(broker, words):
    return eventually(lambda: words in (fault := broker.fault or "") and fault, 20)


def test_the_receive_maximum_is_kept_also_when_a_reconnection_lowers_it(stand_in, connect_broker):
    broker = connect_broker(stand_in.url)
    eventually(lambda: broker.listening)
    stand_in.acknowledging = False
    cut_off = publish_numbers(broker, 30)
    eventually(lambda: len(stand_in.sessions[0].unacknowledged) >= 10)
    stand_in.receive_maximum = 3
    stand_in.sessions[0].disconnect(0x8B, "restart")
    assert not broker.deliver(cut_off, 20)
    eventually(lambda: broker.connection and broker.listening)
    stand_in.sessions[0].unacknowledged.clear()
    stand_in.acknowledging = True
    assert broker.deliver(publish_numbers(broker, 30), 20)
    assert [payload for _, payload in stand_in.accepted] == [str(number) for number in range(30)]
    assert stand_in.offences == []


def test_mosquitto_with_a_receive_maximum_of_two_gets_every_message_in_order(launch, connect_broker):
    server = launch(Mosquitto, settings=["max_inflight_messages 2"])
    with server.client("twin/works/n") as client:
        broker = connect_broker(server.url)
        eventually(lambda: broker.listening)
        assert broker._sender.limits.in_flight == 2
        assert broker.deliver(publish_numbers(broker, 100), 20)
        eventually(lambda: len(client.heard) == 100)
    assert [text for _, text, _ in client.heard] == [str(number) for number in range(100)]


def test_topics_are_subscribed_and_dropped_eight_at_a_time(stand_in, connect_broker):
    topics = [f"works/{number}" for number in range(50)]
    dropped = [f"old/{number}" for number in range(20)]
    broker = connect_broker(stand_in.url, topics, dropped)
    eventually(lambda: broker.listening, 20)
    (session,) = stand_in.sessions
    assert (session.topics, session.dropped) == (topics, dropped)


def test_subscriptions_beyond_the_quota_are_named_with_the_reason(stand_in, connect_broker):
    broker = connect_broker(stand_in.url, [f"works/{number}" for number in range(52)])
    fault_with(broker, "refused the subscription to works/50, works/51 with 'Quota exceeded'")
    assert not broker.listening


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (0x85, "'Client identifier not valid' (says the broker); add ?client_id=NAME"),
        (0x86, "'Bad user name or password' (says the broker); check TWIN_MQTT_USERNAME"),
        (0x88, "'Server unavailable' (says the broker)"),
        (0x8A, "'Banned' (says the broker)"),
        (0x97, "'Quota exceeded' (says the broker)"),
    ],
)
def test_a_refused_connection_has_the_brokers_reason(stand_in, connect_broker, code, words):
    stand_in.refusal = code, "says the broker"
    fault = fault_with(connect_broker(stand_in.url), words)
    assert ("PASSWORD" in fault) == (code == 0x86)


def test_a_disconnection_has_the_brokers_reason(stand_in, connect_broker, caplog):
    broker = connect_broker(stand_in.url)
    eventually(lambda: broker.listening)
    stand_in.sessions[0].disconnect(0x98, "kicked by admin")
    eventually(lambda: "ended the connection with 'Administrative action' (kicked by admin)" in caplog.text, 20)


def test_a_closed_port_is_not_blamed_on_a_certificate(connect_broker):
    assert "certificate" not in fault_with(connect_broker(f"mqtts://127.0.0.1:{free_port()}"), "Connection refused")


def test_a_packet_beyond_the_maximum_size_is_refused_without_costing_the_connection(launch, connect_broker):
    broker = connect_broker(launch(Mosquitto, settings=["max_packet_size 200"]).url)
    eventually(lambda: broker.listening)
    # 3 bytes of fixed header, 2 + 1 of topic, 2 of packet number and 1 for no properties leave 191 for the payload.
    too_large, largest = broker.publish("t", "x" * 192), broker.publish("t", "x" * 191)
    assert broker.deliver([largest], 20)
    assert too_large.refusal == "the packet has 201 bytes, and its limit is 200"
    assert broker.connection == 0


def test_a_payload_beyond_mosquittos_unannounced_limit_is_refused(launch, connect_broker):
    broker = connect_broker(launch(Mosquitto, settings=["message_size_limit 100"]).url)
    eventually(lambda: broker.listening)
    assert not broker.deliver([too_large := broker.publish("t", "x" * 101)], 20)
    assert too_large.refusal == "it answered 'Packet too large'"


@pytest.mark.parametrize(
    ("settings", "lacks"),
    [
        (["max_qos 0"], ["grants only QoS 0"]),
        (["retain_available false"], ["retains no messages"]),
        (["max_qos 0", "retain_available false"], ["grants only QoS 0", "retains no messages"]),
        (["max_qos 1"], []),
    ],
)
def test_a_broker_without_qos_1_or_retained_messages_is_used_and_its_lack_named(
    launch, connect_broker, settings, lacks
):
    server = launch(Mosquitto, settings=settings)
    with server.client("twin/works/n") as client:
        broker = connect_broker(server.url, ["works/a"])
        eventually(lambda: broker.listening, 20)
        assert broker.deliver([broker.publish("twin/works/n", "1", retain=True)], 20)
        eventually(lambda: client.heard, 20)
    assert [
        lack for lack in ("grants only QoS 0", "retains no messages") if lack in str(broker.limitation_warning)
    ] == lacks


def test_twin_publish_fails_when_the_broker_refuses_the_readings(launch):
    server = launch(Mosquitto, access="topic read #\n")
    with pytest.raises(ServiceError, match="refuses readings on works/a: it answered 'Not authorized'"):
        to_broker(parse_plant(PLANT), [Reading(1e9, "a", 1.0)], server.url, 1, restamp=False)
