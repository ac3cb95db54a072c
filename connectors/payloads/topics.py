"""MQTT topic filters (MQTT 5, section 4.7), and the topics of Sparkplug B."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest

from connectors.errors import InputError

SPARKPLUG = "spBv1.0/"


def check_filter(topic: str) -> None:
    """Raise InputError unless the twin can subscribe to this topic filter."""
    levels = topic.split("/")
    if not topic or not topic.isprintable() or len(topic) > 1_000:
        raise InputError(f"{topic[:80]!r} is not a valid topic. Give up to 1,000 printable characters")
    if "#" in levels[:-1] or any(len(level) > 1 and has_wildcard(level) for level in levels):
        raise InputError(f"{topic!r} is not a valid topic filter. + must fill a whole level, and # the whole last one")
    if levels[0] == "$share":
        raise InputError("a shared subscription would give the twin only some of the readings. Leave out $share/NAME/")
    too_long = len(levels) > (6 if levels[-1] == "#" else 5)
    too_short = len(levels) < 4 and "#" not in levels
    if topic.startswith(SPARKPLUG) and (too_long or too_short):
        raise InputError(
            f"{topic!r} is not a Sparkplug topic. Write spBv1.0/GROUP/+/NODE or spBv1.0/GROUP/+/NODE/DEVICE"
        )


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
    """Replace a Sparkplug topic's message type with +, because a metric arrives in births as well as in data."""
    levels = topic.split("/")
    return "/".join([*levels[:2], "+", *levels[3:]]) if topic.startswith(SPARKPLUG) and len(levels) > 3 else topic


def whole_node(topic: str) -> str:
    """Widen a Sparkplug topic to its whole node. Other topics are returned unchanged.

    A node numbers the messages of all its devices in one sequence, so gaps can be detected only by receiving them all.
    """
    levels = any_message_type(topic).split("/")
    return "/".join([*levels[:4], "#"]) if topic.startswith(SPARKPLUG) and "#" not in levels[:4] else "/".join(levels)


def disjoint(patterns: Iterable[str]) -> list[str]:
    """Topic filters that cover the given ones without overlapping each other.

    A broker may send a message once for each filter that it matches, so overlapping filters would give duplicates.
    """
    given = list(dict.fromkeys(patterns))
    with_wildcards: list[str] = []
    for pattern in filter(has_wildcard, given):
        while other := next((other for other in with_wildcards if _overlap(pattern, other)), None):
            with_wildcards.remove(other)
            pattern = _merge(pattern, other)
        with_wildcards.append(pattern)
    uncovered = [
        topic
        for topic in given
        if not has_wildcard(topic) and not any(matches(pattern, topic) for pattern in with_wildcards)
    ]
    return with_wildcards + uncovered


def _overlap(first: str, second: str) -> bool:
    for pair in zip_longest(first.split("/"), second.split("/")):
        if "#" in pair:
            return True
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return False
    return True


def _merge(first: str, second: str) -> str:
    """One filter that matches every topic of two overlapping filters."""
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        levels.append(one if one == other else "+")
    return "/".join(levels)
