"""Logs failed sign-ins, and slows down the address that they come from.

Each address has its credentials checked one at a time, in order of arrival, with a pause after each failure. No account
is ever locked. Waiting happens in the server's event loop, so it takes no thread from other requests.
"""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import time
from collections import OrderedDict, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from fastapi import HTTPException
from fastapi.concurrency import run_in_threadpool

from twin.console.accounts import Accounts, User

log = logging.getLogger(__name__)

# All of these are assumptions.
PAUSES = (0.0, 0.0, 0.5, 1.0, 2.0)  # seconds after an address's first failure, its second, ... and every further one
FORGIVEN_AFTER = 900.0  # seconds without a failure
LONGEST_WAIT = 6.0  # seconds for a turn; the console gives up on an answer after 8
MOST_WAITING = 50  # requests from one address that has failed
MOST_ADDRESSES = 1_000  # beyond this, the address that was seen longest ago is forgotten
KNOWN_TOKENS = 8  # refused tokens that are remembered for each address
LONGEST_TEXT = 64  # characters of a name or an address in the log


@dataclass
class _Client:
    failures: int = 0
    last_failure: float = -FORGIVEN_AFTER  # on the monotonic clock
    waiting: int = 0
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    refused_tokens: deque[int] = field(default_factory=lambda: deque(maxlen=KNOWN_TOKENS))  # their hashes

    def pause_left(self) -> float:
        """Seconds until its next credentials may be checked."""
        pause = PAUSES[min(self.failures, len(PAUSES)) - 1] if self.failures else 0.0
        return max(self.last_failure + pause - time.monotonic(), 0.0)


def _network(address: str) -> str:
    """One machine may use every IPv6 address of its /64 network."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address[:LONGEST_TEXT]
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


def _too_many() -> HTTPException:
    detail = "Too many sign-ins are being tried. Try again in a few seconds."
    return HTTPException(429, detail, {"Retry-After": f"{LONGEST_WAIT:.0f}"})


@asynccontextmanager
async def _holding(lock: asyncio.Lock, deadline: float) -> AsyncIterator[None]:
    """Status 429 unless the lock comes free by the ``deadline``, on the monotonic clock."""
    try:
        async with asyncio.timeout(deadline - time.monotonic()):
            await lock.acquire()
    except TimeoutError:
        raise _too_many() from None
    try:
        yield
    finally:
        lock.release()


class Attempts:
    """Only the server's event loop may call it."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._clients: OrderedDict[str, _Client] = OrderedDict()
        self._hashing = asyncio.Lock()  # a hash takes 32 MB, and a core for a tenth of a second

    async def by_password(self, address: str, name: str, password: str) -> User | None:
        """The right password waits its turn too, since a quick answer would give it away."""
        client = self._client(address)
        deadline = time.monotonic() + LONGEST_WAIT
        async with self._turn(client, deadline):
            if user := await run_in_threadpool(self._accounts.by_cached_password, name, password):
                return user
            async with _holding(self._hashing, deadline):
                user = await run_in_threadpool(self._accounts.by_password, name, password)
            if user is None:
                self._fail(client, address, f"wrong name or password for {name[:LONGEST_TEXT]!r}")
            return user

    async def refuse_token(self, address: str, token: str) -> None:
        """Count an invalid cookie or header as a failure, but only once: an open page keeps sending an expired one."""
        client = self._client(address)
        if hash(token) in client.refused_tokens:
            return
        client.refused_tokens.append(hash(token))
        async with self._turn(client, time.monotonic() + LONGEST_WAIT):
            self._fail(client, address, "unknown or expired token")

    def _client(self, address: str) -> _Client:
        network = _network(address)
        client = self._clients.setdefault(network, _Client())
        self._clients.move_to_end(network)
        if len(self._clients) > MOST_ADDRESSES:
            self._clients.popitem(last=False)
        if time.monotonic() - client.last_failure > FORGIVEN_AFTER:
            client.failures = 0
        return client

    @asynccontextmanager
    async def _turn(self, client: _Client, deadline: float) -> AsyncIterator[None]:
        if client.failures and client.waiting >= MOST_WAITING:
            raise _too_many()
        client.waiting += 1
        try:
            async with _holding(client.turn, deadline):
                if time.monotonic() + client.pause_left() > deadline:
                    raise _too_many()
                await asyncio.sleep(client.pause_left())
                yield
        finally:
            client.waiting -= 1

    def _fail(self, client: _Client, address: str, reason: str) -> None:
        client.failures += 1
        client.last_failure = time.monotonic()
        log.warning("Failed sign-in from %r (failure %d): %s.", address[:LONGEST_TEXT], client.failures, reason)
