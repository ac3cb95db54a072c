"""``twin demo``: the real service and console on two example plants.

It needs no broker, because the records are written straight into temporary journals.
"""

from __future__ import annotations

import logging
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from connectors.records import AlarmEvent, Reading
from replay import examples
from replay.playback import paced
from twin.basics.durations import HOUR
from twin.cli import archives
from twin.cli.run import running
from twin.console.answers import answers
from twin.plant.schema import Plant
from twin.service.service import Service, Settings

HISTORY = 30 * HOUR  # this much of each record is loaded at once, so that the charts do not start empty
DEAD_PROBE_NOISE = 0.001  # mg/L, an assumption

# The sensor failure that is added to the simulated plant's record.
FAILING_PROBE = "no3"
FAILS_AFTER = HISTORY + HOUR
FAILS_FOR = 5 * HOUR


def _records() -> list[tuple[Plant, list[Reading]]]:
    zurich = examples.FOLDER / "zurich"
    bsm1 = examples.FOLDER / "bsm1"
    contactor, measured = archives.load(zurich / "plant.toml", [str(zurich / "archive.csv")])
    line, simulated = archives.load(bsm1 / "plant.toml", [str(bsm1 / "archive.csv")])
    return [(contactor, list(measured)), (line, _with_dead_probe(simulated, simulated.first + FAILS_AFTER))]


def _with_dead_probe(readings: Iterable[Reading], start: float) -> list[Reading]:
    """From ``start`` on, the probe reads next to nothing for some hours."""
    generator = np.random.default_rng(int(start))
    return [
        replace(reading, value=abs(DEAD_PROBE_NOISE * generator.standard_normal()))
        if reading.signal == FAILING_PROBE and start <= reading.time < start + FAILS_FOR
        else reading
        for reading in readings
    ]


def run_demo(port: int, speed: float, stop: threading.Event) -> None:
    """The longest record plays at ``speed``, and the other so that both end together."""
    logging.basicConfig(level=logging.ERROR)
    records = _records()
    spans = [readings[-1].time - readings[0].time - HISTORY for _, readings in records]
    with tempfile.TemporaryDirectory(prefix="plant-twin-demo-") as folder:
        plants = [(plant, Settings(Path(folder, plant.name), clock="data")) for plant, _ in records]
        with running(plants, "127.0.0.1", port) as (services, address):
            click.secho(f"Open {address}   Ctrl-C stops.\n", bold=True)
            feeders = []
            followers = []
            for service, (plant, readings), span in zip(services, records, spans, strict=True):
                kind = "simulated data" if plant.simulated else "a real record"
                pace = speed * span / max(spans)
                click.echo(f"{plant.name}: {plant.description}; {kind}, played {pace:.0f} times as fast.")
                feeders.append(threading.Thread(target=_feed, args=(service, readings, pace, stop)))
                feeders[-1].start()
                followers.append(_Follower(service, readings[-1].time))
            click.echo("bsm1 soon loses a probe for some hours, and on 17 May 30 % of its nitrifiers' activity.")
            click.echo("The first start on a machine compiles the plant model, which takes about half a minute.\n")
            try:
                _show(followers, address, stop)
            finally:
                stop.set()
                for feeder in feeders:
                    feeder.join()


def _feed(service: Service, readings: Sequence[Reading], speed: float, stop: threading.Event) -> None:
    """Store the history at once, wait until the twin has caught up with it, and then play the rest."""
    past = [reading for reading in readings if reading.time <= readings[0].time + HISTORY]
    service.metrics.readings.inc(service.journal.receive(past, (), time.time())[0])
    while (service.snapshot.time or 0) < past[-1].time - HOUR and not stop.wait(0.1):
        pass
    for group in paced(readings[len(past) :], speed, stop):
        service.metrics.readings.inc(service.journal.receive(group, (), time.time())[0])


@dataclass
class _Follower:
    """Prints one plant's new alarms and changed answers in the terminal."""

    service: Service
    end: float
    printed: Sequence[str] = ()
    alarms_seen: int = 0

    def show_news(self) -> None:
        snapshot = self.service.snapshot
        plant = self.service.plant
        for row, alarm in self.service.journal.after(AlarmEvent, self.alarms_seen):
            self.alarms_seen = row
            label = "" if alarm.event == "cleared" else f"Alarm {alarm.event}: "  # a cleared alarm says so itself
            click.secho(f"{plant.name}: {label}{alarm.message}", bold=alarm.event == "raised")
        lines = []
        if snapshot.time:
            lines = [f"{plant.name}: {answer.question} {answer.headline}." for answer in answers(plant, snapshot)]
        for line in lines:
            if line not in self.printed:
                click.echo(line)
        self.printed = lines

    @property
    def has_ended(self) -> bool:
        return (self.service.snapshot.time or 0) >= self.end


def _show(followers: Sequence[_Follower], address: str, stop: threading.Event) -> None:
    ended = False
    while not (stop.wait(1) or any(follower.service.stopping.is_set() for follower in followers)):
        for follower in followers:
            follower.show_news()
        if not ended and all(follower.has_ended for follower in followers):
            ended = True
            click.echo(f"\nThe records have ended. Their last results stay at {address} until Ctrl-C.")
