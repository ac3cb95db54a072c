"""Assembles the FastAPI application: the console's static files, the API and the monitoring routes."""

from __future__ import annotations

import mimetypes
import sqlite3
import time
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from connectors.errors import InputError
from twin.console.accounts import Right, UnreadableAccountsError
from twin.console.guard import Gate, cookie_name, same_site_only, session_token
from twin.console.laboratory_routes import laboratory_routes
from twin.console.operator_routes import operator_routes
from twin.console.read_routes import read_routes
from twin.console.sessions import SIGNED_IN_FOR
from twin.console.trends import Trends
from twin.console.whatif_routes import whatif_routes
from twin.service.service import Service

STATIC = Path(__file__).parent / "static"


class Credentials(BaseModel):
    name: str
    password: str


@dataclass(frozen=True)
class Session:
    """``plants`` has the prefix of each plant's routes."""

    user: str
    right: Right
    signed_in: bool
    plants: dict[str, str]


def create_app(plants: Mapping[Service, Trends], gate: Gate) -> FastAPI:
    """The routes at the root are the first plant's. Further plants have theirs under ``/plants/NAME``."""
    app = FastAPI(
        title="Plant Twin",
        version=version("plant-twin"),
        description="With accounts, send HTTP Basic credentials. Times are ISO 8601 in UTC.",
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
    )
    app.middleware("http")(same_site_only)
    for kind in (InputError, RequestValidationError, sqlite3.Error):
        app.add_exception_handler(kind, _explain)
    prefixes: dict[str, str] = {}
    for service, trends in plants.items():
        prefix = f"/plants/{service.plant.name}" if prefixes else ""
        prefixes[service.plant.name] = prefix
        for routes in (read_routes(service, trends), whatif_routes(service)):
            app.include_router(routes, prefix=f"{prefix}/api/v1", dependencies=[Depends(gate.viewer)])
        for routes in (operator_routes(service, gate.operator), laboratory_routes(service, gate.operator)):
            app.include_router(routes, prefix=f"{prefix}/api/v1")
        app.include_router(_monitoring_routes(service, gate), prefix=prefix)
    app.include_router(_session_routes(gate, prefixes), prefix="/api/v1")
    app.get("/", include_in_schema=False)(lambda: FileResponse(STATIC / "index.html"))
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, and browsers then refuse the modules
    app.mount("/static", StaticFiles(directory=STATIC))
    return app


def _explain(_: Request, error: Exception) -> Response:
    """An error as a JSON response. FastAPI's own response to an invalid body would echo it, with any password."""
    if isinstance(error, RequestValidationError):
        problems = (f"{problem['loc'][-1]}: {problem['msg']}." for problem in error.errors())
        return JSONResponse({"detail": " ".join(problems).encode(errors="replace").decode()}, 422)
    if isinstance(error, UnreadableAccountsError):
        return JSONResponse({"detail": "The twin cannot read its accounts. To learn why, run twin user list."}, 503)
    if isinstance(error, sqlite3.Error):
        return JSONResponse({"detail": f"The twin's storage has failed: {error}. Check its disk."}, 503)
    return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, 400)


def _session_routes(gate: Gate, prefixes: dict[str, str]) -> APIRouter:
    router = APIRouter(tags=["Session"])

    @router.get("/session")
    async def session(request: Request) -> Session | None:
        """The current user, or null if the request is not authenticated."""
        user = await gate.authenticate(request)
        signed_in = not await run_in_threadpool(lambda: gate.open)
        return Session(user.name, user.right, signed_in, prefixes) if user else None

    @router.post("/sign-in")
    async def sign_in(credentials: Credentials, request: Request, response: Response) -> None:
        user = await gate.by_password(request, credentials.name, credentials.password)
        if user is None:
            raise HTTPException(403, "The name or the password is wrong.")
        token = await run_in_threadpool(gate.sessions.begin, user.name, time.time())
        secure = request.url.scheme == "https"
        response.set_cookie(cookie_name(request), token, SIGNED_IN_FOR, secure=secure, httponly=True, samesite="strict")

    @router.post("/sign-out")
    def sign_out(request: Request, response: Response) -> None:
        gate.sessions.end(session_token(request))
        response.delete_cookie(cookie_name(request))

    return router


def _monitoring_routes(service: Service, gate: Gate) -> APIRouter:
    router = APIRouter(tags=["Monitoring"])

    async def health_response(problem: str | None, request: Request) -> PlainTextResponse:
        """A health check needs no account, but only an authenticated user is given the cause of a failure."""
        if problem is None:
            return PlainTextResponse("ok\n")
        try:
            await gate.viewer(request)
        except (HTTPException, UnreadableAccountsError):
            problem = "not ok"
        return PlainTextResponse(f"{problem}\n", 503)

    @router.get("/metrics", dependencies=[Depends(gate.viewer)])
    def metrics() -> Response:
        service.metrics.show(service.snapshot.estimates)
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def health(request: Request) -> PlainTextResponse:
        return await health_response(service.health_problem(), request)

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz")
    async def readiness(request: Request) -> PlainTextResponse:
        return await health_response(service.readiness_problem(), request)

    return router
