"""Publishes results and alarms to MQTT, as retained messages under ``twin/PLANT/``."""

from __future__ import annotations

import json
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from connectors.journal.event_outbox import UnpublishedAlarms
from connectors.journal.store import Journal
from connectors.mqtt.client import Broker
from connectors.mqtt.sending import Delivery, wait_for
from connectors.records import AlarmEvent, as_json, iso
from twin.alarms.states import AlarmState
from twin.plant.schema import Plant
from twin.service.alarms import AlarmDesk
from twin.service.predictor import Snapshot
from twin.service.refusals import Refusals

log = logging.getLogger(__name__)

PATIENCE = 2.0  # seconds to wait for the broker's acknowledgements; later ones are handled by a later call
SILENCE = 60.0  # seconds without an acknowledgement after which a fault is reported
EVENTS_AT_ONCE = 1_000  # the most alarm events in one batch


def status_topic(plant: str) -> str:
    return f"twin/{plant}/status"


def _state_fields(alarm: AlarmState | None) -> dict[str, object]:
    if alarm is None:
        return {"state": "NORM", "active": False, "until": None}
    return {"state": alarm.state, "active": alarm.active, "until": alarm.until and iso(alarm.until)}


@dataclass(frozen=True)
class _Item:
    """Something to publish. ``row`` is the id of an alarm event that waits in the journal."""

    topic: str
    content: str | AlarmEvent
    lifetime: float | None = None  # seconds
    row: int | None = None


