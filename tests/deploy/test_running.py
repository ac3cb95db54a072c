"""The shipped configurations in real Mosquitto, InfluxDB and Prometheus, around the real service."""

import json
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import paho.mqtt.client as paho
import pytest
import yaml
from paho.mqtt import MQTTException, publish

from connectors.journal.store import Journal
from connectors.mqtt.client import Broker
from connectors.payloads.native import encode
from connectors.records import Forecast, Reading
from tests.deploy.stack import DEPLOY, ShippedMosquitto, ShippedPrometheus, ShippedTwin, run
from tests.servers import InfluxServer, eventually
from tests.twin.service.rig import QUICK, latest, send_steady, stored
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant
from twin.service.service import Service, Settings

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/plant-twin.json").read_text())


@pytest.mark.parametrize("account", [None, {"username": "twin", "password": "not its password"}])
def test_the_broker_lets_nobody_in_without_a_password(stack, launch, account):
    broker = launch(ShippedMosquitto, stack)
    with pytest.raises(MQTTException, match=r"(?i)not authori[sz]ed"):
        publish.single("works/flow", "1", 1, hostname="127.0.0.1", port=broker.port, auth=account)


def test_only_the_twin_writes_results_and_it_writes_nothing_else(stack, launch):
    broker = launch(ShippedMosquitto, stack)
    with broker.client_of("twin", "#") as twin, broker.client_of("scada", "#") as scada:
        with broker.client_of("gateway") as gateway:
            for name, client in {"scada": scada, "gateway": gateway, "twin": twin}.items():
                for topic in ("works/set_point", "twin/works/status"):
                    client.publish(topic, name, 1).wait_for_publish()
        for client in (twin, scada):
            eventually(lambda client=client: latest(client, "twin/works/status") == "twin")
        assert twin.heard == [("works/set_point", "gateway", False), ("twin/works/status", "twin", False)]
        assert scada.heard == [("twin/works/status", "twin", False)]


def test_the_broker_keeps_a_long_queue_for_an_absent_twin_across_its_own_restart(stack, launch):
    broker, heard, subscribed = launch(ShippedMosquitto, stack), [], []

    def attend(until):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "plant-twin-works", clean_session=False)
        client.username_pw_set("twin", stack.secret("mqtt_twin"))
        client.on_message = lambda _c, _u, message: heard.append(int(message.payload))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("works/flow", 1)
        client.loop_start()
        eventually(until, 30)
        client.disconnect()
        client.loop_stop()

    attend(lambda: subscribed)
    with broker.client_of("gateway") as gateway:
        for sent in [gateway.publish("works/flow", str(number), 1) for number in range(3_000)]:  # the default is 1,000
            sent.wait_for_publish()
    assert broker.stop() == 0
    broker.start()
    attend(lambda: len(heard) >= 3_000)
    assert heard == list(range(3_000))


def test_readings_at_qos_0_outlast_restarts_of_the_twin_and_of_the_broker(stack, launch, tmp_path, monkeypatch):
    broker = launch(ShippedMosquitto, stack)
    monkeypatch.setenv("TWIN_MQTT_USERNAME", "twin")
    monkeypatch.setenv("TWIN_MQTT_PASSWORD", stack.secret("mqtt_twin"))
    plant, settings = parse_plant(QUICK), Settings(tmp_path, f"mqtt://127.0.0.1:{broker.port}", clock="data")

    def send(numbers):
        with broker.client_of("gateway") as gateway:
            for number in numbers:
                gateway.publish("works/a", encode(Reading(1e9 + number / 1_000, "a", number)), 0)
            gateway.publish("elsewhere", "", 1).wait_for_publish()  # so the broker has had all before it

    with Service(plant, settings) as service:
        eventually(lambda: service.readiness_problem() is None and service.journal.last_heard())
    send(range(1_500))
    assert broker.stop() == 0
    broker.start()
    # A twin that dies with them in its memory.
    doomed = Broker(settings.mqtt, "plant-twin-works", ["works/a"])
    doomed.start()
    doomed.inbox.get(timeout=30)
    doomed.stop()
    send(range(1_500, 3_000))
    with Service(plant, settings) as service:
        eventually(lambda: [reading.value for reading in service.journal.latest(Reading, 1)] == [2_999], 30)
    assert [reading.value for reading in stored(tmp_path, "works", Reading)] == list(range(3_000))


