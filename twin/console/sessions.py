"""Sign-in sessions. The browser holds a random token and ``sessions.json`` its hash, so sessions survive a restart."""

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
MOST_SESSIONS = 100  # of one user; a further one ends the oldest


@dataclass(frozen=True)
class _Session:
    user: str
    password_mark: str  # the password's salt at sign-in, so that a new password ends the session
    until: float


@dataclass(frozen=True)
class _File:
    version: int
    sessions: dict[str, _Session]


def _hashed(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Sessions:
    """Thread-safe. If the file is lost, everybody signs in again."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._path = accounts.path.with_name("sessions.json")
        self._lock = threading.Lock()
        self._open: dict[str, _Session] = {}
        with suppress(InputError):
            self._open = read_document(self._path, _File, VERSION, "file of sessions", "Delete it").sessions

    def begin(self, name: str, now: float) -> str:
        """Start a session for this user, and return its token."""
        token = secrets.token_urlsafe(32)
        _, mark = self._accounts.credentials()[name]
        with self._lock:
            oldest = [key for key, each in self._open.items() if each.user == name][: 1 - MOST_SESSIONS]
            kept = {key: each for key, each in self._open.items() if now < each.until and key not in oldest}
            self._save(kept | {_hashed(token): _Session(name, mark, now + SIGNED_IN_FOR)})
        return token

    def holder(self, token: str, now: float) -> User | None:
        """The session's user. None after expiry, sign-out, the user's removal or a change of password."""
        credentials = self._accounts.credentials()
        session = self._open.get(_hashed(token))
        if not session or now >= session.until or session.user not in credentials:
            return None
        user, mark = credentials[session.user]
        return user if mark == session.password_mark else None

    def end(self, token: str) -> None:
        ended = _hashed(token)
        with self._lock:
            if ended in self._open:
                self._save({key: each for key, each in self._open.items() if key != ended})

    def _save(self, sessions: dict[str, _Session]) -> None:
        """A full disk must neither lock operators out, nor let a restart revive a session that has ended."""
        self._open = sessions
        try:
            write_secret(self._path, to_json(_File(VERSION, sessions)))
        except OSError as error:
            log.warning("%s cannot be written (%s). A restart will sign everybody out.", self._path, error.strerror)
            with suppress(OSError):
                self._path.unlink()