class Publisher:
    """Nothing counts as published until the broker has accepted it.

    No queue grows in memory during an outage or a refusal. Afterwards the broker gets the latest results, and every
    missed alarm event from the journal. Only one batch is in flight at a time.
    """

    def __init__(self, broker: Broker, journal: Journal, plant: Plant, lifetime: float, alarms: AlarmDesk) -> None:
        self._broker = broker
        self._plant = plant
        self._lifetime = lifetime
        self._alarms = alarms
        self._alarm_root = f"twin/{plant.name}/alarms/"
        self.unpublished = UnpublishedAlarms(journal)
        self._refusals = Refusals(broker.address)
        self._snapshot: Snapshot | None = None
        self._latest: dict[str, _Item] = {}  # by topic: what the broker should retain, and has yet to accept
        self._batch: list[tuple[_Item, Delivery]] = []
        self._batch_sent_at = 0.0  # on the monotonic clock
        self._reconnected = threading.Event()
        broker.on_connect = self._reconnected.set

    @property
    def fault(self) -> str | None:
        """Why messages do not get through although the broker is connected. Any thread may read it."""
        unanswered = any(not delivery.ended.is_set() for _, delivery in self._batch)
        if unanswered and time.monotonic() - self._batch_sent_at > SILENCE:
            return f"The MQTT broker at {self._broker.address} does not acknowledge the twin's messages. See its log."
        return self._refusals.fault

    def publish(self, snapshot: Snapshot) -> None:
        """Bring the broker up to date."""
        if not self._process_answers(0) or not self._broker.connected.is_set():
            return
        if self._reconnected.is_set():
            self._reconnected.clear()
            self._queue_after_reconnect()
        if snapshot is not self._snapshot:
            self._snapshot = snapshot
            self._latest |= {item.topic: item for item in self._results(snapshot)}
        items = self._allowed_items() + self._retries()
        self._batch_sent_at = time.monotonic()
        self._batch = self._send(items)
        self._process_answers(PATIENCE)

    def leave(self, snapshot: Snapshot) -> None:
        """Publish the final results and "offline", because a clean disconnect does not trigger the last will."""
        items = [*self._results(snapshot), _Item(status_topic(self._plant.name), "offline")]
        items.sort(key=lambda item: item.topic in self._refusals)  # last, as they may end the connection
        wait_for([delivery for _, delivery in self._send(items)], 2 * PATIENCE)

    def _queue_after_reconnect(self) -> None:
        """Publish everything again, because a restarted broker may have lost its retained messages."""
        self._snapshot = None
        items = [_Item(status_topic(self._plant.name), "online")]
        items += [self._alarm_item(None, event) for event in self._alarms.last_events()]
        self._latest |= {item.topic: item for item in items}

    def _allowed_items(self) -> list[_Item]:
        """The pending messages on topics that the broker has not refused."""
        refused_alarms = [alarm for topic in self._refusals.topics if (alarm := self._alarm_on(topic))]
        events = [self._alarm_item(*row) for row in self.unpublished.oldest(EVENTS_AT_ONCE, refused_alarms)]
        for event in events:  # the journal's events end with the same or a newer one
            self._latest.pop(event.topic, None)
        return [item for item in self._latest.values() if item.topic not in self._refusals] + events

    def _retries(self) -> list[_Item]:
        """One message for each refused topic, when their time has come."""
        items = []
        for topic in self._refusals.due():
            if item := self._oldest_event_on(topic) or self._latest.get(topic):
                items.append(item)
            else:
                self._refusals.forget(topic)
        return items

    def _oldest_event_on(self, topic: str) -> _Item | None:
        """The next unpublished event on an alarm's topic. Events older than the journal's retention are dropped."""
        alarm = self._alarm_on(topic)
        if not alarm:
            return None
        count = self.unpublished.give_up(alarm, time.time() - self._plant.journal.retention)
        if count:
            log.warning("%d events of %s have outlived the journal's retention, and stay unpublished.", count, alarm)
            for event in self._alarms.last_events():
                if event.alarm == alarm:  # it may still be active
                    self._latest[topic] = self._alarm_item(None, event)
        row = self.unpublished.next_of(alarm)
        if not row:
            return None
        self._latest.pop(topic, None)
        return self._alarm_item(*row)

    def _send(self, items: list[_Item]) -> list[tuple[_Item, Delivery]]:
        """Each event is sent with its alarm's current state, so that the retained message is right even if old."""
        states = {state.alarm: state for state in self._alarms.states()}
        batch = []
        for item in items:
            payload = item.content
            if isinstance(payload, AlarmEvent):
                payload = json.dumps(as_json(payload) | _state_fields(states.get(payload.alarm)))
            batch.append((item, self._broker.publish(item.topic, payload, retain=True, expiry=item.lifetime)))
        return batch

    def _process_answers(self, timeout: float) -> bool:
        """Remove what the broker has accepted from the pending messages. False while the batch is still in flight."""
        if not wait_for([delivery for _, delivery in self._batch], timeout):
            return False
        failed: set[str] = set()  # topics; later messages on them must be sent again, to keep the order
        last_rows: dict[str, int] = {}
        for item, delivery in self._batch:
            if item.topic in failed:
                continue
            self._refusals.note(delivery)
            if not delivery.accepted:
                failed.add(item.topic)
            elif item.row is None:
                self._latest.pop(item.topic, None)
            else:
                last_rows[self._alarm_on(item.topic)] = item.row
        self.unpublished.remove(last_rows)
        self._batch = []
        return True

    def _alarm_item(self, row: int | None, event: AlarmEvent) -> _Item:
        return _Item(self._alarm_root + event.alarm, event, row=row)

    def _alarm_on(self, topic: str) -> str:
        """The alarm that has this topic, or nothing."""
        return topic.removeprefix(self._alarm_root) if topic.startswith(self._alarm_root) else ""

    def _results(self, snapshot: Snapshot) -> Iterator[_Item]:
        if snapshot.time is None:
            return
        until = {"valid_until": iso(snapshot.time + self._lifetime)}
        for topic, fields in self._result_fields(snapshot):
            yield _Item(f"twin/{self._plant.name}/{topic}", json.dumps(fields | until), self._lifetime)

    def _result_fields(self, snapshot: Snapshot) -> Iterator[tuple[str, dict[str, object]]]:
        for estimate in snapshot.estimates:
            yield f"estimates/{estimate.process}/{estimate.quantity}", as_json(estimate)
        for signal in self._plant.forecast_signals:
            rows = [as_json(forecast) for forecast in snapshot.forecasts if forecast.signal == signal]
            yield f"forecasts/{signal}", {"unit": self._plant.signals[signal].unit, "forecasts": rows}
        for health in snapshot.sensors:
            yield f"sensors/{health.signal}", as_json(health)
