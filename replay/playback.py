"""Recorded readings at a chosen speed."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

from connectors.errors import InputError, ServiceError
from connectors.mqtt.client import Broker, visiting
from connectors.mqtt.sending import Delivery
from connectors.payloads.native import encode
from connectors.records import Reading
from twin.plant.schema import Plant

PATIENCE = 10.0


def paced(readings: Iterable[Reading], speed: float, stop: threading.Event) -> Iterator[list[Reading]]:
    """The readings of each moment, when that moment has come."""
    start, first = time.monotonic(), None
    for moment, group in groupby(readings, key=lambda reading: reading.time):
        first = first or moment
        if stop.wait(max(start + (moment - first) / speed - time.monotonic(), 0)):
            return
        yield list(group)


def to_broker(plant: Plant, readings: Iterable[Reading], url: str, speed: float, restamp: bool) -> int:
    """How many readings the broker has acknowledged. Held ones and marks are not sent: no source sends them."""
    foreign = [
        wire.signal
        for wire in plant.wires
        if not wire.takes_untagged or set(wire.topic) & set("+#") or (wire.time_path, wire.quality_path) != (None, None)
    ]
    if foreign:
        raise InputError(
            f"A gateway's own messages carry {', '.join(foreign)}, and recorded data must not pass for those. "
            "For a trial, use a copy of the plant file without their MQTT keys."
        )
    sent, topics = 0, plant.topics
    with visiting(url, "publish") as broker:
        for group in paced(
            (r for r in readings if r.quality != "held" and r.signal in topics), speed, threading.Event()
        ):
            now = time.time()
            stamped = [replace(reading, time=now) for reading in group] if restamp else group
            deliveries = [broker.publish(topics[reading.signal], encode(reading)) for reading in stamped]
            if not broker.deliver(deliveries, PATIENCE):
                raise ServiceError(_failure(broker, deliveries))
            sent += len(group)
    return sent


def _failure(broker: Broker, deliveries: Iterable[Delivery]) -> str:
    for delivery in deliveries:
        if delivery.refusal:
            return f"The broker at {broker.address} refuses readings on {delivery.topic}: {delivery.refusal}."
    return broker.fault or f"The broker at {broker.address} does not acknowledge the readings."
