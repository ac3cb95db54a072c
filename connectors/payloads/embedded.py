"""Parses structured text: JSON inside a JSON string, or named values such as ``NH4=1.5;NO3=7.2``."""

from __future__ import annotations

import json
import re
from functools import lru_cache

from connectors.payloads.limits import check_nesting

LONGEST_NAMED_VALUES = 2_000  # characters; an assumption, far above a serial instrument's line
_NAME = r"[^\W\d][\w.\-/]{0,60}+"
_PAIR = re.compile(rf"({_NAME}) ?[=:] *+(\S.*)")
_SEPARATOR = re.compile(rf"[;,&|\s]++(?={_NAME} ?[=:])")


def parse_embedded(node: object) -> object:
    """The list or the object that a string encodes. Anything else is returned unchanged."""
    return _parse_text(node) if isinstance(node, str) else node


@lru_cache(8)  # the paths of the value, its time and its quality go through the same text
def _parse_text(text: str) -> object:
    if not text.lstrip().startswith(("[", "{")):
        return named_values(text) or text
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        return text
    check_nesting(content)
    return content


def named_values(text: str) -> dict[str, str] | None:
    """Parse text such as ``NH4=1.5;NO3=7.2``. Return None if it has another form, or if a name occurs twice."""
    if len(text) > LONGEST_NAMED_VALUES:
        return None
    values: dict[str, str] = {}
    for part in _SEPARATOR.split(text.strip().rstrip(";")):
        pair = _PAIR.fullmatch(part)
        if not pair or pair[1] in values:
            return None
        values[pair[1]] = pair[2].strip('"')
    return values
