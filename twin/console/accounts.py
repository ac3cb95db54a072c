"""Who may view and who may operate. The accounts are a file in the data folder, with salted hashes only."""

from __future__ import annotations

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from connectors.errors import InputError
from connectors.files.json_documents import read_document, to_json
from connectors.files.writing import write_secret

Right = Literal["view", "operate"]

VERSION = 1
SHORTEST_PASSWORD = 10  # characters


class UnreadableAccountsError(InputError):
    """The file of accounts cannot be read. Nobody is let in until it is fixed."""


@dataclass(frozen=True)
class User:
    name: str
    right: Right


@dataclass(frozen=True)
class _Account:
    right: Right
    salt: str
    digest: str


# An unknown name is checked against this account, so that the time taken does not reveal which names exist.
_NOBODY = _Account("view", "so that an unknown name takes as long", "")


@dataclass
class _File:
    version: int
    users: dict[str, _Account]


def _digest(password: str, salt: str) -> str:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt.encode(), n=2**15, r=8, p=1, maxmem=2**26).hex()


class Accounts:
    """The file is read at every request, so a change needs no restart."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"
        self._key = secrets.token_bytes(32)
        self._verified: dict[str, bytes] = {}

    def _read(self) -> _File:
        try:
            self.path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return _File(VERSION, {})
        except OSError as error:
            raise UnreadableAccountsError(
                f"{self.path}: cannot be read ({error.strerror}). Check its permissions."
            ) from None
        remedy = "Restore it, or delete it and add the users again"
        try:
            return read_document(self.path, _File, VERSION, "file of accounts", remedy)
        except InputError as error:
            raise UnreadableAccountsError(str(error)) from None

    def _write(self, file: _File) -> None:
        write_secret(self.path, to_json(file, indent=2))

    def users(self) -> list[User]:
        return [User(name, account.right) for name, account in self._read().users.items()]

    def put(self, name: str, right: Right, password: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise InputError(f"{name!r} cannot be a user's name. Use up to 64 letters, digits, _ . @ or -.")
        if len(password) < SHORTEST_PASSWORD:
            raise InputError(f"The password needs at least {SHORTEST_PASSWORD} characters.")
        file = self._read()
        salt = secrets.token_hex(16)
        file.users[name] = _Account(right, salt, _digest(password, salt))
        self._write(file)

    def remove(self, name: str) -> None:
        file = self._read()
        if file.users.pop(name, None) is None:
            raise InputError(f"{self.path} has no user {name!r}. See twin user list.")
        self._write(file)

    def _fingerprint(self, account: _Account, password: str) -> bytes:
        return hmac.digest(self._key, f"{account.digest} {password}".encode(errors="replace"), "sha256")

    def by_password(self, name: str, password: str) -> User | None:
        """The user, if the password is right. This computes a deliberately slow hash."""
        account = self._read().users.get(name, _NOBODY)
        if not hmac.compare_digest(_digest(password, account.salt), account.digest):
            return None
        self._verified[name] = self._fingerprint(account, password)
        return User(name, account.right)

    def by_cached_password(self, name: str, password: str) -> User | None:
        """A fast check of a password that ``by_password`` has accepted before, since API clients send it every time."""
        account = self._read().users.get(name, _NOBODY)
        verified = hmac.compare_digest(self._fingerprint(account, password), self._verified.get(name, b""))
        return User(name, account.right) if verified else None

    def credentials(self) -> dict[str, tuple[User, str]]:
        """Each user, with the salt of the password. The salt changes whenever the password does."""
        return {name: (User(name, each.right), each.salt) for name, each in self._read().users.items()}
