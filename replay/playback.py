"""Plays recorded readings back at a chosen speed, for ``twin publish`` and ``twin demo``."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

from connectors.errors import InputError, ServiceError
from connectors.mqtt.client import Broker, temporary_connection
from connectors.mqtt.sending import Delivery
from connectors.payloads.native import encode
from connectors.records import Reading
from twin.plant.schema import Plant

DELIVERY_TIMEOUT = 10.0  # seconds for the broker to acknowledge; an assumption


def paced(readings: Iterable[Reading], speed: float, stop: threading.Event) -> Iterator[list[Reading]]:
    """Yield the readings of each timestamp when it is due, at ``speed`` times real time."""
    start = time.monotonic()
    first = None
    for moment, group in groupby(readings, key=lambda reading: reading.time):
        first = first or moment
        due = start + (moment - first) / speed
        if stop.wait(max(due - time.monotonic(), 0)):
            return
        yield list(group)


def to_broker(plant: Plant, readings: Iterable[Reading], url: str, speed: float, restamp: bool) -> int:
    """Publish the readings, and return how many the broker has acknowledged.

    Held values and operators' marks are left out, because no real source sends them.
    """
    from_gateways = [
        wire.signal
        for wire in plant.tag_mappings
        if not wire.takes_untagged or set(wire.topic) & set("+#") or (wire.time_path, wire.quality_path) != (None, None)
    ]
    if from_gateways:
        raise InputError(
            f"A gateway's own messages carry {', '.join(from_gateways)}, and recorded data must not pass for those. "
            "For a trial, use a copy of the plant file without their MQTT keys."
        )
    sent = 0
    topics = plant.topics
    to_send = (reading for reading in readings if reading.quality != "held" and reading.signal in topics)
    with temporary_connection(url, "publish") as broker:
        for group in paced(to_send, speed, threading.Event()):
            now = time.time()
            stamped = [replace(reading, time=now) for reading in group] if restamp else group
            deliveries = [broker.publish(topics[reading.signal], encode(reading)) for reading in stamped]
            if not broker.deliver(deliveries, DELIVERY_TIMEOUT):
                raise ServiceError(_failure(broker, deliveries))
            sent += len(group)
    return sent


def _failure(broker: Broker, deliveries: Iterable[Delivery]) -> str:
    for delivery in deliveries:
        if delivery.refusal:
            return f"The broker at {broker.address} refuses readings on {delivery.topic}: {delivery.refusal}."
    return broker.fault or f"The broker at {broker.address} does not acknowledge the readings."
