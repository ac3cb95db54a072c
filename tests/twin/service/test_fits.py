"""Fits in the running service: on request, and when they go wrong."""

import json
import os
import time
from functools import partial

import pytest

from connectors.payloads.native import encode
from connectors.records import Reading
from tests.plants import STEADY
from tests.servers import eventually, twin
from tests.twin.service.rig import QUICK, send_steady
from twin.processes.ozone.offsets import Drift
from twin.processes.ozone.process import OzoneProcess
from twin.processes.plant_file import parse_plant
from twin.service.service import Service, Settings

BAD_FITS = {
    "did not finish within 6 s": partial(time.sleep, 600),
    "its process crashed": partial(os._exit, 3),
    "not a number": partial(Drift, {0: float("nan")}),
}


@pytest.mark.slow
@pytest.mark.parametrize("why", BAD_FITS)
def test_a_bad_fit_delays_neither_ingest_nor_prediction_and_raises_an_alarm(tmp_path, mosquitto, monkeypatch, why):
    monkeypatch.setattr(OzoneProcess, "job", lambda _, kind, now: BAD_FITS[why] if kind == "refit" else None)
    timeout = 6 if "finish" in why else 600  # on a busy machine the worker takes long to start
    plant = parse_plant(QUICK.replace("schedule.tick", f'schedule.fit_timeout = "{timeout} s"\nschedule.tick'))
    ticks, sent = set(), 0
    with Service(plant, Settings(tmp_path, mosquitto.url)) as service, mosquitto.client() as client:
        eventually(lambda: service.readiness_problem() is None)

        def alarms():
            nonlocal sent
            send_steady(client)
            sent += len(STEADY)
            eventually(lambda: len(service.journal.after(Reading, 0)) == sent)
            ticks.add(service.snapshot.time)
            return [alarm for alarm in service.snapshot.alarms if alarm.alarm == "job_failed/line/refit"]

        (alarm,) = eventually(alarms)
        assert why in alarm.message
        eventually(lambda: service.snapshot.estimates[0].status != "unknown")
    assert "finish" not in why or len(ticks) >= 4  # ticks, and stored readings, while the fit hung


@pytest.mark.slow
def test_an_engineer_can_trigger_a_fit_and_read_the_history(tmp_path, mosquitto, start_twin):
    plant = tmp_path / "plant.toml"
    plant.write_text(QUICK)
    assert "holds no journal" in twin("refit", plant).stderr
    service = start_twin("run", plant, "--mqtt", mosquitto.url).ready()
    assert "Nothing can be fitted yet" in twin("refit", plant).stdout

    def history():
        return [fit for fit in json.loads(service.get("/api/v1/fits")[1]) if fit["parameter"] == "offset_spread_b"]

    with mosquitto.client() as client:
        for minutes in range(100, 0, -10):
            for reading in (
                Reading(time.time() - 60 * minutes, "b", 0.4),
                Reading(time.time() - 60 * minutes + 99, "b_grab", 0.39),
            ):
                client.publish(f"works/{reading.signal}", encode(reading), 1).wait_for_publish()
    eventually(history)
    assert "Running: line/refit" in twin("refit", plant).stdout
    eventually(lambda: len(history()) >= 2)
    assert "offset_spread_b" in service.get("/api/v1/status")[1]
