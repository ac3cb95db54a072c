"""Sends a notice through apprise. A route's URL is a secret, so nothing that apprise says is ever repeated."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable

from connectors.endpoints import secret
from connectors.errors import InputError
from connectors.notifications.incidents import Incidents
from connectors.records import Notice

TALKATIVE = ("apprise", "urllib3", "requests", "oauthlib", "requests_oauthlib")  # loggers that quote URLs
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_MENTION = re.compile(r"(?<!\w)@(?=[\w&!])")


def variable(route: str) -> str:
    return f"TWIN_NOTIFY_{route.upper()}"


class Channel:
    """The one destination of a route."""

    def __init__(self, route: str) -> None:
        import apprise  # slow, and most plants have no route

        for name in TALKATIVE:
            logger = logging.getLogger(name)
            logger.propagate, logger.handlers = False, [logging.NullHandler()]
        self._variable = name = variable(route)
        try:
            url = secret(name)
        except InputError:
            raise InputError(f"{name}_FILE must name a readable text file that holds the route's URL.") from None
        if not url:
            raise InputError(f"The route {route} has no URL. Set {name}, or {name}_FILE to a file that holds it.")
        # Without a time limit of its own, apprise sends from the caller's thread instead of a pool that routes share.
        asset = apprise.AppriseAsset(app_id="Plant Twin", app_desc="Plant Twin", async_mode=False, service_timeout=0)
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(url.strip()) or len(self._apprise) != 1:
            raise InputError(
                f"{name} must hold one apprise URL, such as mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS or"
                " jsons://HOST/PATH. Give each further destination a route of its own."
            )
        self._incidents = Incidents(self._apprise[0], url.strip())

    def send(self, notice: Notice) -> str | None:
        """Why it was not taken, or None if it was, or if it is not for this kind of service."""
        if not self._incidents.prepare(notice):
            return None
        tone = self._incidents.tone(notice)
        subject, body = (_MENTION.sub("@\u2060", _CONTROL.sub(" ", text)) for text in (notice.subject, notice.body))
        with self._apprise.notify(body, " ".join(subject.split()), tone, body_format="text") as result:
            if result:
                return None
            return f"{_cause(entry.message for entry in result.logs())}. Check the server, and {self._variable}"


def _cause(complaints: Iterable[str]) -> str:
    said = " ".join(complaints)
    if status := re.search(r"\berror=([1-5]\d\d)\.", said):
        return f"its server answered with status {status[1]}"
    if "connection error" in said.lower():
        return "its server cannot be reached, or refused the account or the certificate"
    return "its server did not take the message"
