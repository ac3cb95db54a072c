"""The real service, with a real broker and database."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from connectors.journal import Journal
from connectors.payload import encode
from connectors.records import AlarmEvent, Estimate, Forecast, Reading, Rejection
from replay.simulated.line import PLANT_FILE
from tests import lines
from tests.plants import PLANT, STEADY, ZURICH
from tests.servers import Mosquitto, eventually, free_port, twin

QUICK = PLANT.replace(
    'schedule = { tick = "10 min" }', 'schedule.tick = "1 s"\nalarms = { on_delay = "0 s", off_delay = "0 s" }'
)
PROBABILITY = "twin/works/estimates/line/probability_crypto"


def stored(folder, plant, kind):
    with closing(Journal(folder, plant)) as journal:
        return [record for _, record in journal.after(kind, 0)]


def latest(client, topic):
    texts = [text for heard, text, _ in client.heard if heard == topic]
    return texts and (json.loads(texts[-1]) if texts[-1].startswith("{") else texts[-1])


def status_of(client, topic):
    return (latest(client, topic) or {}).get("status")


def send_steady(client):
    for signal, value in STEADY.items():
        client.publish(f"works/{signal}", str(value), 1).wait_for_publish()


@pytest.fixture
def plant_file(tmp_path):
    (tmp_path / "plant.toml").write_text(QUICK)
    return tmp_path / "plant.toml"


def test_the_zurich_record_travels_end_to_end_and_matches_its_replay(
    tmp_path, mosquitto, influx, start_twin, zurich_readings, zurich_ticks
):
    plant = ZURICH / "plant.toml"
    service = start_twin(
        "run", plant, "--mqtt", mosquitto.url, "--influx", influx.url, "--data", tmp_path, "--clock", "data"
    )
    service.ready()
    with mosquitto.client() as client:
        assert twin("publish", plant, ZURICH / "archive.csv", "--mqtt", mosquitto.url, "--speed", "inf").returncode == 0
        topic = "twin/zurich/estimates/contactor/k_o3_electrodes"
        eventually(lambda: (latest(client, topic) or {}).get("time") == "2004-04-15T00:00:00+00:00", 240)
        assert latest(client, topic)["q50"] == pytest.approx(1.1, abs=0.15)
        assert latest(client, "twin/zurich/alarms/low_probability/contactor/cryptosporidium")["event"] == "raised"
    assert "twin_readings_total 404.0" in service.get("/metrics")[1]
    assert service.stop() == 0

    rows = influx.query("SELECT * FROM readings WHERE plant = 'zurich'")
    assert sorted(Reading(row["time"] / 1e6, row["signal"], row["value"]) for row in rows) == zurich_readings
    assert len(influx.query("SELECT q50 FROM estimates WHERE quantity = 'k_o3'")) == len(zurich_ticks)
    assert len(influx.query("SELECT * FROM alarms")) == 2
    assert stored(tmp_path, "zurich", Estimate) == [estimate for tick in zurich_ticks for estimate in tick.estimates]
    assert stored(tmp_path, "zurich", AlarmEvent) == [alarm for tick in zurich_ticks for alarm in tick.alarms]


def test_a_wastewater_plant_forecasts_live_as_in_replay(tmp_path, mosquitto, influx, start_twin):
    readings = lines.readings(4.25)  # long enough for the worker process to send back fitted learners
    expected = [forecast for tick in lines.replayed(readings) for forecast in tick.forecasts]
    options = ["--mqtt", mosquitto.url, "--influx", influx.url, "--data", tmp_path, "--clock", "data"]
    service = start_twin("run", PLANT_FILE, *options).ready()
    with mosquitto.client() as client:
        for reading in readings:
            client.publish(f"bsm1/{reading.signal}", encode(reading), 1).wait_for_publish()

        def standing():
            return (latest(client, "twin/bsm1/forecasts/no3") or {}).get("forecasts")

        eventually(lambda: standing() and standing()[-1]["time"] == "2026-05-08T06:00:00+00:00", 180)
        assert (standing()[-1]["horizon_min"], standing()[-1]["q50"]) == (1_440, expected[-1].q50)
        assert status_of(client, "twin/bsm1/estimates/line/probability_ammonium") == "ok"
        eventually(lambda: influx.query("SELECT count(q50) FROM forecasts")[0]["count"] == len(expected))
        assert service.stop() == 0
        eventually(lambda: standing() == [])
    assert stored(tmp_path, "bsm1", Forecast) == expected


def test_being_killed_loses_no_reading_and_changes_no_number(
    tmp_path, mosquitto, start_twin, zurich_readings, zurich_ticks
):
    service = start_twin("run", ZURICH / "plant.toml", "--mqtt", mosquitto.url, "--data", tmp_path, "--clock", "data")
    service.ready()
    readings = zurich_readings[: 4 * 25]
    with mosquitto.client() as client:
        for index, reading in enumerate(readings):
            client.publish(f"zurich/{reading.signal}", encode(reading), 1).wait_for_publish()
            if index == 61:
                eventually(lambda: (service.status()["time"] or "") > "2004-04-11T02")
                service.kill()
                eventually(lambda: latest(client, "twin/zurich/status") == "offline")  # the last will
        service.start()
        eventually(lambda: service.status()["time"] == "2004-04-11T20:00:00+00:00")
    assert service.stop() == 0
    assert stored(tmp_path, "zurich", Reading) == readings
    assert stored(tmp_path, "zurich", Estimate) == [e for tick in zurich_ticks[:97] for e in tick.estimates]


@pytest.mark.parametrize("protocol", ["", "?version=3"])
def test_on_the_wall_clock_silence_and_a_stop_withdraw_the_answer(plant_file, mosquitto, start_twin, protocol):
    plant_file.write_text(QUICK.replace('flow.unit = "m3/h"', 'flow = { unit = "m3/h", stale_after = "6 s" }'))
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url + protocol).ready()
    with mosquitto.client() as client:
        eventually(lambda: latest(client, "twin/works/status") == "online")
        send_steady(client)
        eventually(lambda: status_of(client, PROBABILITY) == "ok")
        eventually(lambda: status_of(client, PROBABILITY) == "unknown")
        assert eventually(lambda: latest(client, "twin/works/alarms/stale_input/flow"))["event"] == "raised"
        assert 'quantity="probability_crypto",statistic="mean"} NaN' in service.get("/metrics")[1]
        send_steady(client)
        eventually(lambda: status_of(client, PROBABILITY) == "ok")
        assert service.get("/healthz")[0] == 200
        assert service.stop() == 0
    with mosquitto.client() as newcomer:
        assert eventually(lambda: latest(newcomer, PROBABILITY))["reason"] == "The twin is not running."
        assert eventually(lambda: latest(newcomer, "twin/works/status")) == "offline"


def test_it_finds_a_restarted_broker_and_tells_of_the_outage(plant_file, mosquitto, start_twin):
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url).ready()
    mosquitto.kill()
    eventually(lambda: "mqtt_down" in [alarm["alarm"] for alarm in service.status()["alarms"]])
    assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200)
    mosquitto.start()
    service.ready()
    with mosquitto.client() as client:
        send_steady(client)
        eventually(lambda: status_of(client, PROBABILITY) == "ok")
        eventually(lambda: (latest(client, "twin/works/alarms/mqtt_down") or {}).get("event") == "cleared")


def test_unusable_messages_are_kept_with_their_reason(plant_file, mosquitto, start_twin):
    with mosquitto.client() as client:
        client.publish("works/a", "0.5", 1, retain=True).wait_for_publish()
        service = start_twin("run", plant_file, "--mqtt", mosquitto.url).ready()
        client.publish("works/b", b"\xff\xfe", 1)
        client.publish("works/b", "0.4", 1)
        eventually(lambda: "twin_readings_total 1.0" in service.get("/metrics")[1])
    assert service.stop() == 0
    reasons = [rejection.reason for rejection in stored(plant_file.parent / "twin-data", "works", Rejection)]
    assert ["unknown age" in reasons[0], "no finite number" in reasons[1]] == [True, True]


def test_a_reading_that_cannot_be_stored_is_not_acknowledged(plant_file, mosquitto, start_twin):
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url, "--clock", "data").ready()
    folder, reading = plant_file.parent / "twin-data", Reading(float(int(time.time())), "a", 0.5)
    with closing(sqlite3.connect(folder / "journal.sqlite")) as blocker, mosquitto.client() as client:
        blocker.execute("BEGIN IMMEDIATE")
        client.publish("works/a", encode(reading), 1).wait_for_publish()
        assert service.process.wait(60) == 1
    assert "journal.sqlite cannot be used" in service.log()
    service.start()
    eventually(lambda: "twin_readings_total 1.0" in service.get("/metrics")[1])
    service.stop()
    assert stored(folder, "works", Reading) == [reading]


def test_tls_and_a_password_from_a_file(tmp_path, plant_file, launch, start_twin):
    broker = launch(Mosquitto, account=("twin", "s3cret"), tls=True)
    (password := tmp_path / "password").write_text("wrong\n")
    environment = {"TWIN_MQTT_USERNAME": "twin", "TWIN_MQTT_PASSWORD_FILE": str(password)}
    service = start_twin("run", plant_file, "--mqtt", broker.url, environment=environment)
    eventually(lambda: "certificate is not trusted" in service.get("/readyz")[1])
    service.stop()
    service.environment["TWIN_MQTT_CA_FILE"] = str(broker.folder / "ca.pem")
    service.start()
    eventually(lambda: "TWIN_MQTT_PASSWORD" in service.get("/readyz")[1])
    service.stop()
    password.write_text("s3cret\n")
    service.start()
    service.ready()
    assert "s3cret" not in service.log()


def test_a_second_twin_on_the_same_folder_is_refused(plant_file, mosquitto, start_twin):
    start_twin("run", plant_file, "--mqtt", mosquitto.url).ready()
    second = twin("run", plant_file, "--mqtt", mosquitto.url, "--port", free_port())
    assert (second.returncode, "Another twin is using" in second.stderr) == (1, True)


def test_a_bare_number_queued_during_a_long_absence_is_not_taken_as_fresh(plant_file, mosquitto, start_twin):
    service, folder = start_twin("run", plant_file, "--mqtt", mosquitto.url).ready(), plant_file.parent / "twin-data"
    service.stop()
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        db.execute("UPDATE estimates SET stored = stored - 3600")
    with mosquitto.client() as client:
        client.publish("works/a", "0.9", 1).wait_for_publish()
        service.start()
        service.ready()
        client.publish("works/a", "0.5", 1)
        eventually(lambda: "twin_readings_total 1.0" in service.get("/metrics")[1])
    service.stop()
    assert [reading.value for reading in stored(folder, "works", Reading)] == [0.5]
    assert [rejection.payload for rejection in stored(folder, "works", Rejection)] == [b"0.9"]
