"""Places in a JSON document: ``data.nh4``, ``rows[0].v``, ``vals[id=101].val``, ``["a.b"]``."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from connectors.errors import InputError


@dataclass(frozen=True)
class Where:
    """The entries of a list whose ``key`` has this value."""

    key: str
    value: str


Path = tuple[str | int | Where, ...]

_STEP = re.compile(
    r"\.(?P<key>[^.\[\]]+)"
    r"|\[(?P<index>-?\d{1,9})\]"
    r"""|\[(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\]"""
    r"|\[(?P<field>[^=\]]+)=(?P<value>[^\]]*)\]"
)


def parse_path(text: str, tag: str = "") -> Path:
    """``{tag}`` stands for ``tag``, whatever characters that holds."""
    rest = text[1:] if text.startswith(("$.", "$[")) else text if text.startswith("[") or not text else f".{text}"
    steps: list[str | int | Where] = []
    while rest:
        if not (step := _STEP.match(rest)):
            raise InputError(f"{text!r} is no path. Write it like data.nh4, rows[0].v or vals[id=101].val")
        if step["index"]:
            steps.append(int(step["index"]))
        elif step["field"]:
            steps.append(Where(step["field"].strip(), step["value"].strip(" \"'").replace("{tag}", tag)))
        else:
            steps.append((step["key"] or step["quoted"] or "").replace("{tag}", tag))
        rest = rest[step.end() :]
    return tuple(steps)


def trails(node: object, path: Path, above: tuple[object, ...] = ()) -> Iterator[tuple[object, ...]]:
    """For each place that the path names, the nodes on the way from the root to it."""
    if not path:
        yield (*above, node)
        return
    for child in _children(node, path[0]):
        yield from trails(child, path[1:], (*above, node))


def _children(node: object, step: str | int | Where) -> list[object]:
    if isinstance(step, str):
        return [node[step]] if isinstance(node, dict) and step in node else []
    if not isinstance(node, list):
        return []
    if isinstance(step, int):
        return node[step : step + 1 or None]
    return [entry for entry in node if isinstance(entry, dict) and str(entry.get(step.key)) == step.value]


def leaves(node: object, path: str = "") -> Iterator[str]:
    """The path of everything in a document that is neither a list nor an object."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from leaves(child, f'{path}["{key}"]' if set(key) & set(".[]") else f"{path}.{key}")
    elif isinstance(node, list):
        for index, child in enumerate(node):
            yield from leaves(child, f"{path}[{index}]")
    else:
        yield path.removeprefix(".")
