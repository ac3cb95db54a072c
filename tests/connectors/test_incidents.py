"""Incident services, against a loopback stand-in. No request leaves this machine."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from uuid import uuid4

import pytest
import requests
from apprise.plugins.pagerduty import NotifyPagerDuty

from connectors.notifications.sender import Channel
from connectors.records import AlarmEvent
from tests.plants import PLANT
from twin.alarms import notices
from twin.alarms.board import Call
from twin.processes.plant_file import parse_plant

WORKS = parse_plant(f"{PLANT}\n[alarms.routes.pager]\n")
PAGERDUTY = "pagerduty://routingkey@apikey"
CAN_RESOLVE = "dedup" in NotifyPagerDuty.template_args  # apprise 2.0 cannot


class Service:
    """Keeps every request, and treats them as PagerDuty's Events API v2 does.

    A trigger opens an incident unless one with its dedup_key is open, and gets a new key if it has none. A resolve
    closes the incident with its key, and is accepted even if there is none.
    """

    def __init__(self):
        self.posts, self.open, self.opened = [], {}, 0

    def take(self, event):
        self.posts.append(event)
        key = event.get("dedup_key") or uuid4().hex
        if event.get("event_action") == "resolve":
            self.open.pop(key, None)
        elif event.get("event_action") == "trigger" and key not in self.open:
            self.open[key] = event["payload"]["summary"]
            self.opened += 1


@pytest.fixture
def service(monkeypatch):
    stand_in = Service()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            stand_in.take(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(202 if "pagerduty" in self.path else 200)
            self.end_headers()
            self.wfile.write(b'{"requestId": "1"}')

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    send = requests.Session.send

    def to_loopback(session, request, **options):
        request.url = f"http://127.0.0.1:{server.server_port}/{request.url.partition('://')[2]}"
        return send(session, request, **options | {"proxies": {}})

    monkeypatch.setattr(requests.Session, "send", to_loopback)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield stand_in
    server.shutdown()
    server.server_close()


@pytest.fixture
def tell(monkeypatch, service):
    """Each notice goes through a new channel, as after a restart."""

    def send(url, event, alarm="stale/a", since=1e9):
        monkeypatch.setenv("TWIN_NOTIFY_PAGER", url)
        message = f"{alarm} is {event}. Began at breakfast."
        call = Call("pager", AlarmEvent(since + 600 * (event != "raised"), alarm, "a", event, "high", message), since)
        assert Channel("pager").send(notices.of_alarm(call, WORKS)) is None

    return send


@pytest.mark.parametrize("opening", ["raised", "escalated"])
def test_a_clear_opens_nothing_and_resolves_the_incident_of_its_own_alarm_only(service, tell, opening):
    tell(PAGERDUTY, opening, "stale/a")
    tell(PAGERDUTY, opening, "stale/b")
    tell(PAGERDUTY, "cleared", "stale/a")
    assert service.opened == 2
    still_open = ["stale/a" in summary for summary in service.open.values()]
    assert still_open == ([False] if CAN_RESOLVE else [True, False])


def test_a_late_clear_leaves_the_incident_of_a_newer_alarm_open(service, tell):
    tell(PAGERDUTY, "raised", since=1e9 + 3_600)
    tell(PAGERDUTY, "cleared", since=1e9)
    assert len(service.open) == service.opened == 1


def test_a_key_in_the_url_does_not_merge_all_alarms_into_one_incident(service, tell):
    tell(f"{PAGERDUTY}?dedup=plant", "raised", "stale/a")
    tell(f"{PAGERDUTY}?dedup=plant", "raised", "stale/b")
    assert service.opened == 2


@pytest.mark.parametrize(
    ("url", "key", "action", "resolve"),
    [
        ("splunk://route@apikey", "entity_id", "message_type", "RECOVERY"),
        ("victorops://route@apikey/plant", "entity_id", "message_type", "RECOVERY"),
        *[
            ("pagertree://int_abcdefghijk", "id", "event_type", "resolve"),
            ("signl4://teamsecret", "X-S4-ExternalID", "X-S4-Status", "resolved"),
            ("ilert://integrationkey", "alertKey", "eventType", "RESOLVE"),
        ]
        * CAN_RESOLVE,
    ],
)
def test_other_services_resolve_by_the_key_of_the_alarm(service, tell, url, key, action, resolve):
    tell(url, "raised", "stale/a")
    tell(url, "raised", "stale/b")
    tell(url, "cleared", "stale/a")
    first, second, cleared = service.posts
    assert cleared[key] == first[key] != second[key]
    assert cleared[action] == resolve != first.get(action)


@pytest.mark.parametrize(
    "url", [f"{PAGERDUTY}?action=trigger", "opsgenie://apikey", "jira://apikey", f"spike://{'a' * 32}"]
)
def test_a_service_that_cannot_resolve_is_not_told_of_a_clear(service, tell, url):
    tell(url, "raised")
    tell(url, "cleared")
    assert len(service.posts) == 1


@pytest.mark.parametrize("url", [PAGERDUTY, "opsgenie://apikey"])
def test_each_test_of_a_route_reaches_the_service(service, monkeypatch, url):
    monkeypatch.setenv("TWIN_NOTIFY_PAGER", url)
    channel = Channel("pager")
    for now in (1e9, 1e9 + 60):
        assert channel.send(notices.of_test(WORKS, "pager", now)) is None
    assert (len(service.posts), service.opened) == (2, 2 if url == PAGERDUTY else 0)
