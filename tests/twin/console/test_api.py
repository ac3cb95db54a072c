import ssl
import urllib.request

import pytest
import trustme
from fastapi import Request

from connectors.errors import InputError
from tests.plants import HOUR, START, stream
from tests.servers import twin
from tests.twin.console.rig import WORKS, console
from twin.cli.run import running
from twin.console.accounts import Accounts
from twin.console.guard import Gate
from twin.console.sessions import SIGNED_IN_FOR, Sessions
from twin.presentation.numbers import chance
from twin.service.service import Settings

ANNA, BEN = ("anna", "correct horse"), ("ben", "battery staple")
SAMPLE = {"signal": "b_grab", "value": 0.38, "time": "2026-01-01T01:30"}


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    with console(tmp_path_factory.mktemp("works")) as started:
        started.feed(stream(0, 1.1))
        yield started


def test_the_overview_answers_in_words_and_the_api_describes_itself(works):
    (answer,) = works.get("overview")["answers"]
    assert (answer["question"], answer["verdict"]) == ("Is disinfection met?", "yes")
    assert {"/api/v1/history", "/api/v1/samples", "/api/v1/alarms/{command}"} <= works.get("openapi.json")[
        "paths"
    ].keys()


@pytest.mark.parametrize(
    ("probability", "said"), [(0.899, "89 %"), (0.9, "90 %"), (0.999, "over 99 %"), (0, "under 1 %")]
)
def test_a_probability_is_never_rounded_up_to_the_wanted_one(probability, said):
    assert chance(probability, 0.9) == said


@pytest.mark.parametrize(
    ("route", "body", "status", "words"),
    [
        ("samples", SAMPLE | {"signal": "b"}, 400, "not a lab sample"),
        ("samples", SAMPLE | {"time": "2026-01-01T03:00"}, 400, "future"),
        ("samples", SAMPLE | {"time": "2025-12-01T03:00"}, 400, "older than 24 h"),
        ("samples", SAMPLE | {"time": "2025-10-26T02:30"}, 400, "clocks changed"),
        ("samples", SAMPLE | {"time": "noon"}, 400, "not a time"),
        ("samples", SAMPLE | {"value": -1}, 422, "value"),
        ("samples", SAMPLE | {"value": float("nan")}, 422, "value"),
        ("samples", SAMPLE | {"note": "x" * 20_000}, 413, "at most"),
        ("samples", SAMPLE | {"note": "\ud800"}, 422, "note"),
        ("maintenance", {"signal": "b_grab", "minutes": 5}, 400, "not a sensor"),
        ("alarms/acknowledge", {"alarm": "nothing"}, 400, "nothing"),
        ("alarms/delete", {"alarm": "nothing"}, 422, "command"),
    ],
)
def test_a_wrong_entry_is_explained_and_not_stored(works, route, body, status, words):
    answer = works.call(route, body)
    assert (answer[0], words in answer[1]["detail"]) == (status, True), answer
    assert works.get("actions") == []


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (None, {"Origin": "https://elsewhere.example"}, 403),
        (None, {"Sec_Fetch_Site": "same-site"}, 403),
        (None, {"Host": "elsewhere.example"}, 403),
        (None, {"X_Forwarded_For": "192.0.2.1"}, 403),
        (SAMPLE, {"Origin": "null"}, 403),
        (SAMPLE, {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
        (SAMPLE, {"Content_Type": "text/plain"}, 415),
    ],
)
def test_another_site_can_neither_read_nor_act(works, body, headers, status):
    for route in ["samples"] if body else ["status", "session", "/metrics"]:
        answer = works.call(route, body, **headers)
        assert (answer[0], answer[2]["Access-Control-Allow-Origin"]) == (status, None)
    assert works.get("actions") == []


def test_a_link_from_elsewhere_opens_the_page_which_cannot_be_framed(works):
    status, _, headers = works.call("/", Sec_Fetch_Site="cross-site")
    assert (status, "frame-ancestors 'none'" in headers["Content-Security-Policy"]) == (200, True)


def test_entries_reach_the_twin_and_the_record(tmp_path, monkeypatch):
    with console(tmp_path) as works:
        works.feed(stream(0, 1.1))
        assert works.call("samples", SAMPLE, X_Twin_Name="Zo%C3%AB")[0] == 200
        assert works.call("samples", SAMPLE | {"value": 0.5})[0] == 400
        works.feed(stream(1.1, 1.25))
        assert works.get("sensors")[3]["offset"]["q50"] == pytest.approx(1 / 1.25**4 - 0.38, abs=0.005)
        assert works.call("maintenance", {"signal": "a", "minutes": 30, "note": "New membrane"})[0] == 200
        works.feed(stream(1.25, 1.4))
        sensors = {sensor["signal"]: sensor for sensor in works.get("sensors")}
        assert (sensors["a"]["status"], sensors["b"]["status"]) == ("function_check", "normal")
        assert [(action["by"], action["target"], action["detail"]) for action in works.get("actions")] == [
            ("Zoë (not signed in)", "b_grab", "0.38 mg/L, taken at 2026-01-01T00:30:00+00:00"),
            ("someone at the twin's machine", "a", "For 30 min. New membrane"),
        ]
        (fault,) = works.get("history?series=reading/a")["faults"]
        assert (fault["check"], fault["start"]) == ("maintenance", "2026-01-01T01:20:00+00:00")
        monkeypatch.setattr(works.service, "health_problem", lambda: "The twin has stopped ticking.")
        assert {sensor["status"] for sensor in works.get("sensors")} == {None}


