import logging
import socket
import sqlite3
import time
from contextlib import closing

import pytest
from click.testing import CliRunner

from connectors.errors import InputError, ServiceError
from connectors.journal import notice_outbox
from connectors.journal.notice_outbox import Outbox
from connectors.journal.store import Journal
from connectors.notifications.sender import Channel
from connectors.records import Action, AlarmEvent, Notice, Reading
from tests.plants import HOUR, PLANT, START, stream
from tests.receivers import SECRET, MailServer, Webhook
from tests.servers import eventually
from tests.twin.service.rig import latest, peek, stored
from twin.cli.notify import notify
from twin.processes.plant_file import parse_plant
from twin.service import predictor, service
from twin.service.service import Service, Settings

ROUTES = '[alarms.routes.mail]\n[alarms.routes.hook]\npriorities = ["medium"]\n'
STALE = "stale_input/b"
RAISED, CLEARED = f"Medium alarm at works: {STALE}", f"Cleared at works: {STALE}"


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(predictor, "TRANSIT", 0.05)
    monkeypatch.setattr(service, "POLL", 0.05)
    monkeypatch.setattr(notice_outbox, "LONGEST_WAIT", 0.2)
    monkeypatch.setattr(notice_outbox, "FIRST_WAIT", 0.1)
    monkeypatch.setattr(predictor.Engine, "due_jobs", lambda _: [])


@pytest.fixture
def mail(monkeypatch):
    (server := MailServer()).start()
    monkeypatch.setenv("TWIN_NOTIFY_MAIL", server.url)
    yield server
    server.stop()


@pytest.fixture
def hook(monkeypatch, tmp_path):
    (server := Webhook()).start()
    (tmp_path / "hook").write_text(server.url + "\n")
    monkeypatch.setenv("TWIN_NOTIFY_HOOK_FILE", str(tmp_path / "hook"))
    yield server
    server.stop()


def trial(folder, routes="", **settings):
    return Service(parse_plant(PLANT + routes), Settings(folder, clock="data", **settings))


def feed(twin, start, end, **changes):
    """Readings from hour ``start`` up to ``end``, and the ticks for them."""
    twin.journal.receive(stream(start, end, **changes), (), time.time())
    eventually(lambda: twin.stopping.is_set() or (twin.snapshot.time or 0) >= START + end * HOUR - 600)


def states(twin):
    return {state.alarm: state.state for state in twin.alarms.states()}


@pytest.mark.slow
def test_mail_and_webhook_get_each_notification_across_their_outage_and_a_kill(
    tmp_path, mail, hook, mosquitto, start_twin
):
    quick = 'alarms.on_delay = "0 s"\nalarms.off_delay = "0 s"\nschedule.tick = "1 s"\n'
    signals = 'signals.b = { unit = "mg/L", stale_after = "2 s" }\n'
    (tmp_path / "plant.toml").write_text(f'version = 1\nname = "works"\n{quick}{signals}{ROUTES}')
    arguments = "run", tmp_path / "plant.toml", "--mqtt", mosquitto.url, "--data", tmp_path
    mail.stop()
    hook.status = 503
    first = start_twin(*arguments).ready()
    failures = "SELECT message FROM alarms WHERE alarm LIKE 'notification_failed/%' ORDER BY alarm"
    eventually(lambda: len(peek(tmp_path, failures)) == 2)
    assert "status 503" in peek(tmp_path, failures)[0][0]
    shown = first.get("/metrics")[1]
    assert 'twin_notifications_waiting{route="mail"} 2.0' in shown
    first.kill()

    hook.status = 200
    second = start_twin(*arguments)
    eventually(lambda: hook.posts)

    def told(server):
        """Each route also hears of the other's failure."""
        return [subject for subject in server.subjects if STALE in subject]

    with mosquitto.client() as client:
        eventually(lambda: client.publish("works/b", "1", 1) and len(told(hook)) > 1)
    assert not mail.mails
    mail.start()
    eventually(lambda: len(told(mail)) > 1)
    assert second.stop() == 0
    assert told(mail)[:2] == told(hook)[:2] == [RAISED, CLEARED]
    assert "Medium alarm at works: notification_failed/mail" in hook.subjects
    assert "b has sent nothing yet" in mail.mails[0].get_content()
    kept = b"".join(path.read_bytes() for path in tmp_path.glob("journal.sqlite*")).decode(errors="replace")
    assert SECRET not in first.log() + second.log() + shown + kept


