"""Every kind of gateway, through a real broker into the real service."""

import json
import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner

from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import NOON, plant_text
from tests.servers import eventually
from twin.cli.check import check

NODE, DEVICE = "spBv1.0/plant/{}/edge", "spBv1.0/plant/{}/edge/plc"
PLANT = plant_text(
    "rebirth = true",
    native="",
    kepware='topic = "gw/+/data", tag = "Ch1.PLC.NH4"',
    telegraf='topic = "gw/telegraf/+", tag = "no3"',
    line='topic = "gw/telegraf/+", tag = "do,lane=2"',
    opcua='topic = "opcua/#", tag = "Flow"',
    paths='topic = "custom", value_path = "d.ph", time_path = "head.when"',
    level=f'topic = "{DEVICE.format("+")}", tag = "Basin/Level", stale_after = "2 s"',
)
MESSAGES = [
    ("works/native", json.dumps({"time": "2025-01-31T12:00:00Z", "value": 1})),
    ("gw/kep/data", json.dumps({"values": [{"id": "Ch1.PLC.NH4", "v": 2, "q": False, "t": 1000 * NOON}]})),
    ("gw/telegraf/data", json.dumps({"name": "m", "fields": {"no3": 3, "spare": 0}, "timestamp": NOON})),
    ("gw/telegraf/data", "m,lane=2 do=4"),  # it has no time and matches two filters, so a double would be stored
    ("opcua/plc", json.dumps({"Messages": [{"Timestamp": "2025-01-31T12:00:00Z", "Payload": {"Flow": 5}}]})),
    ("custom", json.dumps({"head": {"when": NOON}, "d": {"ph": "6"}})),
    ("works/native", "I/O Timeout"),
    (NODE.format("NBIRTH"), spb.NBIRTH),
    (DEVICE.format("DBIRTH"), spb.DBIRTH),
]


def test_all_formats_and_a_sparkplug_node_through_a_restart_a_rebirth_and_a_death(tmp_path, mosquitto, start_twin):
    def rows(query):
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
            return db.execute(query).fetchall()

    def level():
        return rows("SELECT value, quality FROM readings WHERE signal = 'level' ORDER BY id")

    def send(*messages):
        for topic, payload in messages:
            client.publish(topic, payload, 1).wait_for_publish()

    def start():
        service = start_twin("run", tmp_path / "plant.toml", "--mqtt", mosquitto.url, "--data", tmp_path)
        eventually(lambda: "twin_mqtt_connected 1" in service.get("/metrics")[1])
        return service

    (tmp_path / "plant.toml").write_text(PLANT)
    with mosquitto.client(NODE.format("NCMD")) as client:
        commands = []
        client.on_message = lambda _client, _data, message: commands.append(message.payload)
        service = start()
        send(*MESSAGES)
        eventually(lambda: (-5, "held") in level())
        assert rows("SELECT signal, value, quality FROM readings WHERE signal != 'level' ORDER BY id") == [
            ("native", 1, "good"),
            ("kepware", 2, "bad"),
            ("telegraf", 3, "good"),
            ("line", 4, "good"),
            ("opcua", 5, "good"),
            ("paths", 6, "good"),
        ]
        assert rows("SELECT topic, payload FROM rejections") == [("works/native", b"I/O Timeout")]
        assert service.stop() == 0

        before = len(level())
        commands.clear()
        send((DEVICE.format("DDATA"), spb.DDATA_2))
        start()
        assert b"Node Control/Rebirth" in eventually(lambda: commands)[0]
        assert level()[before:] == [(-300, "good")]
        send(*MESSAGES[-2:])
        eventually(lambda: level()[-1] == (-5, "held"))
        send((NODE.format("NDEATH"), spb.NDEATH_3))
        eventually(lambda: level()[-1] == (0, "missing"))


@pytest.mark.slow
def test_the_running_twin_names_the_tags_that_arrive_for_a_silent_signal(tmp_path, mosquitto, start_twin):
    plant = plant_text(nh4='topic = "gw", tag = "Ch1.PLC.NH4_PV", stale_after = "2 s"') + '[schedule]\ntick = "1 s"\n'
    (tmp_path / "plant.toml").write_text(plant)
    service = start_twin("run", tmp_path / "plant.toml", "--mqtt", mosquitto.url, "--data", tmp_path)
    eventually(lambda: "twin_mqtt_connected 1" in service.get("/metrics")[1])
    with mosquitto.client() as client:
        client.publish("gw", MESSAGES[1][1], 1).wait_for_publish()
    for route in ("/api/v1/sensors", "/api/v1/alarms"):
        eventually(lambda route=route: "they hold 'Ch1.PLC.NH4'" in service.get(route)[1])
    assert "twin_other_messages_total 1" in service.get("/metrics")[1]


def test_check_warns_of_messages_that_a_restart_would_lose(tmp_path, mosquitto):
    def check_output():
        command = [str(tmp_path / "plant.toml"), "--mqtt", mosquitto.url, "--seconds", "0.5", "--topic", "#"]
        return CliRunner().invoke(check, command).stdout

    (tmp_path / "plant.toml").write_text(plant_text(a="", b=""))
    with mosquitto.client("#") as sender:
        sender.publish("works/a", MESSAGES[0][1], 1, retain=True)
        sender.publish("doorbell", "1", 0, retain=True)
        eventually(lambda: len(sender.heard) == 2)
        assert "works/a: 1 message" in (output := check_output()) and "QoS 0" not in output
        sender.publish("works/b", MESSAGES[0][1], 0, retain=True)
        eventually(lambda: len(sender.heard) == 3)
        assert "QoS 0 on works/b. " in (output := check_output()) and "queue_qos0_messages true" in output


def test_check_shows_what_arrives_and_leaves_a_running_twin_alone(tmp_path, mosquitto):
    (tmp_path / "plant.toml").write_text(PLANT.replace('"no3"', '"NO3"').replace('"custom"', '"Custom"'))
    with mosquitto.client("#") as running:
        running.on_message = lambda _client, _data, message: running.heard.append(message.topic)
        sent = [message for message in MESSAGES if message[1] not in ("m,lane=2 do=4", MESSAGES[0][1])]
        for topic, payload in [*sent, ("gw/\u202e/x", "\x1b[2J")]:
            running.publish(topic, payload, 1, retain=True).wait_for_publish()
        eventually(lambda: len(running.heard) == len(sent) + 1)
        command = [str(tmp_path / "plant.toml"), "--mqtt", f"{mosquitto.url}?client_id=live", "--seconds", "0.5"]
        text, report = (
            CliRunner().invoke(check, [*command, "--topic", "#", *more]).stdout for more in ([], ["--json"])
        )
        assert len(running.heard) == len(sent) + 1
    assert " as live " not in mosquitto.log() and " as plant-twin-check-" in mosquitto.log()
    assert "kepware = 2 mg/L, bad, at 2025-01-31T12:00:00+00:00 (older than its stale_after)" in text
    assert "unusable (1): no finite number" in text and "\x1b" not in text and "\u202e" not in text
    heard = json.loads(report)["mqtt"]
    assert heard["topics"]["gw/telegraf/data"]["unused_tags"] == ["no3,measurement=m", "spare,measurement=m"]
    assert set(heard["silent"]) == {"native", "telegraf", "line", "paths"}
    assert heard["silent"]["telegraf"].endswith("Did you mean 'no3,measurement=m'?")
    assert heard["silent"]["paths"] == "nothing came on Custom. Did you mean 'custom'?"
