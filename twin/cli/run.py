"""``twin run``: the live service, with its console and API."""

from __future__ import annotations

import gc
import logging
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from twin.cli import options

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.service.service import Service, Settings

log = logging.getLogger(__name__)


@click.command()
@options.plant_file
@options.mqtt
@click.option(
    "--influx",
    metavar="URL",
    help="Also store the results in this InfluxDB database, as in http://127.0.0.1:8086/DATABASE.",
)
@options.data
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="Address of the console. To serve other machines, first create an account with twin user add.",
)
@options.port
@click.option(
    "--clock",
    type=click.Choice(["wall", "data"]),
    default="wall",
    show_default=True,
    help="'data' takes the time from the readings, for trials with twin publish.",
)
@click.option("--notify", is_flag=True, help="Send notifications with --clock data too.")
def run(
    plant_file: Path,
    mqtt: str,
    influx: str | None,
    data: Path | None,
    host: str,
    port: int,
    clock: Literal["wall", "data"],
    notify: bool,
) -> None:
    """Run the twin on live data until it is stopped.

    It needs a plant file and an MQTT broker that carries the plant's readings. It publishes its results and alarms to
    the broker, serves the console in a browser, and saves its state in a database in the data folder (the journal), so
    that it resumes after a restart.

    To try the twin on recorded data first, use twin replay.
    """
    stop = stop_on_signals()
    from twin.processes.plant_file import load_plant
    from twin.service import handover
    from twin.service.service import Settings

    _configure_logging()
    settings = Settings(options.data_folder(plant_file, data), mqtt, influx, clock, notify=notify or None)
    plant = load_plant(plant_file)
    for warning in plant.warnings:
        log.warning("%s: %s", plant_file, warning)
    while handover.wait_for(settings.data, stop):
        with running([(plant, settings)], host, port) as ((service,), address):
            # Otherwise a burst of readings makes the garbage collector scan every imported module again and again.
            gc.freeze()
            log.info("The twin of %s is at %s, and keeps its journal in %s.", plant.name, address, settings.data)
            while not (stop.wait(0.2) or service.stopping.is_set()):
                if handover.wanted(settings.data):
                    log.info("Pausing while a backup is restored.")
                    break
        gc.unfreeze()
    log.info("Stopped.")


def _configure_logging() -> None:
    """Log to standard error, with times in UTC."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S+00:00")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler])
    for package in ("twin", "connectors"):
        logging.getLogger(package).setLevel(logging.INFO)


def stop_on_signals() -> threading.Event:
    """An event that is set when the process receives SIGINT or SIGTERM."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # Set it from a new thread: the handler may interrupt the main thread while that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


@contextmanager
def running(plants: Sequence[tuple[Plant, Settings]], host: str, port: int) -> Iterator[tuple[list[Service], str]]:
    """Start a service for each plant and one HTTP server for all of them. Yields the services and its address."""
    from twin.console.server import listening, serving
    from twin.service.service import Service

    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # late runs are counted in the metrics
    with ExitStack() as stack:
        listener = stack.enter_context(listening(host, port, plants[0][1].data))
        services = [stack.enter_context(Service(plant, settings)) for plant, settings in plants]
        yield services, stack.enter_context(serving(services, listener))