def test_an_alarm_escalates_unless_it_is_acknowledged(tmp_path, mail, hook):
    routes = ROUTES + 'after = "1 h"\n'
    with trial(tmp_path, routes, notify=True) as twin:
        feed(twin, 0, 0.5)
        feed(twin, 0.5, 1, a=None, b=None)
        twin.alarms.act("stale_input/a", "acknowledge", "ann")
        eventually(lambda: len(mail.mails) == 2)
    assert not hook.posts
    with trial(tmp_path, routes, notify=True) as twin:
        feed(twin, 1, 2.5, a=None, b=None)
        feed(twin, 2.5, 3)
        eventually(lambda: len(hook.posts) == 2 and len(mail.mails) == 4)
    assert hook.subjects == [f"Unacknowledged medium alarm at works: {STALE}", CLEARED]
    assert [(e.alarm, e.by) for e in stored(tmp_path, "works", AlarmEvent) if e.event == "escalated"] == [
        (STALE, "hook")
    ]


def test_a_route_that_hangs_delays_neither_another_nor_the_ticks(tmp_path, mail, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        monkeypatch.setenv("TWIN_NOTIFY_HOOK", f"json://127.0.0.1:{deaf.getsockname()[1]}/?rto=300")
        with trial(tmp_path, ROUTES, notify=True) as twin:
            feed(twin, 0, 1, b=None)
            with closing(deaf.accept()[0]), closing(deaf):
                feed(twin, 1, 2)
                eventually(lambda: mail.subjects == [RAISED, CLEARED])


def test_a_trial_notifies_nobody_and_needs_no_secret(tmp_path):
    with trial(tmp_path, ROUTES) as twin:
        feed(twin, 0, 1, b=None)
        assert states(twin) == {STALE: "UNACK"}
    assert peek(tmp_path, "SELECT * FROM outbox") == []


def test_a_shelf_shows_at_once_survives_a_restart_and_expires_by_the_data(tmp_path, mosquitto):
    def gauge(state):
        labels = {"alarm": STALE, "priority": "medium", "state": state}
        return twin.metrics.registry.get_sample_value("twin_alarm_state", labels)

    with mosquitto.client() as client, trial(tmp_path, mqtt=mosquitto.url) as twin:
        feed(twin, 0, 0.5)
        feed(twin, 0.5, 1, b=None)
        twin.alarms.act(STALE, "shelve", "ann", "new\nmembrane", HOUR)
        (shelved,) = twin.alarms.states()
        assert (shelved.state, shelved.by, shelved.note) == ("SHLVD", "ann", "new membrane")
        assert (shelved.until, gauge("SHLVD"), gauge("UNACK")) == (twin.snapshot.time + HOUR, 1, 0)
        eventually(lambda: (latest(client, f"twin/works/alarms/{STALE}") or {}).get("state") == "SHLVD")
    with trial(tmp_path) as twin:
        assert (twin.alarms.states(), gauge("SHLVD")) == ([shelved], 1)
        feed(twin, 1, 1.5, b=None)
        assert states(twin) == {STALE: "SHLVD"}
        feed(twin, 1.5, 3, b=None)
        assert states(twin) == {STALE: "UNACK"}
        assert "is 2 h old" in twin.alarms.states()[0].message
    assert [e.event for e in stored(tmp_path, "works", AlarmEvent)] == ["raised", "shelved", "unshelved", "raised"]
    (action,) = stored(tmp_path, "works", Action)
    assert action == Action(pytest.approx(time.time(), abs=HOUR), "ann", "shelve", STALE, "For 60 min. new membrane")


def test_a_refused_command_says_why_and_leaves_no_trace(tmp_path):
    with trial(tmp_path) as twin:
        feed(twin, 0, 1, b=None)
        for command, why in [
            (("nothing", "acknowledge", "ann"), "no alarm 'nothing'"),
            ((STALE, "unshelve", "ann"), "waiting to be acknowledged"),
            ((STALE, "acknowledge", " "), "your name"),
            *(((STALE, "shelve", "ann", "", span), "at most 24 h") for span in (None, -1, 25 * HOUR, float("nan"))),
        ]:
            with pytest.raises(InputError, match=why):
                twin.alarms.act(*command)
        assert states(twin) == {STALE: "UNACK"}
    assert stored(tmp_path, "works", Action) == []


def test_a_tick_is_stored_with_its_notifications_or_not_at_all(tmp_path, mail, hook, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patch, pytest.raises(ServiceError), trial(tmp_path, ROUTES, notify=True) as twin:
        patch.setattr(Outbox, "add", fail)
        feed(twin, 0, 1, b=None)
    assert stored(tmp_path, "works", AlarmEvent) == []
    with trial(tmp_path, ROUTES, notify=True):
        eventually(lambda: mail.subjects == hook.subjects == [RAISED])


def test_a_notice_that_the_server_will_never_take_holds_up_no_other(tmp_path, hook):
    with closing(Journal(tmp_path, "works")) as journal:
        box = Outbox(journal, "hook", Channel("hook"))
        for subject in ("refuse this", "2"):
            box.add(Notice(subject, "text", "info"))
        for _ in range(3):
            box.deliver()
        assert (hook.subjects, box.backlog(), box.dropped) == (["2"], 0, 1)


def test_the_outbox_is_bounded_and_keeps_the_newest_in_order(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(notice_outbox, "CAPACITY", 2)
    with closing(Journal(tmp_path, "works")) as journal:
        box = Outbox(journal, "hook", Channel("hook"))
        for subject in "123":
            box.add(Notice(subject, "text", "info"))
        hook.stop()
        assert (box.deliver(), box.backlog()) == (False, 2)
        monkeypatch.setattr(notice_outbox, "LIFETIME", -1)
        assert (box.deliver(), box.backlog()) == (False, 1)
        hook.start()
        assert (box.deliver(), box.deliver(), box.fault) == (True, False, None)
    assert (hook.subjects, box.dropped) == (["3"], 2)


def test_text_stays_text(mail, monkeypatch):
    notice = Notice("Zürich\r\nBcc: x@example.org", "<b>5 °C</b> @everyone\n.\nend", "info")
    assert Channel("mail").send(notice) is None
    monkeypatch.setenv("TWIN_NOTIFY_MAIL", mail.url + "&format=html")
    assert Channel("mail").send(notice) is None
    plain, rich = mail.mails
    assert (plain["Subject"], plain["Bcc"]) == ("Zürich Bcc: x@example.org", None)
    assert plain.get_content_type() == "text/plain"
    assert plain.get_content().splitlines() == ["<b>5 °C</b> @\u2060everyone", ".", "end"]
    assert "&lt;b&gt;" in rich.get_body(["html"]).get_content()


def test_one_command_tests_every_route(tmp_path, mail, hook, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    logging.getLogger("mail.log").setLevel(logging.ERROR)  # the test's own server
    (path := tmp_path / "plant.toml").write_text(PLANT + ROUTES)
    assert CliRunner().invoke(notify, [str(path)]).exit_code == 0
    assert mail.subjects == hook.subjects == ["Test from works"]
    hook.status = 403
    monkeypatch.setenv("TWIN_NOTIFY_MAIL", mail.url.replace(SECRET, f"wrong{SECRET}"))
    result = CliRunner().invoke(notify, [str(path)])
    assert (result.exit_code, result.output.count("FAILED")) == (1, 2)
    assert "status 403" in result.output and SECRET not in result.output + caplog.text


@pytest.mark.parametrize(
    ("name", "value"),
    [("X", ""), ("X", f"nothing://{SECRET}"), ("X", f"json://a/{SECRET} json://b/"), ("X_FILE", f"json://a/{SECRET}")],
)
def test_a_bad_url_names_its_variable_and_not_itself(name, value, monkeypatch):
    monkeypatch.setenv(f"TWIN_NOTIFY_{name}", value)
    with pytest.raises(InputError, match=f"TWIN_NOTIFY_{name}") as refusal:
        Channel("x")
    assert SECRET not in str(refusal.value)


def test_the_plant_file_takes_no_url():
    with pytest.raises(InputError, match="is a secret") as refusal:
        parse_plant(f'{PLANT}{ROUTES}url = "json://a/{SECRET}"')
    assert SECRET not in str(refusal.value)


def test_an_entry_that_contradicts_a_reading_stores_nothing(tmp_path):
    action, first = Action(9, "ann", "sample", "a", ""), Reading(1, "a", 0.5)
    with closing(Journal(tmp_path, "works")) as journal:
        journal.enter(action, [first])
        with pytest.raises(InputError, match=r"a already has the value 0\.5"):
            journal.enter(action, [Reading(2, "a", 1), Reading(1, "a", 0.6)])
        assert (journal.latest(Reading, 9), journal.latest(Action, 9)) == ([first], [action])
