"""Results and alarms, retained under ``twin/PLANT/``."""

from __future__ import annotations

import json
import threading
from collections.abc import Iterator, Sequence

from connectors.journal import Journal
from connectors.mqtt import Broker
from connectors.records import AlarmEvent, as_json, iso
from twin.alarms.states import AlarmState
from twin.plant.schema import Plant
from twin.service.alarms import AlarmDesk
from twin.service.predictor import Snapshot

READER = "mqtt"
PATIENCE = 2.0  # seconds to wait for the broker's acknowledgement


def status_topic(plant: str) -> str:
    return f"twin/{plant}/status"


def _standing(alarm: AlarmState | None) -> dict[str, object]:
    if alarm is None:
        return {"state": "NORM", "active": False, "until": None}
    return {"state": alarm.state, "active": alarm.active, "until": alarm.until and iso(alarm.until)}


class Publisher:
    """Nothing piles up during an outage: afterwards the broker gets the latest results and every missed alarm."""

    def __init__(self, broker: Broker, journal: Journal, plant: Plant, lifetime: float, alarms: AlarmDesk) -> None:
        self._alarms = alarms
        self._broker, self._journal, self._plant, self._lifetime = broker, journal, plant, lifetime
        self._sent: Snapshot | None = None
        self._reconnected = threading.Event()
        broker.on_connect = self._reconnected.set

    def publish(self, snapshot: Snapshot) -> None:
        """Bring the broker up to date."""
        if not self._broker.connected.is_set():
            return
        if greeting := self._reconnected.is_set():  # a restarted broker may have lost what was retained
            self._reconnected.clear()
            self._broker.publish(status_topic(self._plant.name), "online", retain=True)
        if greeting or snapshot is not self._sent:
            self._sent = snapshot
            self._send_results(snapshot)
        missed = self._journal.after(AlarmEvent, self._journal.cursor(READER, AlarmEvent), 1_000)
        events = [event for _, event in missed]
        if missed and self._send_alarms(events):
            self._journal.advance(READER, AlarmEvent, missed[-1][0])
        if greeting:
            self._send_alarms([event for event in self._alarms.last_events() if event not in events])

    def leave(self, snapshot: Snapshot) -> None:
        """A clean disconnect does not trigger the last will, so say it here."""
        if self._broker.connected.is_set():
            self._send_results(snapshot)
            farewell = self._broker.publish(status_topic(self._plant.name), "offline", retain=True)
            self._broker.deliver([farewell], PATIENCE)

    def _results(self, snapshot: Snapshot) -> Iterator[tuple[str, dict[str, object]]]:
        for estimate in snapshot.estimates:
            yield f"estimates/{estimate.process}/{estimate.quantity}", as_json(estimate)
        for signal in self._plant.forecast_signals:
            rows = [as_json(forecast) for forecast in snapshot.forecasts if forecast.signal == signal]
            yield f"forecasts/{signal}", {"unit": self._plant.signals[signal].unit, "forecasts": rows}
        for health in snapshot.sensors:
            yield f"sensors/{health.signal}", as_json(health)

    def _send_results(self, snapshot: Snapshot) -> None:
        if snapshot.time is not None:
            until = {"valid_until": iso(snapshot.time + self._lifetime)}
            self._send([(topic, fields | until) for topic, fields in self._results(snapshot)], self._lifetime)

    def _send_alarms(self, events: Sequence[AlarmEvent]) -> bool:
        """Each goes with its alarm's present state, so that whichever is retained tells the truth."""
        states = {state.alarm: state for state in self._alarms.states()}
        return self._send([(f"alarms/{e.alarm}", as_json(e) | _standing(states.get(e.alarm))) for e in events], None)

    def _send(self, messages: Sequence[tuple[str, dict[str, object]]], lifetime: float | None) -> bool:
        root = f"twin/{self._plant.name}"
        sent = [
            self._broker.publish(f"{root}/{topic}", json.dumps(fields), True, lifetime) for topic, fields in messages
        ]
        return self._broker.deliver(sent, PATIENCE)
