"""Laboratory results: entering, questioning, correcting and withdrawing them."""

import json
from contextlib import closing
from unittest.mock import patch

import pytest

from connectors.journal.store import Journal
from connectors.records import Action, Reading
from tests import lines
from tests.plants import HOUR, START, reading, stream
from tests.servers import eventually
from tests.twin.console.rig import WORKS, console
from twin.console import samples
from twin.console.accounts import Accounts

TAKEN = START + HOUR / 2
WHICH = {"signal": "b_grab", "time": "2026-01-01T01:30"}  # in Zurich
ASKING = {"ask_if_implausible": True}


@pytest.fixture
def works(tmp_path):
    """Electrode b reads 1 / 1.25**4 = 0.41 mg/L, and the plant's clock stands at one o'clock."""
    with console(tmp_path) as started:
        started.feed(stream(0, 1.1))
        yield started


def post(works, route, body, **headers):
    status, answer, _ = works.call(route, body, **headers)
    assert status == 200, answer
    return answer


def stored(works, signal):
    return [row for _, row in works.service.journal.after(Reading, 0) if row.signal == signal]


def listed(works):
    return [(result["value"], result["state"]) for result in works.get("samples")]


def charted(works, hours):
    return works.get(f"history?series=reading/b_grab&hours={hours}")["series"]["reading/b_grab"]["high"]