def start_influx(stack, launch):
    """With the accounts that the image makes of its variables. Queries go by Grafana's."""
    variables = stack.services["influxdb"]["environment"]
    files = dict(re.findall(r"(\w+)_PASSWORD=\$\(cat /run/secrets/(\w+)\)", (DEPLOY / "influxdb/start.sh").read_text()))
    assert set(files.values()) == {secret["source"] for secret in stack.services["influxdb"]["secrets"]}
    admin = variables["INFLUXDB_ADMIN_USER"], stack.secret(files["INFLUXDB_ADMIN"])
    influx, database = launch(InfluxServer, account=admin), variables["INFLUXDB_DB"]
    influx.query(f"CREATE USER {admin[0]} WITH PASSWORD '{admin[1]}' WITH ALL PRIVILEGES")
    influx.query(f"CREATE DATABASE {database}")
    for user, right in {"INFLUXDB_USER": "ALL", "INFLUXDB_READ_USER": "READ"}.items():
        influx.query(f"CREATE USER {variables[user]} WITH PASSWORD '{stack.secret(files[user])}'")
        influx.query(f"GRANT {right} ON {database} TO {variables[user]}")
    sources = yaml.safe_load(stack.moved("grafana", (DEPLOY / "grafana/datasources/plant-twin.yaml").read_text()))
    source = next(each for each in sources["datasources"] if each["type"] == "influxdb")
    password = Path(re.fullmatch(r"\$__file\{(.*)}", source["secureJsonData"]["password"])[1]).read_text()
    assert source["jsonData"]["dbName"] == database
    influx.account, stack.ports["influxdb"] = (source["user"], password), influx.port
    return influx


def filled(query, variables):
    """As Grafana would send it."""
    macros = {"timeFilter": "time >= now() - 1d", "__interval": "1m", "__rate_interval": "2m"}
    return re.sub(r"\$(\w+)", lambda match: (macros | variables)[match[1]], query)


def offered(variable, chosen, prometheus, influx):
    query = filled(variable["query"], chosen)
    if variable["datasource"]["uid"] == "influxdb":
        return {row["value"] for row in influx.query(query)}
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
    return {series["metric"][label] for series in prometheus.query(selector)}


def numbers(panel, target, chosen, prometheus, influx):
    if panel["datasource"]["uid"] == "influxdb":
        rows = influx.query(filled(target["query"], chosen))
        return [value for row in rows if None not in row.values() for key, value in row.items() if key != "time"]
    results = prometheus.query(filled(target["expr"], chosen))
    return [float(series["value"][1]) for series in results if series["value"][1] != "NaN"]


def health_check(port):
    return subprocess.run([sys.executable, DEPLOY / "healthcheck.py", str(port)], capture_output=True, text=True)


@pytest.mark.slow
def test_a_reading_reaches_every_panel_of_the_dashboard(stack, launch):
    plant, forecast = parse_plant(QUICK), Forecast(time.time(), "b", 360, 0.1, 0.2, 0.3, 0.4, 0.5)
    with closing(Journal(Path(stack.environment("twin")["TWIN_DATA"]), plant.name)) as journal:
        journal.conclude([forecast], Engine(plant).checkpoint(), 0, time.time())  # a contactor makes none itself
    prometheus, broker = launch(ShippedPrometheus, stack), launch(ShippedMosquitto, stack)
    influx = start_influx(stack, launch)
    run(*stack.words("accounts", "entrypoint"), env=stack.environment("accounts"), cwd=stack.folder / "plant")
    twin = launch(ShippedTwin, stack).ready()
    assert (twin.get("/metrics")[0], health_check(twin.port).returncode) == (401, 0)
    with broker.client_of("scada") as scada, broker.client_of("gateway") as gateway:
        send_steady(gateway)
        gateway.publish("works/b", "0.15", 1)  # below its limit
        eventually(lambda: latest(scada, "twin/works/alarms/residual_low/line/b"))

    chosen = {"instance": f"127.0.0.1:{twin.port}", "plant": "works", "process": "line", "signal": "b"}
    chosen["quantity"], shown = "log_inactivation", {}
    for variable in DASHBOARD["templating"]["list"]:
        eventually(lambda each=variable: chosen[each["name"]] in offered(each, chosen, prometheus, influx), 30)
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            print(panel["title"])
            shown[panel["title"]] = eventually(lambda q=(panel, target): numbers(*q, chosen, prometheus, influx), 30)
    assert [shown[title] for title in ("Twin", "Results", "Broker")] == [[1], [1], [1]]
    assert shown["$signal, forecast for 6 h later"] == [0.1, 0.3, 0.5]
    assert "residual_low/line/b" in shown["Alarm events"]

    (group,) = json.loads(prometheus.get("/api/v1/rules")[1])["data"]["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
    used = set(re.findall(r"\b(?:twin|process)_[a-z_]+\b(?!/)", " ".join(rule["query"] for rule in group["rules"])))
    assert {name for name in used if not prometheus.query(name)} == {"twin_notifications_waiting"}  # it has no route
    assert twin.stop() == 0
    eventually(lambda: prometheus.query('ALERTS{alertname="TwinDown"} and on (instance) up == 0'), 30)
    assert "does not answer" in (stopped := health_check(twin.port)).stderr
    assert stopped.returncode == 1
