"""The HTTP routes, and the server that carries them."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import uvicorn
from fastapi import FastAPI, Query
from fastapi.responses import HTMLResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from connectors.errors import ServiceError
from connectors.journal import MAX_REJECTIONS
from connectors.records import Fit, Rejection, as_json, iso
from twin.console.pages import templates
from twin.service.service import Service


def create_app(services: Sequence[Service]) -> FastAPI:
    """The page shows every plant. The other routes are the first one's; further plants' are under ``/plants/NAME``."""
    service, *others = services
    app = FastAPI(title="Plant Twin", docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json")
    page = templates("twin.console").get_template("status.html")
    for other in others:
        app.mount(f"/plants/{other.plant.name}", create_app([other]))

    @app.get("/", include_in_schema=False)
    def overview() -> HTMLResponse:
        shown = [(each.plant, each.snapshot) for each in services]
        return HTMLResponse(
            page.render(
                title=", ".join(plant.name for plant, _ in shown),
                shown=shown,
                recorded=service.settings.clock == "data",
            )
        )

    @app.get("/api/v1/status")
    def status() -> dict[str, object]:
        snapshot = service.snapshot
        return {
            "plant": service.plant.name,
            "time": snapshot.time and iso(snapshot.time),
            "estimates": [as_json(estimate) for estimate in snapshot.estimates],
            "forecasts": [as_json(forecast) for forecast in snapshot.forecasts],
            "fits": [as_json(fit) for fit in snapshot.fits],
            "sensors": [as_json(health) for health in snapshot.sensors],
            "alarms": [as_json(alarm) for alarm in snapshot.alarms],
        }

    @app.get("/api/v1/fits")
    def fits(limit: Annotated[int, Query(ge=1, le=100_000)] = 1_000) -> list[dict[str, object]]:
        return [as_json(fit) for fit in service.journal.latest(Fit, limit)]

    @app.get("/api/v1/rejections")
    def rejections(limit: Annotated[int, Query(ge=1, le=MAX_REJECTIONS)] = 100) -> list[dict[str, str]]:
        return [
            {
                "time": iso(rejection.time),
                "topic": rejection.topic,
                "payload": rejection.payload.decode(errors="backslashreplace"),
                "reason": rejection.reason,
            }
            for rejection in service.journal.latest(Rejection, limit)
        ]

    @app.get("/metrics")
    def metrics() -> Response:
        service.metrics.show(service.snapshot.estimates, ())
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> PlainTextResponse:
        return _verdict(service.illness())

    @app.get("/readyz")
    def readiness() -> PlainTextResponse:
        return _verdict(service.unreadiness())

    return app


def _verdict(problem: str | None) -> PlainTextResponse:
    return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ServiceError(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from None


@contextmanager
def serving(services: Sequence[Service], listener: socket.socket) -> Iterator[str]:
    """Serve in the background, and give the address."""
    config = uvicorn.Config(create_app(services), log_config=None, access_log=False, timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http")
    host, port, *_ = listener.getsockname()
    thread.start()
    try:
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        server.should_exit = True
        thread.join()
