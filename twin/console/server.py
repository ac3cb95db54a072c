"""The HTTP server, and the thread that keeps the console's trends up to date."""

from __future__ import annotations

import logging
import os
import socket
import sqlite3
import ssl
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from connectors.errors import InputError, ServiceError
from twin.console.accounts import Accounts
from twin.console.app import create_app
from twin.console.clock import plant_time
from twin.console.guard import Gate, is_loopback
from twin.console.trends import Trends
from twin.service.service import Service

log = logging.getLogger(__name__)

FOLLOWING, FORGETTING = 10.0, 3_600.0  # seconds between updates of the trends, and between their tidyings


@dataclass(frozen=True)
class Door:
    listener: socket.socket
    gate: Gate
    certificate: str | None
    key: str | None


def _certificate() -> tuple[str | None, str | None]:
    certificate, key = (os.environ.get(f"TWIN_HTTP_{name}_FILE") or None for name in ("CERT", "KEY"))
    try:
        if certificate:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"Check that TWIN_HTTP_CERT_FILE and _KEY_FILE name PEM files: {error}") from None
    return certificate, key


@contextmanager
def listening(host: str, port: int, folder: Path) -> Iterator[Door]:
    """Beyond loopback the data ``folder`` must hold accounts."""
    gate, (certificate, key) = Gate(Accounts(folder), is_loopback(host)), _certificate()
    if not (gate.accounts.users() or gate.loopback):
        raise InputError(
            f"--host {host} lets other machines in, so it needs accounts. "
            f"Add one first: twin user add PLANT NAME --operator --data {folder}"
        )
    if not (gate.loopback or certificate):
        log.warning("Passwords will cross the network in the clear. Set TWIN_HTTP_CERT_FILE, or use a TLS proxy.")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ServiceError(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from None
    with listener:
        yield Door(listener, gate, certificate, key)


def _follow(plants: Mapping[Service, Trends], stop: threading.Event) -> None:
    tidied, failing = time.monotonic(), False
    while not stop.is_set():
        behind = False
        try:
            behind = any([trends.update() for trends in plants.values()])  # noqa: C419 (each must have its turn)
            if time.monotonic() - tidied > FORGETTING:
                tidied = time.monotonic()
                for service, trends in plants.items():
                    trends.forget(plant_time(service), service.plant.journal.retention)
            failing = False
        except (sqlite3.Error, OSError) as error:
            if not failing:
                log.warning("The console's charts are not being updated: %s.", error)
            failing = True
        stop.wait(0.01 if behind else FOLLOWING)


@contextmanager
def serving(services: Sequence[Service], door: Door) -> Iterator[str]:
    """Serve in the background, and give the address."""
    plants, stop = {service: Trends(service.journal.path) for service in services}, threading.Event()
    config = uvicorn.Config(
        create_app(plants, door.gate),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=2,
        ssl_certfile=door.certificate,
        ssl_keyfile=door.key if door.certificate else None,
    )
    server = uvicorn.Server(config)
    threads = [
        threading.Thread(target=server.run, args=([door.listener],), name="http"),
        threading.Thread(target=_follow, args=(plants, stop), name="trends"),
    ]
    host, port, *_ = door.listener.getsockname()
    for thread in threads:
        thread.start()
    try:
        yield f"http{'s' * bool(door.certificate)}://{f'[{host}]' if ':' in host else host}:{port}/"
    finally:
        server.should_exit = True
        stop.set()
        for thread in threads:
            thread.join()
