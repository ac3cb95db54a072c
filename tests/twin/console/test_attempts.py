"""Failed sign-ins. The twin takes X-Forwarded-For from a proxy on its own machine, which these tests stand in for."""

import asyncio
import base64
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.servers import eventually
from tests.twin.console.rig import console
from twin.console import attempts
from twin.console.accounts import Accounts
from twin.console.attempts import Attempts

ANNA = ("anna", "correct horse")
GUESS = "a wrong guess"


@pytest.fixture
def works(tmp_path):
    Accounts(tmp_path).put(ANNA[0], "operate", ANNA[1])
    with console(tmp_path) as started:
        yield started


def failures(caplog):
    return [record.getMessage() for record in caplog.records if record.name == attempts.__name__]


def sign_in(works, name, password, **headers):
    return works.call("sign-in", {"name": name, "password": password}, **headers)


def test_every_way_in_logs_its_failures_as_text_and_without_the_secret(works, caplog, monkeypatch):
    monkeypatch.setattr(attempts, "PAUSES", (0,))
    monkeypatch.setattr(works.service, "health_problem", lambda: "The twin is ill.")
    assert sign_in(works, "anna\n%s \x1b[2J\ud800" + "x" * 999, GUESS)[0] == 403
    assert works.call("status", account=("anna", GUESS))[0] == 401
    assert works.call("session", account=("nobody", GUESS))[1] is None
    assert works.call("/healthz", account=("anna", GUESS))[1] == "not ok\n"
    assert works.call("status", Authorization=f"Basic {base64.b64encode(GUESS.encode()).decode()}")[0] == 401
    assert works.call("status", Authorization=f"Bearer {GUESS}")[0] == 401
    for _ in range(3):  # a screen whose session has ended goes on asking
        assert works.call("status", Host="localhost", Cookie="twin=guess")[0] == 401
    assert (works.call("status")[0], works.call("status", account=ANNA)[0]) == (401, 200)

    names = ["'anna\\n%s \\x1b[2J\\ud800" + "x" * 51 + "'", "'anna'", "'nobody'", "'anna'"]
    reasons = [f"wrong name or password for {name}" for name in names] + 3 * ["unknown or expired token"]
    assert failures(caplog) == [
        f"Failed sign-in from '127.0.0.1' (failure {number}): {reason}." for number, reason in enumerate(reasons, 1)
    ]
    assert "guess" not in caplog.text


def test_guesses_are_slowed_down_and_the_operator_at_the_same_address_still_gets_in(works):
    assert works.call("status", account=ANNA)[0] == 200
    began = time.monotonic()
    assert [sign_in(works, "anna", GUESS)[0] for _ in range(5)] == 5 * [403]
    assert works.call("status", account=ANNA)[0] == 200
    assert time.monotonic() - began >= 0.5 + 1 + 2  # the pauses after the third, fourth and fifth failure


@pytest.mark.slow
def test_many_guesses_at_once_hold_up_neither_sessions_nor_other_addresses(works, caplog):
    cookie = sign_in(works, *ANNA)[2]["Set-Cookie"].split(";")[0]
    with ThreadPoolExecutor(60) as pool:  # more than the server has threads
        guesses = [pool.submit(sign_in, works, "anna", f"{GUESS} {number}") for number in range(60)]
        eventually(lambda: len(failures(caplog)) >= 3)
        others = [
            works.call("/healthz"),
            works.call("status", Cookie=cookie),
            works.call("status", account=ANNA, X_Forwarded_For="192.0.2.7"),
        ]
        still_waiting = sum(not guess.done() for guess in guesses)
    assert ([status for status, *_ in others], still_waiting > 40) == ([200, 200, 200], True)
    answers = [(guess.result()[0], guess.result()[2]["Retry-After"]) for guess in guesses]
    assert set(answers) == {(403, None), (429, "6")}
    assert answers.count((403, None)) == len(failures(caplog)) <= 7  # at 0, 0, 0, 0.5, 1.5, 3.5 and 5.5 s
    assert sign_in(works, *ANNA)[0] == 200


def refuse(tmp_path, addresses):
    async def each_in_turn():
        for number, address in enumerate(addresses):
            await door.refuse_token(address, f"token {number}")

    door = Attempts(Accounts(tmp_path))
    asyncio.run(each_in_turn())


def counts(caplog):
    return [record.args[1] for record in caplog.records]


def test_only_so_many_addresses_are_remembered(tmp_path, caplog):
    others = [f"10.0.{number // 256}.{number % 256}" for number in range(attempts.MOST_ADDRESSES)]
    refuse(tmp_path, ["192.0.2.1", *others, others[0], "192.0.2.1"])
    assert counts(caplog)[-2:] == [2, 1]


def test_an_ipv6_network_counts_as_one_address(tmp_path, caplog):
    refuse(tmp_path, ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1", "::ffff:192.0.2.1", "::ffff:192.0.2.2"])
    assert counts(caplog) == [1, 2, 1, 1, 1]


def test_failures_are_forgiven_after_a_quiet_time(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(attempts, "FORGIVEN_AFTER", 0.0)
    refuse(tmp_path, 3 * ["192.0.2.1"])
    assert counts(caplog) == [1, 1, 1]
