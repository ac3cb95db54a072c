"""Paths into a JSON document: ``data.nh4``, ``rows[0].v``, ``rows[*].v``, ``vals[id=101].val``, ``["a.b"]``."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from connectors.errors import InputError
from connectors.payloads.embedded import parse_embedded


@dataclass(frozen=True)
class Every:
    """The path step ``[*]``, which selects all entries of a list."""

    def picks(self, entry: object) -> bool:
        return True


@dataclass(frozen=True)
class Where:
    """The path step ``[key=value]``, which selects the entries of a list whose ``key`` has this value."""

    key: str
    value: str

    def picks(self, entry: object) -> bool:
        found = member(entry, self.key)
        return found is not None and is_written_as(found, self.value)


Step = str | int | Where | Every
Path = tuple[Step, ...]
Derived = TypeVar("Derived")

_STEP = re.compile(
    r"\.(?P<key>[^.\[\]]+)"
    r"|\[(?P<index>-?\d{1,9})\]"
    r"|\[(?P<every>\*)\]"
    r"""|\[(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\]"""
    r"|\[(?P<field>[^=\]]+)=(?P<value>[^\]]*)\]"
)


@dataclass(frozen=True, slots=True)
class Place:
    """The location of a value in a document.

    ``nodes`` runs from the document's root down to the value, and ``keys`` lists the object keys on the way.
    ``positions`` has a pair for each ``Every`` or ``Where`` step: this entry's index among those selected, and their
    number.
    """

    nodes: tuple[object, ...]
    keys: tuple[str, ...] = ()
    positions: tuple[tuple[int, int], ...] = ()
    cache: dict[object, Any] = field(default_factory=dict, compare=False)  # shared by the places of one document

    @property
    def value(self) -> object:
        return self.nodes[-1]

    @property
    def key(self) -> str:
        return self.keys[-1] if self.keys else ""

    @property
    def parent(self) -> object:
        """The object or list that contains the value, or None at the root."""
        return self.nodes[-2] if len(self.nodes) > 1 else None

    @property
    def objects(self) -> list[dict[str, Any]]:
        """The objects that enclose the value, innermost first."""
        return [node for node in self.nodes[-2::-1] if isinstance(node, dict)]

    def inside(self, node: dict[str, Any], key: str) -> Place:
        """The place of a member of ``node``, which is this place's value."""
        return Place((*self.nodes[:-1], node, node[key]), (*self.keys, key), self.positions, self.cache)

    def cached(self, derive: Callable[[dict[str, Any]], Derived], node: dict[str, Any]) -> Derived:
        """``derive(node)``, computed once for each document, however many values the object encloses."""
        if (derive, id(node)) not in self.cache:
            self.cache[derive, id(node)] = (derive(node), node)  # keeping the node stops its id being reused
        derived: Derived = self.cache[derive, id(node)][0]
        return derived


def parse_path(text: str, tag: str = "") -> Path:
    """Parse a path from the plant file. ``{tag}`` is replaced by ``tag``, whose characters are taken literally."""
    if text.startswith(("$.", "$[")):  # JSONPath's root
        rest = text[1:]
    elif not text or text.startswith("["):
        rest = text
    else:
        rest = f".{text}"
    steps: list[Step] = []
    while rest:
        step = _STEP.match(rest)
        if not step:
            raise InputError(
                f"{text!r} is not a valid path. Write it like data.nh4, rows[0].v, rows[*].v or vals[id=101].val"
            )
        if step["index"]:
            steps.append(int(step["index"]))
        elif step["every"]:
            steps.append(Every())
        elif step["field"]:
            steps.append(Where(step["field"].strip(), step["value"].strip(" \"'").replace("{tag}", tag)))
        else:
            steps.append((step["key"] or step["quoted"] or "").replace("{tag}", tag))
        rest = rest[step.end() :]
    return tuple(steps)


def path_text(path: Path) -> str:
    """The path as a plant file would write it."""
    return "".join(map(_step_text, path)).removeprefix(".")


def _step_text(step: Step) -> str:
    if isinstance(step, Where):
        return f"[{step.key}={step.value}]"
    if isinstance(step, Every):
        return "[*]"
    if isinstance(step, int):
        return f"[{step}]"
    return f'["{step}"]' if set(step) & set(".[]") else f".{step}"


def member(node: object, key: str) -> object:
    """What an object holds under a key, which may lead further down, as in ``deviceInfo.devEui``."""
    if isinstance(node, dict) and key in node:
        return node[key]
    for part in key.split("."):
        node = node.get(part) if isinstance(node, dict) else None
    return node


def is_written_as(found: object, text: str) -> bool:
    """Whether a JSON value equals what the plant file writes as ``text``. The number 5.0 also matches "5"."""
    if isinstance(found, bool):
        return str(found).casefold() == text.casefold()
    if isinstance(found, float) and found.is_integer() and str(int(found)) == text:
        return True
    return str(found) == text


def places(place: Place, path: Path) -> Iterator[Place]:
    """Each place that the path leads to from ``place``, in the document's order."""
    if not path:
        yield place
        return
    step, rest = path[0], path[1:]
    node = parse_embedded(place.value)
    ancestors = (*place.nodes[:-1], node)
    if isinstance(step, str):
        if isinstance(node, dict) and step in node:
            yield from places(place.inside(node, step), rest)
    elif isinstance(step, int):
        for entry in _at_index(node, step):
            yield from places(Place((*ancestors, entry), place.keys, place.positions, place.cache), rest)
    else:
        entries = _picked(node, step)
        for index, entry in enumerate(entries):
            positions = (*place.positions, (index, len(entries)))
            yield from places(Place((*ancestors, entry), place.keys, positions, place.cache), rest)


def _at_index(node: object, index: int) -> list[object]:
    return node[index : index + 1 or None] if isinstance(node, list) else []


def _picked(node: object, step: Where | Every) -> list[object]:
    """Many gateways send a batch of one sample without the list around it."""
    entries = node if isinstance(node, list) else [node]
    return [entry for entry in entries if step.picks(entry)]


class RelatedPath:
    """Follows a time_path, quality_path or unit_path to what belongs to each value of one message."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._picked: dict[tuple[int, Step], tuple[object, list[object]]] = {}  # by the identity of the list

    def of(self, place: Place) -> object:
        """What the path gives for the value at ``place``, or None.

        The path is tried from the root, and then from each object that encloses the value.
        """
        for start in (place.nodes[0], *place.objects):
            if (found := self._follow(start, place)) is not None:
                return found
        return None

    def _follow(self, node: object, place: Place) -> object:
        for number, step in enumerate(self._path):
            node = parse_embedded(node)
            if isinstance(step, str):
                node = node.get(step) if isinstance(node, dict) else None
            elif isinstance(step, int):
                node = next(iter(_at_index(node, step)), None)
            else:
                later_picks = sum(isinstance(later, Where | Every) for later in self._path[number + 1 :])
                node = self._entry(node, step, place, later_picks)
        return node

    def _entry(self, node: object, step: Where | Every, place: Place, later_picks: int) -> object:
        """The entry of the list ``node`` that belongs to the value.

        If the value is in this list, that is its own entry. Parallel lists, such as one of times and one of values, are
        paired by position. ``later_picks`` counts the ``Every`` and ``Where`` steps that follow in the path.
        """
        for parent, entry in zip(place.nodes, place.nodes[1:], strict=False):
            if parent is node and isinstance(node, list) and step.picks(entry):
                return entry
        if (id(node), step) not in self._picked:
            self._picked[id(node), step] = (node, _picked(node, step))
        _, entries = self._picked[id(node), step]
        if len(entries) == 1 and isinstance(step, Where):
            return entries[0]
        index, count = place.positions[-1 - later_picks] if later_picks < len(place.positions) else (0, 1)
        return entries[index] if count == len(entries) else None
