"""The real service under load, while it, its servers and its disk fail."""

import json
import random
import resource
import subprocess
import time
from collections import Counter
from unittest.mock import patch

import pytest

from connectors.mqtt.client import Broker
from connectors.payloads.native import encode
from connectors.records import Reading, Rejection
from tests.servers import InfluxServer, Mosquitto, eventually, free_port, twin
from tests.twin.service.rig import BARE, QUICK, latest, load, peek, stored
from twin.processes.plant_file import parse_plant
from twin.service.service import Service, Settings


def drain(service, client, folder):
    """Wait for a last reading, and thereby for all that were sent before it."""
    client.publish("works/batch", encode(Reading(time.time(), "batch", 1.0)), 1)
    eventually(lambda: peek(folder, "SELECT 1 FROM readings WHERE signal = 'batch'"))
    eventually(lambda: not service.metric("twin_influx_backlog_rows"))


def in_journal(folder):
    return Counter(peek(folder, "SELECT signal, value FROM readings WHERE signal != 'batch'"))


def in_influx(influx):
    return Counter(
        (row["signal"], row["value"]) for row in influx.query("SELECT * FROM readings WHERE signal != 'batch'")
    )


def stores_more(service, readings=200):
    goal = service.metric("twin_readings_total") + readings
    eventually(lambda: service.metric("twin_readings_total") >= goal)


@pytest.mark.slow
def test_being_killed_at_random_moments_loses_and_doubles_nothing(tmp_path, plant_file, mosquitto, influx, start_twin):
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url, "--influx", influx.url, "--data", tmp_path)
    eventually(lambda: service.metric("twin_mqtt_connected"))
    chance = random.Random(5)
    with mosquitto.client("nothing") as client:
        with load(client) as sent:
            for _ in range(3):
                stores_more(service, 1)
                time.sleep(chance.expovariate(2))
                service.kill()
                service.start()
        drain(service, client, tmp_path)
    assert in_journal(tmp_path) == Counter(sent) == in_influx(influx)
    assert peek(tmp_path, "SELECT reason FROM rejections") == []


@pytest.mark.parametrize("protocol", ["", "?version=3"])
def test_a_bare_number_that_was_stored_but_not_acknowledged_is_not_stored_again(tmp_path, mosquitto, protocol):
    plant, settings = parse_plant(QUICK), Settings(tmp_path, mosquitto.url + protocol, clock="data")

    def run(*values):
        with Service(plant, settings) as service, mosquitto.client("nothing") as client:
            eventually(lambda: service.readiness_problem() is None and service.journal.last_heard())
            for value in values:
                client.publish("works/a", str(value), 1)
            eventually(lambda: [reading.value for reading in service.journal.latest(Reading, 1)] == [values[-1]])

    with patch.object(Broker, "acknowledge"):
        run(0.4, 0.4, 0.5)
    run(0.4, 0.6)
    assert [reading.value for reading in stored(tmp_path, "works", Reading)] == [0.4, 0.4, 0.5, 0.4, 0.6]
    assert stored(tmp_path, "works", Rejection) == []


@pytest.mark.slow
def test_outages_a_refused_point_and_a_second_twin_cost_nothing_else(tmp_path, plant_file, launch, influx, start_twin):
    broker = launch(Mosquitto, persistence=True)
    influx.query("CREATE DATABASE plant WITH DURATION 7d")
    options = ["run", plant_file, "--mqtt", broker.url, "--influx", influx.url, "--data", tmp_path]
    service = start_twin(*options).ready()
    with broker.client("nothing") as client:
        with load(client) as sent:
            second = twin(*options, "--port", free_port())
            assert (second.returncode, "Another twin is using" in second.stderr) == (1, True)
            assert (broker.folder / "log").read_text().count("as plant-twin-works") == 1

            influx.kill()
            assert "cannot be reached" in eventually(lambda: service.alarms().get("influx_down"))["message"]
            client.publish("works/a", encode(Reading(1e9, "a", 0.123)), 1)  # older than InfluxDB keeps
            stores_more(service)
            influx.start()

            broker.stop()
            eventually(lambda: "mqtt_down" in service.alarms())
            assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200)
            broker.start()
            stores_more(service)
        drain(service, client, tmp_path)
    assert "retention" in eventually(lambda: service.alarms().get("points_refused"))["message"]
    eventually(lambda: not {"influx_down", "mqtt_down"} & set(service.alarms()))
    with broker.client() as client:
        eventually(lambda: (latest(client, "twin/works/alarms/mqtt_down") or {}).get("event") == "cleared")
    (refused,) = json.loads(service.get("/api/v1/rejections")[1])
    assert "value=0.123" in refused["payload"]
    journal = in_journal(tmp_path)
    assert journal.pop(("a", 0.123)) == 1
    assert journal == in_influx(influx)
    assert set(journal) == set(sent)
    # A sender repeats what the stopping broker did not acknowledge, and nobody can tell that from a new bare number.
    assert {signal for (signal, _), copies in journal.items() if copies > 1} <= {BARE}