def test_a_result_is_corrected_twice_and_withdrawn_with_a_record_of_who_did_it(works):
    post(works, "samples", WHICH | {"value": 3.8}, X_Twin_Name="Anna")
    assert (charted(works, 24), charted(works, 240)) == ([3.8], [3.8])
    post(works, "corrections", WHICH | {"value": 0.83, "note": "Slipped point"}, X_Twin_Name="Ben")
    latest = {"signal": "b_grab", "time": works.get("samples")[-1]["time"]}
    post(works, "corrections", latest | {"value": 0.38}, X_Twin_Name="Cleo")
    assert listed(works) == [(3.8, "corrected"), (0.83, "corrected"), (0.38, "valid")]
    assert (charted(works, 24), charted(works, 240)) == ([0.38], [0.38])

    post(works, "withdrawals", {"signal": "b_grab", "time": "2026-01-01T00:30:00.002Z"}, X_Twin_Name="Dan")
    assert (listed(works)[-1], charted(works, 24), charted(works, 240)) == ((0.38, "withdrawn"), [], [])
    times = [TAKEN, TAKEN + 0.001, TAKEN + 0.002]
    assert [result.time for result in stored(works, "b_grab")] == times
    marks = stored(works, "b_grab/withdrawal")
    assert [(mark.value, int(mark.time - START) // 10) for mark in marks] == [(time, 360) for time in times]
    people = [(each["entered_by"].split()[0], each["withdrawn_by"].split()[0]) for each in works.get("samples")]
    assert people == [("Anna", "Ben"), ("Ben", "Cleo"), ("Cleo", "Dan")]
    assert [(each["by"].split()[0], each["action"], each["detail"]) for each in works.get("actions")[1::2]] == [
        ("Ben", "correct_sample", "From 3.8 to 0.83 mg/L, taken at 2026-01-01T00:30:00+00:00. Slipped point"),
        ("Dan", "withdraw_sample", "0.38 mg/L, taken at 2026-01-01T00:30:00.002000+00:00"),
    ]


def test_an_outdated_or_wrong_change_is_explained_and_stores_nothing(works):
    post(works, "samples", WHICH | {"value": 3.8})
    post(works, "corrections", WHICH | {"value": 0.38})
    for route, body, words in [
        ("corrections", WHICH | {"value": 0.5}, "replaced by 0.38, at 2026-01-01T00:30:00.001000+00:00"),
        ("withdrawals", WHICH, "replaced by 0.38"),
        ("samples", WHICH | {"value": 3.8}, "already has the value 0.38"),
        ("corrections", WHICH | {"time": "2026-01-01T01:30:00.001", "value": 1e6}, "impossibly high"),
        ("withdrawals", WHICH | {"time": "2026-01-01T01:31"}, "has no result at"),
        ("withdrawals", WHICH | {"time": "0001-01-01T00:00+05:00"}, "is not a time"),
        ("withdrawals", WHICH | {"signal": "b"}, "not a lab sample"),
    ]:
        status, answer, _ = works.call(route, body)
        assert (status, words in answer["detail"]) == (400, True), answer
    assert (listed(works), len(works.get("actions"))) == ([(3.8, "corrected"), (0.38, "valid")], 2)


def test_a_result_that_was_withdrawn_by_mistake_can_be_entered_again(works):
    post(works, "samples", WHICH | {"value": 0.38})
    post(works, "withdrawals", WHICH)
    assert "withdrawn already" in works.call("withdrawals", WHICH)[1]["detail"]
    post(works, "samples", WHICH | {"value": 0.38})
    post(works, "samples", WHICH | {"value": 0.38})  # a client that repeats itself adds no second result
    assert listed(works) == [(0.38, "withdrawn"), (0.38, "valid")]


def test_a_correction_that_fails_leaves_no_withdrawal(tmp_path):
    old = Reading(TAKEN, "b_grab", 3.8)
    action = Action(START, "anna", samples.CORRECT, "b_grab", "")
    with closing(Journal(tmp_path, "works")) as journal:
        journal.receive([old], (), START)
        with patch("connectors.journal.store._insert", side_effect=OSError), pytest.raises(OSError):
            samples.withdraw(journal, action, old, START + HOUR, Reading(TAKEN, "b_grab", 0.38))
        assert journal.latest(Reading, 9) == [old]


def test_withdrawals_of_one_moment_do_not_collide_nor_come_before_their_results(tmp_path):
    results = [Reading(START - 9, "x", 1), Reading(START - 8, "x", 2), Reading(START + 200, "x", 3)]
    with closing(Journal(tmp_path, "works")) as journal:
        journal.receive(results, (), START)
        for result in results:
            samples.withdraw(journal, Action(START, "anna", samples.WITHDRAW, "x", ""), result, START)
        assert [mark.time for mark in journal.latest(Reading, 3)] == [START, START + 0.001, START + 200.001]


def test_results_over_mqtt_may_be_below_a_limit_and_can_be_changed_by_operators_only(tmp_path, mosquitto, start_twin):
    def change(route, result, account="YW5uYTpjb3JyZWN0IGhvcnNl", **more):  # anna:correct horse
        body = json.dumps({"signal": result["signal"], "time": result["time"], **more}).encode()
        return twin.get(f"/api/v1/{route}", body, {"Content-Type": "application/json", **basic(account)})[0]

    def basic(account):
        return {"Authorization": f"Basic {account}"}

    def results():
        return json.loads(twin.get("/api/v1/samples", headers=basic(viewer))[1])

    viewer = "YmVuOmJhdHRlcnkgc3RhcGxl"  # ben:battery staple
    Accounts(tmp_path).put("anna", "operate", "correct horse")
    Accounts(tmp_path).put("ben", "view", "battery staple")
    (tmp_path / "plant.toml").write_text(WORKS)
    twin = start_twin("run", tmp_path / "plant.toml", "--mqtt", mosquitto.url, "--data", tmp_path).ready()
    with mosquitto.client() as client:
        for payload in ("250", "<0.1"):  # stamped on arrival, finer than a microsecond
            client.publish("works/b_grab", payload, 1).wait_for_publish()
        eventually(lambda: len(results()) == 2)
    wild, censored = results()
    assert (censored["value"], censored["quality"], censored["entered_by"]) == (0.05, "uncertain", None)
    assert [change("corrections", wild, viewer, value=1), change("withdrawals", wild, viewer)] == [403, 403]
    assert [change("corrections", wild, value=0.25), change("withdrawals", censored)] == [200, 200]
    assert [(each["value"], each["state"], each["withdrawn_by"]) for each in results()] == [
        (250, "corrected", "anna"),
        (0.05, "withdrawn", "anna"),
        (0.25, "valid", None),
    ]


def test_results_are_read_as_in_an_archive(works):
    given = ["<0.1", "≤ 0,2", ">2", "0,38", "0.38", 0]
    for minute, value in enumerate(given):
        post(works, "samples", {"signal": "b_grab", "time": f"2026-01-01T01:0{minute}", "value": value})
    assert [(result.value, result.quality) for result in stored(works, "b_grab")] == [
        *((value, "uncertain") for value in (0.05, 0.1, 2)),
        *((value, "good") for value in (0.38, 0.38, 0)),
    ]
    assert works.get("actions")[0]["detail"].startswith("<0.1 mg/L, taken at")
    for value in ("<", "<-1", "<0.1 ug/L", "1,234", "<1e999", "n.d.", None, [1]):
        status, answer, _ = works.call("samples", WHICH | {"value": value})
        assert (status, "such as 0.38 or <0.1" in answer["detail"]) == (422, True), value


def test_only_a_client_that_wants_it_is_asked_about_a_result_far_from_the_probe(works):
    assert post(works, "samples", WHICH | ASKING | {"value": 250}) == {
        "question": "Is 250 mg/L right? This result is unusually high:"
        " at the time of sampling the probe b read 0.41 mg/L."
    }
    assert "unusually low" in post(works, "samples", WHICH | ASKING | {"value": 0.13})["question"]  # under 0.41 / 3
    assert (listed(works), works.get("actions")) == ([], [])
    assert "Stored" in post(works, "samples", WHICH | {"value": 250})["message"]
    assert "question" in post(works, "corrections", WHICH | ASKING | {"value": 1.3})  # over 3 * 0.41
    assert "Corrected" in post(works, "corrections", WHICH | ASKING | {"value": 1.2})["message"]
    assert listed(works) == [(250, "corrected"), (1.2, "valid")]


def test_the_probe_counts_as_it_read_at_the_sampling_in_the_samples_unit_and_traces_raise_no_question(tmp_path):
    with console(tmp_path, WORKS.replace('b_grab.unit = "mg/L"', 'b_grab.unit = "ug/L"')) as works:
        works.feed(stream(0, 0.75, b=0.01) + stream(0.75, 1.1))
        assert "read 10 ug/L" in post(works, "samples", WHICH | ASKING | {"value": 410})["question"]
        assert "message" in post(works, "samples", WHICH | ASKING | {"value": 100})  # tenfold, but within 0.1 mg/L


def test_without_a_probe_a_result_is_set_against_the_estimate_or_else_the_valid_results_before_it(tmp_path):
    text = lines.edited('measures = "nh4", at = "tank_5", delay', 'measures = "tn", at = "effluent", delay')
    sensors = [each for each in lines.readings(0.25) if not each.signal.startswith("lab_")]
    with console(tmp_path, text) as works:
        works.feed(sensors)
        now = works.get("overview")["now"]
        total_nitrogen = {"signal": "lab_nh4", "time": now} | ASKING
        assert "the twin's present estimate" in post(works, "samples", total_nitrogen | {"value": 180})["question"]
        assert "message" in post(works, "samples", total_nitrogen | {"value": 18})  # the benchmark's effluent

        earlier = [Reading(lines.START + hour * HOUR, "lab_tkn", value) for hour, value in enumerate([50, 60, 54, 900])]
        works.service.journal.receive(earlier, (), 0)
        post(works, "withdrawals", {"signal": "lab_tkn", "time": works.get("samples")[-1]["time"]})
        influent = {"signal": "lab_tkn", "time": now} | ASKING
        assert "3 results before it is 54 mg/L" in post(works, "samples", influent | {"value": 5.4})["question"]
        assert "message" in post(works, "samples", influent | {"value": 70})
        assert listed(works)[-1] == (70, "waiting")


def test_a_composite_is_set_against_the_probes_mean(tmp_path):
    text = lines.edited('at = "tank_5", delay = "1 d"', 'at = "effluent", delay = "1 d", composite = "2 h"')
    with console(tmp_path, text) as works:
        works.feed([reading(hour, "nh4", value) for hour, value in [(0, 90), (1.5, 8), (2, 3.7), (3, 0.3)]])
        composite = {"signal": "lab_nh4", "time": "2026-01-01T03:00Z"} | ASKING
        assert "nh4 read 4 mg/L" in post(works, "samples", composite | {"value": 0.3})["question"]
