"""Access control: refuses cross-site requests, authenticates the user and checks the user's rights."""

from __future__ import annotations

import base64
import ipaddress
import re
import time
from collections.abc import Awaitable, Callable
from urllib.parse import unquote, urlsplit

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from twin.console.accounts import Accounts, User
from twin.console.attempts import Attempts
from twin.console.sessions import Sessions

LARGEST_BODY = 16_384  # bytes
PROXY_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def cookie_name(request: Request) -> str:
    """Browsers share cookies between the ports of a host, on which other plants' twins may run.

    The port is the one that the browser asked for, since in containers all twins listen on the same.
    """
    port = re.search(r":([0-9]{1,5})$", request.headers.get("host", ""))
    return f"twin-{port[1]}" if port else "twin"


def _refusal(request: Request) -> tuple[int, str] | None:
    """The status and message with which to refuse a request, if any. Another site may only link to the front page."""
    headers = request.headers
    site = headers.get("sec-fetch-site")
    if site is None and "origin" in headers:  # browsers send no Sec-Fetch headers to plain HTTP beyond loopback
        site = "same-origin" if headers["origin"].partition("://")[2] == headers.get("host") else "cross-site"
    if site not in (None, "none", "same-origin") and (request.method, request.url.path) != ("GET", "/"):
        return 403, "Requests from other web sites are refused."
    if request.method == "POST":
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return 415, "Send JSON, with the header Content-Type: application/json."
        length = headers.get("content-length", "")
        if not length.isdecimal() or int(length) > LARGEST_BODY or "transfer-encoding" in headers:
            return 413, f"State a Content-Length of at most {LARGEST_BODY} bytes."
    return None


async def same_site_only(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    refusal = _refusal(request)
    response: Response
    if refusal:
        status, detail = refusal
        response = JSONResponse({"detail": detail}, status)
    else:
        response = await answer(request)
    response.headers.update(SECURITY_HEADERS)
    return response


def session_token(request: Request) -> str:
    return request.cookies.get(cookie_name(request), "")


def _address(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def _basic_credentials(request: Request) -> tuple[str, str] | None:
    """The name and the password. Text without a colon may be a password alone, and must not be logged as a name."""
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, colon, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return None
    return (name, password) if scheme.lower() == "basic" and colon else None


class Gate:
    """Authenticates requests. Routes depend on ``viewer`` or ``operator``, according to the right that they need."""

    def __init__(self, accounts: Accounts, loopback: bool) -> None:
        self.accounts = accounts
        self.loopback = loopback  # the server listens on this machine only
        self.sessions = Sessions(accounts)
        self._attempts = Attempts(accounts)

    @property
    def open(self) -> bool:
        """On loopback, and while there are no accounts, whoever is at the machine may do everything."""
        return self.loopback and not self.accounts.users()

    def identify(self, request: Request) -> User | None:
        """The user without a password check: the local user if the twin is ``open``, or else the session's owner."""
        return _local_user(request) if self.open else self.sessions.holder(session_token(request), time.time())

    async def by_password(self, request: Request, name: str, password: str) -> User | None:
        return await self._attempts.by_password(_address(request), name, password)

    async def authenticate(self, request: Request) -> User | None:
        """The user, by HTTP Basic credentials, session cookie or local access. Failures are logged and slowed down."""
        credentials = _basic_credentials(request)
        if credentials and not await run_in_threadpool(lambda: self.open):
            return await self.by_password(request, *credentials)
        user = await run_in_threadpool(self.identify, request)
        token = session_token(request) + request.headers.get("authorization", "")
        if user is None and token:
            await self._attempts.refuse_token(_address(request), token)
        return user

    async def viewer(self, request: Request) -> User:
        if user := await self.authenticate(request):
            return user
        challenge = None if "x-twin-name" in request.headers else {"WWW-Authenticate": 'Basic realm="Plant Twin"'}
        raise HTTPException(401, "Sign in first.", challenge)  # the console has a form of its own

    async def operator(self, request: Request) -> User:
        user = await self.viewer(request)
        if user.right != "operate":
            raise HTTPException(403, f"{user.name} may view, but not operate.")
        return user


def _local_user(request: Request) -> User:
    """The user of a twin without accounts, under the name that the console sends.

    The Host header is checked against DNS rebinding: another site can point its own name at 127.0.0.1, but cannot make
    the browser call it localhost.
    """
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    if not is_loopback(host) or any(header in request.headers for header in PROXY_HEADERS):
        raise HTTPException(403, "Without accounts only localhost is served. For a proxy, add some: twin user add.")
    words = unquote(request.headers.get("x-twin-name", "")).split()
    name = " ".join(filter(str.isprintable, words))[:64]
    return User(f"{name} (not signed in)" if name else "someone at the twin's machine", "operate")
