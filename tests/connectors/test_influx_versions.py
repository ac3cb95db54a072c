"""InfluxDB 2 and 3, as stand-ins before the real 1.6."""

import json
from contextlib import closing

import pytest

from connectors.influx.client import Influx, UnavailableError
from connectors.influx.forwarder import Forwarder
from connectors.journal.store import Journal
from connectors.records import AlarmEvent, Reading, Rejection
from tests.influx_stand_ins import StandIn

NOON = 1_769_860_800.000_001  # 2026-01-31 12:00 UTC, and a microsecond
MICROSECONDS = 1_769_860_800_000_001


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path / "data", "works")) as journal:
        journal.receive([Reading(NOON, "a", 0.44), Reading(NOON, "b", 0.38)], (), 0)
        yield journal


@pytest.mark.parametrize(("version", "organisation"), [(2, ""), (2, "utility"), (3, "")])
def test_points_keep_their_times_and_can_be_read_back(journal, influx, monkeypatch, version, organisation):
    monkeypatch.setenv("TWIN_INFLUX_ORG", organisation)
    journal.conclude([AlarmEvent(NOON, "stale_input/a", "a", "raised", "low", "Check it.")], b"", 0, 0)
    with StandIn(influx, version) as server, closing(Influx(server.url)) as client:
        Forwarder(journal, client, "works").forward()
        answer = json.loads(client.query("SELECT value FROM readings WHERE signal = 'a'"))
    assert answer["results"][0]["series"][0]["values"] == [[MICROSECONDS, 0.44]]
    assert [row["time"] for row in influx.query("SELECT * FROM alarms")] == [MICROSECONDS]
    assert set(server.routes) == {"/api/v2/write" if organisation else "/write", "/query"}


def test_a_server_that_stores_something_else_gets_no_data_and_the_journal_keeps_it(journal, influx):
    with StandIn(influx, 2) as server, closing(Influx(server.url)) as client:
        server.rewrite = lambda body: body[:-3]  # the last three digits of the time
        forwarder = Forwarder(journal, client, "works")
        with pytest.raises(UnavailableError, match="does not give it back"):
            forwarder.forward()
    assert (forwarder.backlog(), influx.query("SELECT * FROM readings")) == (2, [])


def test_a_token_that_may_only_write_is_enough(journal, influx):
    with StandIn(influx, 2, may_read=False) as server, closing(Influx(server.url)) as client:
        Forwarder(journal, client, "works").forward()
    assert len(influx.query("SELECT * FROM readings")) == 2


@pytest.mark.parametrize(
    "refusal",
    [
        (422, "Adding a new database would exceed limit of 5 databases"),
        (422, "Update to schema would exceed number of tables limit of 2000 tables"),
        (400, "invalid character in database or rp name: must be ASCII"),
        (400, "something that no release has said before"),
    ],
)
def test_an_error_about_the_whole_database_discards_nothing(journal, influx, refusal):
    with StandIn(influx, 3) as server, closing(Influx(server.url)) as client:
        forwarder = Forwarder(journal, client, "works")
        forwarder.forward()
        journal.receive([Reading(NOON + 60, "a", 0.45), Reading(NOON + 60, "b", 0.39)], (), 0)
        server.refusal = refusal
        with pytest.raises(UnavailableError, match=refusal[1][:20]):
            forwarder.forward()
        assert (forwarder.backlog(), journal.after(Rejection, 0)) == (2, [])
        server.refusal = None
        forwarder.forward()
    assert len(influx.query("SELECT * FROM readings")) == 4


def test_version_2_still_sets_aside_a_point_that_is_at_fault(journal, influx):
    with StandIn(influx, 2) as server, closing(Influx(server.url)) as client:
        client.write([f"alarms,plant=works,alarm=x,event=raised priority=1 {MICROSECONDS}000"])
        journal.conclude([AlarmEvent(NOON, "x", "", "raised", "low", "The field is a number already.")], b"", 0, 0)
        (forwarder := Forwarder(journal, client, "works")).forward()
    assert (forwarder.refused, forwarder.backlog()) == (1, 0)
