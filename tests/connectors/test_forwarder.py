import json
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from connectors.influx.client import Influx, UnavailableError
from connectors.influx.forwarder import Forwarder
from connectors.journal.store import Journal
from connectors.records import AlarmEvent, Reading, Rejection
from tests.servers import eventually


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path / "data", "works")) as journal:
        yield journal


def test_an_outage_only_delays(journal, influx):
    forwarder, stopping = Forwarder(journal, Influx(influx.url), "works"), threading.Event()
    influx.stop()
    journal.receive([Reading(1e9 + second, "a", second) for second in range(12_000)], (), 0)
    (thread := threading.Thread(target=forwarder.run, args=(stopping,))).start()
    try:
        assert "cannot be reached" in eventually(lambda: forwarder.fault)
        influx.start()
        eventually(lambda: not forwarder.backlog() and not forwarder.fault)
    finally:
        stopping.set()
        thread.join()
    assert influx.query("SELECT count(value) FROM readings")[0]["count"] == 12_000
    assert influx.query("SHOW FIELD KEYS FROM readings") == [{"fieldKey": "value", "fieldType": "float"}]


def test_a_refused_point_is_set_aside_and_holds_up_no_other(journal, influx):
    influx.query("CREATE DATABASE plant WITH DURATION 7d")
    now = time.time()
    journal.receive([Reading(now - 60, "a", 1), Reading(1e9, "a", 2), Reading(now, "a", 3)], (), 0)
    forwarder = Forwarder(journal, Influx(influx.url), "works")
    forwarder.forward()
    assert [row["value"] for row in influx.query("SELECT value FROM readings")] == [1, 3]
    assert ["retention" in rejection.reason for _, rejection in journal.after(Rejection, 0)] == [True]
    assert forwarder.backlog() == 0


def test_text_stays_text(journal, influx):
    message = 'a "quoted", odd=thing \\ and\nanother line\\'
    journal.conclude([AlarmEvent(1e9, "stale_input/ä", "", "raised", "low", message)], b"", 0, 0)
    Forwarder(journal, Influx(influx.url), "works").forward()
    (row,) = influx.query("SELECT * FROM alarms")
    assert (row["alarm"], row["message"]) == ("stale_input/ä", message.replace("\n", " "))


def test_numbers_and_qualities_arrive_exactly(journal, influx):
    values = [1e-7, -1e22, 0.1 + 0.2, 3]
    readings = [Reading(1e9 + index + 0.000_001, "ä.b", value) for index, value in enumerate(values)]
    journal.receive([*readings, Reading(2e9, "ä.b", 7, "bad")], (), 0)
    Forwarder(journal, client := Influx(influx.url), "works").forward()
    (series,) = json.loads(client.query("SELECT value, quality FROM readings WHERE signal = 'ä.b'"))["results"][0][
        "series"
    ]
    good = [[10**15 + index * 10**6 + 1, value, None] for index, value in enumerate(values)]
    assert series["values"] == [*good, [2 * 10**15, 7, "bad"]]


@pytest.mark.parametrize("status", [200, 400])
def test_a_server_that_is_not_influxdb_costs_no_data(journal, status):
    class Stranger(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"<html>The plain HTTP request was sent to HTTPS port</html>")

    journal.receive([Reading(1e9, "a", 1)], (), 0)
    with HTTPServer(("127.0.0.1", 0), Stranger) as server:
        threading.Thread(target=server.handle_request).start()
        forwarder = Forwarder(journal, Influx(f"http://127.0.0.1:{server.server_port}/plant"), "works")
        with pytest.raises(UnavailableError, match=f"answered {status}"):
            forwarder.forward()
    assert forwarder.backlog() == 1
