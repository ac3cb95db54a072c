"""Services that open an incident for each message, and so must not take a cleared alarm for a new one."""

from __future__ import annotations

import hashlib
import re
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs

from connectors.records import Notice

if TYPE_CHECKING:
    from apprise import NotifyBase

# By the scheme of its URL, the attribute of apprise's plugin that holds the key of the incident. With the action "map",
# these plugins resolve that incident for a notice of success, and trigger it for any other.
_KEY_ATTRIBUTES = {"pagerduty": "dedup", "pagertree": "thirdparty", "signl4": "external_id", "splunk": "entity_id"}
# Through apprise these cannot resolve by a key. Opsgenie and Jira close by request numbers that a restart loses.
_ONLY_OPEN = {"opsgenie", "jira", "spike", "xmatters", "betterstack"}

# The outbox stores a notice as its text, so that is where an alarm's identity comes from.
_ALARM = re.compile(r" at (.+)")  # in the subject: the plant and the alarm
_BEGAN = re.compile(r"Began at ([^;.]+)")  # in the last line of the body


def incident_key(notice: Notice) -> str:
    """The same from when an alarm is raised until it clears, and another when it is raised anew.

    So a late clear cannot resolve a newer incident, and one that was left open cannot swallow a new alarm.
    """
    alarm = _ALARM.search(notice.subject)
    last_line = notice.body.rpartition("\n")[2]
    began = _BEGAN.search(last_line)
    identity = f"{alarm[1] if alarm else notice.subject}\n{began[1] if began else last_line}"
    return hashlib.sha256(identity.encode()).hexdigest()[:32]


class Incidents:
    """How the service at ``url`` is told of alarms. Most services have no incidents, and get every notice as it is."""

    def __init__(self, plugin: NotifyBase, url: str) -> None:
        self._plugin = plugin
        schemes = plugin.secure_protocol or ""
        self._scheme = schemes if isinstance(schemes, str) else schemes[0]
        attribute = _KEY_ATTRIBUTES.get(self._scheme, "dedup" if "dedup" in plugin.template_args else None)
        self._opens_incidents = attribute is not None or self._scheme in _ONLY_OPEN
        self._own_action = parse_qs(url.partition("?")[2].lower()).get("action", ["map"]) != ["map"]
        arguments: dict[str, Any] = plugin.template_args
        can_map = "map" in arguments.get("action", {}).get("values", ())  # older releases of apprise cannot
        self._key_attribute = attribute if can_map and hasattr(plugin, attribute or "") else None

    def prepare(self, notice: Notice) -> bool:
        """Set the plugin up for this notice. False if it must not be sent."""
        if self._key_attribute:
            setattr(self._plugin, self._key_attribute, incident_key(notice))
        if self._key_attribute and not self._own_action:
            setattr(self._plugin, "action", "map")  # noqa: B010
            return True
        return not (self._opens_incidents and notice.tone == "success")

    def tone(self, notice: Notice) -> str:
        """Opsgenie and Jira add mere information to an open alert, so a test would send nothing and yet succeed."""
        return "warning" if notice.tone == "info" and self._scheme in ("opsgenie", "jira") else notice.tone
