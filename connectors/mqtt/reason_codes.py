"""A broker's reason codes (MQTT 5.0, section 2.4) in words, with what to do about them."""

from __future__ import annotations

from contextlib import suppress

from paho.mqtt import MQTTException
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

FIRST_FAILURE = 0x80  # lower codes mean success
LONGEST_REMARK = 200  # characters of a broker's own words that are passed on

_ACCOUNT = "check TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD"
_ADVICE_ON_CONNECTING = {
    "Unsupported protocol version": "add ?version=3 to the URL",
    "Client identifier not valid": "add ?client_id=NAME to the URL, with a name that the broker allows",
    "Bad user name or password": _ACCOUNT,
    "Not authorized": f"{_ACCOUNT}, and that the broker allows this account, its client id and its last will",
}
_SEE_LOG = "see the broker's log"


def stated(reason: ReasonCode | str, properties: Properties | None = None) -> str:
    """The reason in quotes, followed by the broker's own explanation if it sent one."""
    remark = " ".join(getattr(properties, "ReasonString", "").split())[:LONGEST_REMARK]
    return f"'{reason}' ({remark})" if remark else f"'{reason}'"


def refused_connection(reason: ReasonCode, properties: Properties | None) -> str:
    advice = _ADVICE_ON_CONNECTING.get(str(reason), _SEE_LOG)
    if other_server := getattr(properties, "ServerReference", None):
        advice = f"it refers to {other_server[:LONGEST_REMARK]!r}"
    return f"it answered {stated(reason, properties)}; {advice}"


def refused_subscriptions(refusals: dict[str, str], shown: int = 8) -> str:
    """``refusals`` has the stated reason for each topic."""
    topics = ", ".join(list(refusals)[:shown])
    if len(refusals) > shown:
        topics += f" and {len(refusals) - shown} more"
    reasons = " and ".join(dict.fromkeys(refusals.values()))
    return (
        f"it refused the subscription to {topics} with {reasons}; check its access list, and how many subscriptions"
        " it allows (a wildcard counts as one)"
    )


def refusal_in_puback(answer: bytes) -> str | None:
    """Why the broker refused a message, or None if it accepted it.

    ``answer`` is the PUBACK after its packet number: empty, or a reason code with optional properties (section 3.4.2).
    """
    if not answer or answer[0] < FIRST_FAILURE:
        return None
    properties = Properties(PacketTypes.PUBACK)
    with suppress(MQTTException, IndexError, ValueError):
        properties.unpack(answer[1:])
    return stated(_name(answer[0]), properties)


def _name(code: int) -> str:
    """Mosquitto also answers with codes that the standard keeps for DISCONNECT, such as 'Packet too large'."""
    for packet_type in (PacketTypes.PUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet_type, identifier=code))
    return f"reason code {code}"
