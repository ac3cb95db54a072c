"""The real service on a recorded plant, with the record written straight into a temporary journal."""

from __future__ import annotations

import logging
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import click

from connectors.records import AlarmEvent, Reading
from replay.playback import paced
from twin.cli.run import running
from twin.console.pages import in_words, local
from twin.service.service import Service, Settings

HEADLINES = ("probability_", "log_inactivation", "k_o3")


def run_demo(plant_file: Path, readings: Sequence[Reading], port: int, speed: float, stop: threading.Event) -> None:
    logging.basicConfig(level=logging.ERROR)
    with (
        tempfile.TemporaryDirectory(prefix="plant-twin-demo-") as folder,
        running(plant_file, Settings(Path(folder), clock="data"), "127.0.0.1", port) as (service, address),
    ):
        plant = service.plant
        click.echo(f"{plant.description}: a record played {speed:g} times as fast. Bands hold 90 %.")
        click.echo(f"All results are at {address}   Ctrl-C stops.\n")
        feeder = threading.Thread(target=_feed, args=(service, readings, speed, stop))
        feeder.start()
        try:
            _show(service, readings[-1].time, address, stop)
        finally:
            stop.set()
            feeder.join()


def _feed(service: Service, readings: Sequence[Reading], speed: float, stop: threading.Event) -> None:
    for group in paced(readings, speed, stop):
        service.metrics.readings.inc(service.journal.receive(group, (), time.time())[0])


def _show(service: Service, end: float, address: str, stop: threading.Event) -> None:
    shown, alarms_seen = None, 0
    while not (stop.wait(1) or service.stopping.is_set()):
        snapshot = service.snapshot
        if snapshot.time is None or snapshot.time == shown:
            continue
        shown = snapshot.time
        headlines = [
            e for e in snapshot.estimates if e.quantity.startswith(HEADLINES) and not e.quantity.startswith("k_o3_")
        ]
        figures = "  ".join(f"{estimate.quantity} {in_words(estimate)}" for estimate in headlines)
        click.echo(f"{local(shown, service.plant.timezone)}  {figures}")
        for row, alarm in service.journal.after(AlarmEvent, alarms_seen):
            alarms_seen = row
            click.secho(f"  Alarm {alarm.event} ({alarm.priority}): {alarm.message}", bold=alarm.event == "raised")
        if shown >= end:
            click.echo(f"\nThe record has ended. Its last results stay at {address} until Ctrl-C.")
