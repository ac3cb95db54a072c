"""Server URLs, and the passwords and tokens that are read from the environment."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from connectors.errors import InputError


@dataclass(frozen=True)
class Endpoint:
    scheme: str
    host: str
    port: int
    path: str
    options: dict[str, str]

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def parse_url(url: str, default_ports: Mapping[str, int], example: str, variables: str) -> Endpoint:
    """Split a URL whose scheme is a key of ``default_ports``.

    ``variables`` is the prefix of the environment variables for this server, such as ``TWIN_MQTT``. Error messages show
    the ``example`` and never the URL itself, because that might contain a password.
    """
    if "@" in url:
        raise InputError(f"Take the user and password out of the URL, and set {variables}_USERNAME and _PASSWORD.")
    try:
        parts = urlsplit(url)
        if parts.hostname:
            port = parts.port or default_ports[parts.scheme]
            return Endpoint(parts.scheme, parts.hostname, port, unquote(parts.path[1:]), dict(parse_qsl(parts.query)))
    except (ValueError, KeyError):
        pass
    raise InputError(f"The URL needs the form {example}, and the scheme {' or '.join(default_ports)}.")


def secret(variable: str) -> str | None:
    """The value of an environment variable, or the content of the file that ``VARIABLE_FILE`` names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{variable}_FILE names {path}, which cannot be read: {error}") from None
    return os.environ.get(variable) or None
