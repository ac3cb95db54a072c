"""Who is signed in. A browser holds a random ticket, and ``sessions.json`` its hash, so that it outlives a restart."""

from __future__ import annotations

import hashlib
import logging
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass

from connectors.errors import InputError
from connectors.files.json_documents import read_document, to_json
from connectors.files.writing import write_secret
from twin.console.accounts import Accounts, User

log = logging.getLogger(__name__)

VERSION = 1
SIGNED_IN_FOR = 30 * 86_400  # seconds; a control room's screen is rarely touched
MOST = 100  # of one user; a further one ends the oldest


@dataclass(frozen=True)
class _Session:
    user: str
    password_mark: str
    until: float


@dataclass(frozen=True)
class _File:
    version: int
    sessions: dict[str, _Session]


def _hashed(ticket: str) -> str:
    return hashlib.sha256(ticket.encode(errors="replace")).hexdigest()


class Sessions:
    """Any thread may call it. If the file is lost, everybody signs in again."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts, self._path = accounts, accounts.path.with_name("sessions.json")
        self._turn = threading.Lock()
        self._open: dict[str, _Session] = {}
        with suppress(InputError):
            self._open = read_document(self._path, _File, VERSION, "file of sessions", "Delete it").sessions

    def begin(self, name: str, now: float) -> str:
        """The ticket."""
        ticket, (_, mark) = secrets.token_urlsafe(32), self._accounts.credentials()[name]
        with self._turn:
            oldest = [key for key, each in self._open.items() if each.user == name][: 1 - MOST]
            kept = {key: each for key, each in self._open.items() if now < each.until and key not in oldest}
            self._keep(kept | {_hashed(ticket): _Session(name, mark, now + SIGNED_IN_FOR)})
        return ticket

    def holder(self, ticket: str, now: float) -> User | None:
        """Nobody once the user has signed out, has been removed or has a new password."""
        credentials, session = self._accounts.credentials(), self._open.get(_hashed(ticket))
        if not session or now >= session.until or session.user not in credentials:
            return None
        user, mark = credentials[session.user]
        return user if mark == session.password_mark else None

    def end(self, ticket: str) -> None:
        with self._turn:
            if (ended := _hashed(ticket)) in self._open:
                self._keep({key: each for key, each in self._open.items() if key != ended})

    def _keep(self, sessions: dict[str, _Session]) -> None:
        """A full disk must neither lock operators out, nor let a restart revive a session that has ended."""
        self._open = sessions
        try:
            write_secret(self._path, to_json(_File(VERSION, sessions)))
        except OSError as error:
            log.warning("%s cannot be written (%s). A restart will sign everybody out.", self._path, error.strerror)
            with suppress(OSError):
                self._path.unlink()
