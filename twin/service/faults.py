"""The conditions behind the alarms on the service's connections."""

from __future__ import annotations

from connectors.influx.forwarder import Forwarder
from connectors.journal.notice_outbox import Outbox
from connectors.journal.store import Journal
from connectors.mqtt.client import Broker
from connectors.records import Rejection
from twin.alarms.board import ROUTE_FAILED
from twin.processes.contract import Condition
from twin.service.publisher import Publisher

SPELL, HEAP = 5.0, 100  # rejections keep coming if they span more seconds, or are more, than this


def of_intake(broker: Broker, journal: Journal, flood: Rejection | None, since: float) -> list[Condition]:
    fault = broker.fault
    return [
        Condition("mqtt_down", "high", 1 if fault else -1, fault or ""),
        Condition.fault("rate_exceeded", "medium", f"{flood.reason}." if flood and flood.time > since else None),
        Condition.fault("messages_rejected", "low", recurring_rejections(journal, since)),
    ]


def of_publishing(broker: Broker, publisher: Publisher) -> list[Condition]:
    return [
        Condition.fault("publish_refused", "medium", publisher.fault),
        Condition.fault("mqtt_limited", "low", broker.shortcoming),
    ]


def of_forwarding(forwarder: Forwarder, since: float) -> list[Condition]:
    fault, last, refusal = forwarder.fault, forwarder.last_refusal, None
    if last and last.time > since:
        refusal = f"InfluxDB refuses points for good, and will lack them: {last.reason}. See /api/v1/rejections."
    return [
        Condition("influx_down", "low", 1 if fault else -1, fault or ""),
        Condition.fault("points_refused", "low", refusal),
    ]


def of_route(route: str, outbox: Outbox) -> Condition:
    """After a restart nobody knows until the first waiting notice has been tried."""
    fault, waiting = outbox.fault, outbox.backlog()
    excess = 1 if fault else None if waiting and not outbox.sent else -1
    message = f"{fault} The twin keeps trying; {waiting} waiting. Until then, pass alarms on by other means."
    return Condition(f"{ROUTE_FAILED}/{route}", "medium", excess, message)


def recurring_rejections(journal: Journal, since: float) -> str | None:
    """One stray message, or the retained ones at a start, are no reason to call an operator."""
    count, span, last = journal.rejected_messages(since)
    if last is None or (span <= SPELL and count <= HEAP):
        return None
    return f"Messages keep being set aside, the last on {last.topic!r}: {last.reason}. See /api/v1/rejections."
