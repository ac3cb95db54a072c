"""Results and alarms, retained under ``twin/PLANT/``."""

from __future__ import annotations

import json
import threading
from collections.abc import Sequence

from connectors.journal import Journal
from connectors.mqtt import Broker
from connectors.records import AlarmEvent, Estimate, as_json, iso

READER = "mqtt"
PATIENCE = 2.0  # seconds to wait for the broker's acknowledgement


def status_topic(plant: str) -> str:
    return f"twin/{plant}/status"


class Publisher:
    """Nothing piles up during an outage: afterwards the broker gets the latest estimates and every missed alarm."""

    def __init__(self, broker: Broker, journal: Journal, plant: str, lifetime: float) -> None:
        self._broker, self._journal, self._plant, self._lifetime = broker, journal, plant, lifetime
        self._sent: Sequence[Estimate] = ()
        self._reconnected = threading.Event()
        broker.on_connect = self._reconnected.set

    def publish(self, estimates: Sequence[Estimate], active: Sequence[AlarmEvent]) -> None:
        """Bring the broker up to date."""
        if not self._broker.connected.is_set():
            return
        if greeting := self._reconnected.is_set():  # a restarted broker may have lost what was retained
            self._reconnected.clear()
            self._broker.publish(status_topic(self._plant), "online", retain=True)
        if greeting or estimates is not self._sent:
            self._sent = estimates
            self._send(estimates)
        if (missed := self._journal.after(AlarmEvent, self._journal.cursor(READER, AlarmEvent), 1_000)) and self._send(
            [event for _, event in missed]
        ):
            self._journal.advance(READER, AlarmEvent, missed[-1][0])
        if greeting:
            self._send([alarm for alarm in active if alarm not in [event for _, event in missed]])

    def leave(self, estimates: Sequence[Estimate]) -> None:
        """A clean disconnect does not trigger the last will, so say it here."""
        if self._broker.connected.is_set():
            self._send(estimates)
            self._broker.deliver([self._broker.publish(status_topic(self._plant), "offline", retain=True)], PATIENCE)

    def _send(self, records: Sequence[Estimate | AlarmEvent]) -> bool:
        sent = []
        for record in records:
            fields, lifetime = as_json(record), None
            if isinstance(record, Estimate):
                topic, lifetime = f"estimates/{record.process}/{record.quantity}", self._lifetime
                fields["valid_until"] = iso(record.time + lifetime)
            else:
                topic = f"alarms/{record.alarm}"
            sent.append(self._broker.publish(f"twin/{self._plant}/{topic}", json.dumps(fields), True, lifetime))
        return self._broker.deliver(sent, PATIENCE)