def test_viewing_and_operating_are_separate_rights(tmp_path, caplog):
    (plant := tmp_path / "plant.toml").write_text(WORKS)
    assert twin("user", "add", plant, "anna", "--operator", input=f"{ANNA[1]}\n").returncode == 0
    (accounts := Accounts(tmp_path / "twin-data")).put(BEN[0], "view", BEN[1])
    with console(tmp_path / "twin-data") as works:
        works.feed(stream(0, 1.1))
        routes = [path for path in works.get("openapi.json")["paths"] if "/api/" in path and "sign" not in path]
        for route in (route.replace("{command}", "shelve") for route in routes if not route.endswith("session")):
            assert 401 in (works.call(route)[0], works.call(route, {})[0]), route
        assert [works.call("/metrics", account=who)[0] for who in (None, ("ben", "guess"), BEN)] == [401, 401, 200]
        assert (works.call("/healthz")[0], works.get("session")) == (200, None)
        assert [works.call("samples", SAMPLE, who)[0] for who in (BEN, ANNA)] == [403, 200]
        assert works.call("actions", account=BEN)[1][0]["by"] == "anna"

        assert ANNA[1] not in str(works.call("sign-in", {"password": ANNA[1]})[1])
        cookie = works.call("sign-in", {"name": "ben", "password": BEN[1]})[2]["Set-Cookie"]
        assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
        cookie = cookie.split(";")[0]
        other = works.call("sign-in", {"name": "ben", "password": BEN[1]})[2]["Set-Cookie"].split(";")[0]
        assert [works.call("status", Cookie=each)[0] for each in (cookie, other, cookie[:-1])] == [200, 200, 401]
        mapped = works.call("sign-in", {"name": "ben", "password": BEN[1]}, Host="localhost:1")[2]["Set-Cookie"]
        assert mapped.split("=")[0] != cookie.split("=")[0]  # or two containers on one host would share it
        works.call("sign-out", {}, Cookie=other)
        assert [works.call("status", Cookie=each)[0] for each in (cookie, other)] == [200, 401]
        accounts.put(BEN[0], "view", "another password")
        assert (works.call("status", Cookie=cookie)[0], works.call("status", account=BEN)[0]) == (401, 401)
        assert ANNA[1] not in caplog.text + accounts.path.read_text()
        accounts.path.write_text("")
        status, answer, _ = works.call("status", account=ANNA)
        assert (status, str(tmp_path) in answer["detail"]) == (503, False)


def test_beyond_loopback_the_loss_of_all_accounts_lets_nobody_in(tmp_path):
    request = Request({"type": "http", "headers": [(b"host", b"localhost")]})
    assert Gate(Accounts(tmp_path), loopback=True).identify(request).right == "operate"
    assert Gate(Accounts(tmp_path), loopback=False).identify(request) is None


def test_a_session_outlives_a_restart_until_it_is_ended_or_expires(tmp_path):
    (accounts := Accounts(tmp_path)).put("anna", "operate", ANNA[1])
    kept, ended = (Sessions(accounts).begin("anna", START) for _ in range(2))
    Sessions(accounts).end(ended)
    restarted = Sessions(accounts)
    assert restarted.holder(kept, START + SIGNED_IN_FOR - HOUR).right == "operate"
    assert (restarted.holder(kept, START + SIGNED_IN_FOR + HOUR), restarted.holder(ended, START)) == (None, None)
    assert kept not in (tmp_path / "sessions.json").read_text()


def test_signing_in_and_out_work_while_nothing_can_be_written(tmp_path):
    (accounts := Accounts(tmp_path)).put("anna", "operate", ANNA[1])
    ended = (sessions := Sessions(accounts)).begin("anna", START)
    (tmp_path / "sessions.new").mkdir()
    sessions.end(ended)
    assert sessions.holder(sessions.begin("anna", START), START).name == "anna"
    assert Sessions(accounts).holder(ended, START) is None


def test_accounts_survive_an_editor_and_a_misspelt_key_does_not_open_the_twin(tmp_path):
    (accounts := Accounts(tmp_path)).put("anna", "operate", ANNA[1])
    text = accounts.path.read_text()
    accounts.path.write_text(text, "utf-8-sig", newline="\r\n")
    assert accounts.by_password(*ANNA).right == "operate"
    accounts.path.write_text(text.replace('"users"', '"Users"'))
    with pytest.raises(InputError, match="damaged at users"):
        accounts.users()


def test_beyond_loopback_it_does_not_start_without_accounts(tmp_path, monkeypatch):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("It would have listened."))
    with pytest.raises(InputError, match="twin user add"), running([(None, Settings(tmp_path))], "0.0.0.0", 0):
        pass


def test_it_serves_tls_with_a_certificate(tmp_path, monkeypatch):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    authority.configure_trust(trusting)
    monkeypatch.setenv("TWIN_HTTP_CERT_FILE", str(tmp_path / "server.pem"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trusting))
    with console(tmp_path) as works, opener.open(f"{works.address}healthz") as response:
        assert (works.address[:6], response.read()) == ("https:", b"ok\n")
