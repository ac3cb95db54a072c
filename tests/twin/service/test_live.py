"""The real service, with a real broker and database."""

import pytest

from connectors.payloads.native import encode
from connectors.records import AlarmEvent, Estimate, Forecast, Reading
from tests import lines
from tests.plants import ZURICH
from tests.servers import eventually, twin
from tests.twin.service.rig import QUICK, latest, send_steady, stored

PROBABILITY = "twin/works/estimates/line/probability_crypto"


def status_of(client, topic):
    return (latest(client, topic) or {}).get("status")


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
    assert sorted(Reading(row["time"] / 1e6, row["signal"], row["value"]) for row in rows) == sorted(zurich_readings)
    assert len(influx.query("SELECT q50 FROM estimates WHERE quantity = 'k_o3'")) == len(zurich_ticks)
    assert len(influx.query("SELECT * FROM alarms")) == 2
    assert stored(tmp_path, "zurich", Estimate) == [estimate for tick in zurich_ticks for estimate in tick.estimates]
    assert stored(tmp_path, "zurich", AlarmEvent) == [alarm for tick in zurich_ticks for alarm in tick.alarms]


@pytest.mark.slow
def test_a_wastewater_plant_forecasts_live_as_in_replay(tmp_path, mosquitto, influx, start_twin):
    readings = lines.readings(4.25)  # long enough for the worker process to send back fitted learners
    expected = [forecast for tick in lines.replayed(readings) for forecast in tick.forecasts]
    options = ["--mqtt", mosquitto.url, "--influx", influx.url, "--data", tmp_path, "--clock", "data"]
    (tmp_path / "bsm1.toml").write_text(lines.BSM1)
    service = start_twin("run", tmp_path / "bsm1.toml", *options).ready()
    with mosquitto.client() as client:
        for reading in readings:
            client.publish(f"bsm1/{reading.signal}", encode(reading), 1)

        def standing():
            return (latest(client, "twin/bsm1/forecasts/no3") or {}).get("forecasts")

        eventually(lambda: standing() and standing()[-1]["time"] == "2026-05-08T06:00:00+00:00", 180)
        assert (standing()[-1]["horizon_min"], standing()[-1]["q50"]) == (1_440, expected[-1].q50)
        assert status_of(client, "twin/bsm1/estimates/line/probability_ammonium") == "ok"
        eventually(lambda: influx.query("SELECT count(q50) FROM forecasts")[0]["count"] == len(expected))
        assert service.stop() == 0
        eventually(lambda: standing() == [])
    assert stored(tmp_path, "bsm1", Forecast) == expected


@pytest.mark.slow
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


@pytest.mark.slow
def test_on_the_wall_clock_silence_and_a_stop_withdraw_the_answer(plant_file, mosquitto, start_twin):
    plant_file.write_text(QUICK.replace('flow.unit = "m3/h"', 'flow = { unit = "m3/h", stale_after = "6 s" }'))
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url + "?version=3").ready()
    with mosquitto.client() as client:
        eventually(lambda: latest(client, "twin/works/status") == "online")
        send_steady(client)
        eventually(lambda: status_of(client, PROBABILITY) == "ok")
        eventually(lambda: status_of(client, PROBABILITY) == "unknown")
        assert eventually(lambda: latest(client, "twin/works/alarms/stale_input/flow"))["event"] == "raised"
        assert eventually(lambda: status_of(client, "twin/works/sensors/flow") == "failure")
        assert service.metric('twin_sensor_status{signal="flow"}') == 1
        assert {"signal": "a", "status": "normal"}.items() <= next(
            health for health in service.status()["sensors"] if health["signal"] == "a"
        ).items()
        assert 'quantity="probability_crypto",statistic="mean"} NaN' in service.get("/metrics")[1]
        send_steady(client)
        eventually(lambda: status_of(client, PROBABILITY) == "ok")
        assert service.get("/healthz")[0] == 200
        assert service.stop() == 0
    with mosquitto.client() as newcomer:
        assert eventually(lambda: latest(newcomer, PROBABILITY))["reason"] == "The twin is not running."
        assert eventually(lambda: latest(newcomer, "twin/works/status")) == "offline"