def test_a_broker_that_has_lost_the_session_is_subscribed_to_again(tmp_path, plant_file, mosquitto, start_twin):
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url, "--data", tmp_path, "--clock", "data").ready()
    mosquitto.kill()
    eventually(lambda: "connection was lost" in service.log())
    mosquitto.start()
    service.ready()
    with mosquitto.client() as client:
        drain(service, client, tmp_path)
        eventually(lambda: latest(client, "twin/works/status") == "online")


@pytest.mark.slow
def test_wrong_certificates_and_passwords_are_named_and_lose_nothing(tmp_path, plant_file, launch, start_twin):
    broker = launch(Mosquitto, account=("twin", "s3cret"), tls=True)
    influx = launch(InfluxServer, account=("twin", "s3cret"))
    influx.query("CREATE USER twin WITH PASSWORD 's3cret' WITH ALL PRIVILEGES")
    (password := tmp_path / "password").write_text("s3cret\n")
    right = {
        "TWIN_MQTT_USERNAME": "twin",
        "TWIN_MQTT_PASSWORD_FILE": str(password),
        "TWIN_MQTT_CA_FILE": str(broker.folder / "ca.pem"),
        "TWIN_INFLUX_USERNAME": "twin",
        "TWIN_INFLUX_PASSWORD": "s3cret",
    }
    options = ["--mqtt", broker.url, "--influx", influx.url, "--data", tmp_path]
    service = start_twin("run", plant_file, *options, environment=right | {"TWIN_INFLUX_PASSWORD": "wrong"}).ready()

    def restart(**wrong):
        assert service.stop() == 0
        service.environment |= right | wrong
        service.start()

    with broker.client("nothing") as client:
        with load(client, pause=0.1) as sent:
            assert "refused the account" in eventually(lambda: service.alarms().get("influx_down"))["message"]
            stores_more(service)
            restart(TWIN_MQTT_CA_FILE="")
            eventually(lambda: "certificate is not trusted" in service.get("/readyz")[1])
            restart(TWIN_MQTT_PASSWORD_FILE="", TWIN_MQTT_PASSWORD="wrong")
            eventually(lambda: "check TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD" in service.get("/readyz")[1])
            restart()
        drain(service, client, tmp_path)
    assert in_journal(tmp_path) == Counter(sent) == in_influx(influx)
    assert "s3cret" not in (service.folder / "log").read_text()


class SmallDisk:
    """A tmpfs that really fills up. Without the right to mount one, a limit on the size of the twin's files."""

    def __init__(self, folder):
        self.folder = folder
        self.mounted = self._mount("size=64m")

    def _mount(self, options):
        command = ["mount", "-t", "tmpfs", "-o", options, "tmpfs", self.folder]
        return subprocess.run(command, capture_output=True).returncode == 0

    def fill(self, process):
        if not self.mounted:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
            return
        with pytest.raises(OSError, match="No space"), (self.folder / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(2**20))

    def make_room(self):
        (self.folder / "ballast").unlink(missing_ok=True)


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    disk = SmallDisk(folder)
    yield disk
    if disk.mounted:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.slow
def test_a_full_disk_stops_the_twin_with_a_message_and_loses_nothing(
    plant_file, small_disk, mosquitto, influx, start_twin
):
    folder = small_disk.folder
    service = start_twin("run", plant_file, "--mqtt", mosquitto.url, "--influx", influx.url, "--data", folder).ready()
    assert ("disk_low" in service.alarms()) or not small_disk.mounted
    with mosquitto.client() as client:
        with load(client) as sent:
            stores_more(service)
            small_disk.fill(service.process)
            assert service.process.wait(60) == 1
            eventually(lambda: latest(client, "twin/works/status") == "offline")
            with (service.folder / "log").open("ab") as log:  # as a supervisor would, too early
                again = subprocess.Popen(service.command, stderr=log)
                small_disk.fill(again)
                assert again.wait(60) == 1
            assert service.log().count("its disk is full") == 2
            assert "Traceback" not in service.log()
            small_disk.make_room()
            service.start()
        drain(service, client, folder)
    assert in_journal(folder) == Counter(sent) == in_influx(influx)
