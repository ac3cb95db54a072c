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

UPDATE_INTERVAL = 10.0  # seconds between updates of the trends
PRUNE_INTERVAL = 3_600.0  # seconds between deletions of old trend data


@dataclass(frozen=True)
class Listener:
    """The open socket with its access control and TLS files. It is opened first, so that a busy port fails early."""

    socket: socket.socket
    gate: Gate
    certificate: str | None
    key: str | None


def _certificate() -> tuple[str | None, str | None]:
    certificate = os.environ.get("TWIN_HTTP_CERT_FILE") or None
    key = os.environ.get("TWIN_HTTP_KEY_FILE") or None
    try:
        if certificate:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"Check that TWIN_HTTP_CERT_FILE and _KEY_FILE name PEM files: {error}") from None
    return certificate, key


@contextmanager
def listening(host: str, port: int, folder: Path) -> Iterator[Listener]:
    """Open the port. On any address but loopback, the data ``folder`` must hold accounts."""
    gate = Gate(Accounts(folder), is_loopback(host))
    certificate, key = _certificate()
    if not (gate.accounts.users() or gate.loopback):
        raise InputError(
            f"--host {host} lets other machines in, so it needs accounts. "
            f"Add one first: twin user add PLANT NAME --operator --data {folder}"
        )
    if not (gate.loopback or certificate):
        log.warning("Passwords will cross the network in the clear. Set TWIN_HTTP_CERT_FILE, or use a TLS proxy.")
    try:
        bound = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ServiceError(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from None
    with bound:
        yield Listener(bound, gate, certificate, key)


def _update_trends(plants: Mapping[Service, Trends], stop: threading.Event) -> None:
    pruned = time.monotonic()
    failing = False
    while not stop.is_set():
        behind = False
        try:
            behind = any([trends.update() for trends in plants.values()])  # noqa: C419 (all must be updated)
            if time.monotonic() - pruned > PRUNE_INTERVAL:
                pruned = time.monotonic()
                for service, trends in plants.items():
                    trends.forget(plant_time(service), service.plant.journal.retention)
            failing = False
        except (sqlite3.Error, OSError) as error:
            if not failing:
                log.warning("The console's charts are not being updated: %s.", error)
            failing = True
        stop.wait(0.01 if behind else UPDATE_INTERVAL)


@contextmanager
def serving(services: Sequence[Service], listener: Listener) -> Iterator[str]:
    """Serve in the background, and yield the console's address."""
    plants = {service: Trends(service.journal.path) for service in services}
    stop = threading.Event()
    config = uvicorn.Config(
        create_app(plants, listener.gate),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=2,
        ssl_certfile=listener.certificate,
        ssl_keyfile=listener.key if listener.certificate else None,
    )
    server = uvicorn.Server(config)
    threads = [
        threading.Thread(target=server.run, args=([listener.socket],), name="http"),
        threading.Thread(target=_update_trends, args=(plants, stop), name="trends"),
    ]
    host, port, *_ = listener.socket.getsockname()
    scheme = "https" if listener.certificate else "http"
    authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    for thread in threads:
        thread.start()
    try:
        yield f"{scheme}://{authority}/"
    finally:
        server.should_exit = True
        stop.set()
        for thread in threads:
            thread.join()
