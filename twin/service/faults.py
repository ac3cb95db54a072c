"""The alarm conditions of the service's connections: MQTT, InfluxDB and the notification routes.

``since`` is the time from which a past loss or rejection still keeps its alarm active.
"""

from __future__ import annotations

from connectors.influx.forwarder import Forwarder
from connectors.journal.notice_outbox import Outbox
from connectors.journal.store import Journal
from connectors.mqtt.client import Broker
from connectors.records import Rejection
from twin.alarms.board import ROUTE_FAILED
from twin.processes.contract import Condition
from twin.service.publisher import Publisher

# Rejected messages raise an alarm if they are spread over more than this many seconds,
MAX_REJECTION_SPAN = 5.0
# or if there are more of them than this. Both values are assumptions.
MAX_REJECTIONS = 100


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
        Condition.fault("mqtt_limited", "low", broker.limitation_warning),
    ]


def of_forwarding(forwarder: Forwarder, since: float) -> list[Condition]:
    fault = forwarder.fault
    last = forwarder.last_refusal
    refusal = None
    if last and last.time > since:
        refusal = f"InfluxDB has permanently refused some points: {last.reason}. See /api/v1/rejections."
    return [
        Condition("influx_down", "low", 1 if fault else -1, fault or ""),
        Condition.fault("points_refused", "low", refusal),
    ]


def of_route(route: str, outbox: Outbox) -> Condition:
    """After a restart, the condition is unknown until the first waiting notification has been tried."""
    fault = outbox.fault
    waiting = outbox.backlog()
    excess: int | None = -1
    if fault:
        excess = 1
    elif waiting and not outbox.sent:
        excess = None
    message = f"{fault} The twin keeps trying; {waiting} waiting. Until then, pass alarms on by other means."
    return Condition(f"{ROUTE_FAILED}/{route}", "medium", excess, message)


def recurring_rejections(journal: Journal, since: float) -> str | None:
    """The alarm message, if any. One stray message, or the retained ones at start-up, raise no alarm."""
    count, span, last = journal.rejected_messages(since)
    if last is None or (span <= MAX_REJECTION_SPAN and count <= MAX_REJECTIONS):
        return None
    return f"Messages keep being rejected, most recently on {last.topic!r}: {last.reason}. See /api/v1/rejections."
