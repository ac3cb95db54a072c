import threading
import time
from contextlib import closing

import pytest

from connectors.forwarder import Forwarder
from connectors.influx import Influx, UnavailableError
from connectors.journal import Journal
from connectors.records import AlarmEvent, Reading, Rejection
from tests.servers import InfluxServer, eventually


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


def test_a_refused_account_keeps_the_data(journal, launch, monkeypatch):
    server = launch(InfluxServer, account=("twin", "s3cret"))
    server.query("CREATE USER twin WITH PASSWORD 's3cret' WITH ALL PRIVILEGES")
    journal.receive([Reading(1e9, "a", 1)], (), 0)
    monkeypatch.setenv("TWIN_INFLUX_USERNAME", "twin")
    monkeypatch.setenv("TWIN_INFLUX_PASSWORD", "wrong")
    with pytest.raises(UnavailableError, match="refused the account"):
        Forwarder(journal, Influx(server.url), "works").forward()
    monkeypatch.setenv("TWIN_INFLUX_PASSWORD", "s3cret")
    Forwarder(journal, Influx(server.url), "works").forward()
    assert len(server.query("SELECT * FROM readings")) == 1
