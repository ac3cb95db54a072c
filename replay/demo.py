"""The real service on recorded plants, with each record written straight into a temporary journal."""

from __future__ import annotations

import logging
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from connectors.archive import Stream
from connectors.records import AlarmEvent
from replay.playback import paced
from twin.cli.run import running
from twin.console.pages import in_words, local
from twin.plant.schema import Plant
from twin.service.service import Service, Settings

HEADLINES = ("log_inactivation", "k_o3", "effluent_nh4", "nitrification_capacity")


def run_demo(records: Sequence[tuple[Plant, Stream]], port: int, speed: float, stop: threading.Event) -> None:
    """The first record plays at ``speed``, and the others so that all end together."""
    logging.basicConfig(level=logging.ERROR)
    spans = [readings.last - readings.first for _, readings in records]
    with tempfile.TemporaryDirectory(prefix="plant-twin-demo-") as folder:
        plants = [(plant, Settings(Path(folder, plant.name), clock="data")) for plant, _ in records]
        with running(plants, "127.0.0.1", port) as (services, address):
            feeders = []
            for service, (plant, readings), span in zip(services, records, spans, strict=True):
                kind, pace = "simulated data" if plant.simulated else "a real record", speed * span / spans[0]
                click.echo(f"{plant.name}: {plant.description}; {kind}, played {pace:.0f} times as fast.")
                feeders.append(threading.Thread(target=_feed, args=(service, readings, pace, stop)))
                feeders[-1].start()
            click.echo(f"Bands hold 90 %. All results are at {address}   Ctrl-C stops.\n")
            try:
                _show([_Follower(s, r.last) for s, (_, r) in zip(services, records, strict=True)], address, stop)
            finally:
                stop.set()
                for feeder in feeders:
                    feeder.join()


def _feed(service: Service, readings: Stream, speed: float, stop: threading.Event) -> None:
    for group in paced(readings, speed, stop):
        service.metrics.readings.inc(service.journal.receive(group, (), time.time())[0])


@dataclass
class _Follower:
    service: Service
    end: float
    shown: float = 0.0
    alarms_seen: int = 0

    def show_news(self) -> None:
        snapshot, plant = self.service.snapshot, self.service.plant
        if snapshot.time is None or snapshot.time == self.shown:
            return
        self.shown = snapshot.time
        headlines = [e for e in snapshot.estimates if e.quantity.startswith("probability_") or e.quantity in HEADLINES]
        figures = "  ".join(f"{estimate.quantity} {in_words(estimate)}" for estimate in headlines)
        click.echo(f"{plant.name:6} {local(self.shown, plant.timezone)}  {figures}")
        for row, alarm in self.service.journal.after(AlarmEvent, self.alarms_seen):
            self.alarms_seen = row
            click.secho(f"  Alarm {alarm.event} ({alarm.priority}): {alarm.message}", bold=alarm.event == "raised")


def _show(followers: Sequence[_Follower], address: str, stop: threading.Event) -> None:
    ended = False
    while not (stop.wait(1) or any(follower.service.stopping.is_set() for follower in followers)):
        for follower in followers:
            follower.show_news()
        if not ended and (ended := all(follower.shown >= follower.end for follower in followers)):
            click.echo(f"\nThe records have ended. Their last results stay at {address} until Ctrl-C.")
