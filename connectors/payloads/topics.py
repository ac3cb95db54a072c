"""MQTT topic filters (MQTT 5, section 4.7), and the topics of Sparkplug B."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest

from connectors.errors import InputError

SPARKPLUG = "spBv1.0/"


def check_filter(topic: str) -> None:
    levels = topic.split("/")
    if not topic or not topic.isprintable() or len(topic) > 1_000:
        raise InputError(f"{topic[:80]!r} is no topic. Give up to 1,000 printable characters")
    if "#" in levels[:-1] or any(len(level) > 1 and has_wildcard(level) for level in levels):
        raise InputError(f"{topic!r} is no topic filter. + must fill a whole level, and # the whole last one")
    if levels[0] == "$share":
        raise InputError("a shared subscription would give the twin only some of the readings. Leave out $share/NAME/")
    if topic.startswith(SPARKPLUG) and (
        len(levels) > 5 + (levels[-1] == "#") or (len(levels) < 4 and "#" not in levels)
    ):
        raise InputError(f"{topic!r} is no Sparkplug topic. Write spBv1.0/GROUP/+/NODE or spBv1.0/GROUP/+/NODE/DEVICE")


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def matches(pattern: str, topic: str) -> bool:
    for wanted, level in zip_longest(pattern.split("/"), topic.split("/")):
        if wanted == "#":
            return True
        if level is None or wanted not in ("+", level):
            return False
    return True


def any_message_type(topic: str) -> str:
    """A Sparkplug metric comes in births as well as data, whichever of them the plant file names."""
    levels = topic.split("/")
    return "/".join([*levels[:2], "+", *levels[3:]]) if topic.startswith(SPARKPLUG) and len(levels) > 3 else topic


def whole_node(topic: str) -> str:
    """A Sparkplug node numbers the messages of all its devices in one sequence, so all must be heard."""
    levels = any_message_type(topic).split("/")
    return "/".join([*levels[:4], "#"]) if topic.startswith(SPARKPLUG) and "#" not in levels[:4] else "/".join(levels)


def disjoint(patterns: Iterable[str]) -> list[str]:
    """Filters that cover these and share no topic: a broker may send a message once for each filter it matches."""
    given = list(dict.fromkeys(patterns))
    wide: list[str] = []
    for pattern in filter(has_wildcard, given):
        while other := next((other for other in wide if _overlap(pattern, other)), None):
            wide.remove(other)
            pattern = _cover(pattern, other)
        wide.append(pattern)
    return wide + [topic for topic in given if not has_wildcard(topic) and not any(matches(w, topic) for w in wide)]


def _overlap(first: str, second: str) -> bool:
    for pair in zip_longest(first.split("/"), second.split("/")):
        if "#" in pair:
            return True
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return False
    return True


def _cover(first: str, second: str) -> str:
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        levels.append(one if one == other else "+")
    return "/".join(levels)
