"""Who may view and who may operate. The accounts are a file in the data folder, with salted hashes only."""

from __future__ import annotations

import hashlib
import hmac
import os
import re
import secrets
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from connectors.errors import InputError

Right = Literal["view", "operate"]

VERSION = 1
SHORTEST_PASSWORD = 10
SIGNED_IN_FOR = 30 * 86_400  # seconds; a control room's screen is rarely touched


class UnreadableAccountsError(InputError):
    """Nobody is let in until the file is mended."""


@dataclass(frozen=True)
class User:
    name: str
    right: Right


@dataclass(frozen=True)
class _Account:
    right: Right
    salt: str
    digest: str


@dataclass
class _File:
    version: int = VERSION
    users: dict[str, _Account] = field(default_factory=dict)


_FILE = TypeAdapter(_File)


def _digest(password: str, salt: str) -> str:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt.encode(), n=2**15, r=8, p=1, maxmem=2**26).hex()


class Accounts:
    """The file is read at every question, so a change needs no restart."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"
        self._guessing = threading.Lock()  # one slow hash at a time, whatever the number of callers
        self._key = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}

    def _read(self) -> _File:
        try:
            file = _FILE.validate_json(self.path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return _File()
        except (OSError, ValueError):
            raise UnreadableAccountsError(
                f"{self.path} cannot be read. Restore it, or delete it and add the users again."
            ) from None
        if file.version > VERSION:
            raise UnreadableAccountsError(
                f"{self.path} has format {file.version}, from a newer release. Upgrade Plant Twin."
            )
        return file

    def _write(self, file: _File) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".new")
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as stream:
            stream.write(_FILE.dump_json(file, indent=2))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(self.path)

    def users(self) -> list[User]:
        return [User(name, account.right) for name, account in self._read().users.items()]

    def put(self, name: str, right: Right, password: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise InputError(f"{name!r} cannot be a user's name. Use up to 64 letters, digits, _ . @ or -.")
        if len(password) < SHORTEST_PASSWORD:
            raise InputError(f"The password needs at least {SHORTEST_PASSWORD} characters.")
        file, salt = self._read(), secrets.token_hex(16)
        file.users[name] = _Account(right, salt, _digest(password, salt))
        self._write(file)

    def remove(self, name: str) -> None:
        file = self._read()
        if file.users.pop(name, None) is None:
            raise InputError(f"{self.path} has no user {name!r}. See twin user list.")
        self._write(file)

    def by_password(self, name: str, password: str) -> User | None:
        account = self._read().users.get(name)
        known = account or _Account("view", "so that an unknown name takes as long", "")
        proof = hmac.digest(self._key, f"{known.digest} {password}".encode(errors="replace"), "sha256")
        if not hmac.compare_digest(proof, self._proven.get(name, b"")):
            with self._guessing:
                if not hmac.compare_digest(_digest(password, known.salt), known.digest):
                    return None
            self._proven[name] = proof
        return User(name, known.right)

    def ticket(self, name: str, now: float) -> str:
        """For a cookie. It outlives a restart, but not a new password."""
        claim = f"{name.encode().hex()}.{round(now + SIGNED_IN_FOR)}"
        return f"{claim}.{_signature(self._read().users[name], claim)}"

    def by_ticket(self, ticket: str, now: float) -> User | None:
        claim, _, signature = ticket.rpartition(".")
        try:
            name, expiry = bytes.fromhex(claim.split(".")[0]).decode(), int(claim.split(".")[1])
        except (ValueError, IndexError):
            return None
        account = self._read().users.get(name)
        genuine = account and hmac.compare_digest(_signature(account, claim).encode(), signature.encode())
        return User(name, account.right) if account and genuine and now < expiry else None


def _signature(account: _Account, claim: str) -> str:
    return hmac.new(account.digest.encode(), claim.encode(), "sha256").hexdigest()
