"""Places in a JSON document: ``data.nh4``, ``rows[0].v``, ``rows[*].v``, ``vals[id=101].val``, ``["a.b"]``."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from connectors.errors import InputError
from connectors.payloads.embedded import unfolded


@dataclass(frozen=True)
class Every:
    """All entries of a list."""

    def picks(self, entry: object) -> bool:
        return True


@dataclass(frozen=True)
class Where:
    """The entries of a list whose ``key`` has this value."""

    key: str
    value: str

    def picks(self, entry: object) -> bool:
        found = member(entry, self.key)
        return found is not None and is_written_as(found, self.value)


Step = str | int | Where | Every
Path = tuple[Step, ...]
Fact = TypeVar("Fact")

_STEP = re.compile(
    r"\.(?P<key>[^.\[\]]+)"
    r"|\[(?P<index>-?\d{1,9})\]"
    r"|\[(?P<every>\*)\]"
    r"""|\[(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\]"""
    r"|\[(?P<field>[^=\]]+)=(?P<value>[^\]]*)\]"
)


@dataclass(frozen=True, slots=True)
class Place:
    """Where a value stands: the ``nodes`` from the document's root down to the value, and the ``keys`` on that way.

    ``positions`` has a pair for each step that picks entries: which of them this is, and how many were picked.
    """

    nodes: tuple[object, ...]
    keys: tuple[str, ...] = ()
    positions: tuple[tuple[int, int], ...] = ()
    facts: dict[object, Any] = field(default_factory=dict, compare=False)  # shared by the places of one document

    @property
    def value(self) -> object:
        return self.nodes[-1]

    @property
    def key(self) -> str:
        return self.keys[-1] if self.keys else ""

    @property
    def objects(self) -> list[dict[str, Any]]:
        """The objects around the value, the nearest first."""
        return [node for node in self.nodes[-2::-1] if isinstance(node, dict)]

    def inside(self, node: dict[str, Any], key: str) -> Place:
        """The place of a member of ``node``, which is this place's value."""
        return Place((*self.nodes[:-1], node, node[key]), (*self.keys, key), self.positions, self.facts)

    def remembered(self, study: Callable[[dict[str, Any]], Fact], node: dict[str, Any]) -> Fact:
        """``study(node)``, worked out once however many values the object surrounds."""
        if (study, id(node)) not in self.facts:
            self.facts[study, id(node)] = (study(node), node)  # the object is kept, so that its id stays its own
        fact: Fact = self.facts[study, id(node)][0]
        return fact


def parse_path(text: str, tag: str = "") -> Path:
    """``{tag}`` stands for ``tag``, whatever characters that holds."""
    rest = text[1:] if text.startswith(("$.", "$[")) else text if text.startswith("[") or not text else f".{text}"
    steps: list[Step] = []
    while rest:
        if not (step := _STEP.match(rest)):
            raise InputError(f"{text!r} is no path. Write it like data.nh4, rows[0].v, rows[*].v or vals[id=101].val")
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
    """Whether a JSON value is what the plant file writes as ``text``. There, 5.0 is 5 too."""
    if isinstance(found, bool):
        return str(found).casefold() == text.casefold()
    if isinstance(found, float) and found.is_integer() and str(int(found)) == text:
        return True
    return str(found) == text


def places(place: Place, path: Path) -> Iterator[Place]:
    """Each place that the path names from this one, in the document's order."""
    if not path:
        yield place
        return
    step, rest = path[0], path[1:]
    node = unfolded(place.value)
    above = (*place.nodes[:-1], node)
    if isinstance(step, str):
        if isinstance(node, dict) and step in node:
            yield from places(place.inside(node, step), rest)
    elif isinstance(step, int):
        for entry in _at_index(node, step):
            yield from places(Place((*above, entry), place.keys, place.positions, place.facts), rest)
    else:
        entries = _picked(node, step)
        for index, entry in enumerate(entries):
            positions = (*place.positions, (index, len(entries)))
            yield from places(Place((*above, entry), place.keys, positions, place.facts), rest)


def _at_index(node: object, index: int) -> list[object]:
    return node[index : index + 1 or None] if isinstance(node, list) else []


def _picked(node: object, step: Where | Every) -> list[object]:
    """Many gateways send a batch of one sample without the list around it."""
    entries = node if isinstance(node, list) else [node]
    return [entry for entry in entries if step.picks(entry)]


class Companion:
    """Follows the path of a time, a quality or a unit, for each value of one message."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._picked: dict[tuple[int, Step], tuple[object, list[object]]] = {}  # by the identity of the list

    def of(self, place: Place) -> object:
        """The path starts at the root. If nothing is there, it starts at each object around the value in turn."""
        for start in (place.nodes[0], *place.objects):
            if (found := self._follow(start, place)) is not None:
                return found
        return None

    def _follow(self, node: object, place: Place) -> object:
        for number, step in enumerate(self._path):
            node = unfolded(node)
            if isinstance(step, str):
                node = node.get(step) if isinstance(node, dict) else None
            elif isinstance(step, int):
                node = next(iter(_at_index(node, step)), None)
            else:
                later_picks = sum(isinstance(later, Where | Every) for later in self._path[number + 1 :])
                node = self._entry(node, step, place, later_picks)
        return node

    def _entry(self, node: object, step: Where | Every, place: Place, later_picks: int) -> object:
        """In the value's own list it is the value's entry. Two lists side by side are paired by position."""
        for above, entry in zip(place.nodes, place.nodes[1:], strict=False):
            if above is node and isinstance(node, list) and step.picks(entry):
                return entry
        if (id(node), step) not in self._picked:
            self._picked[id(node), step] = (node, _picked(node, step))
        _, entries = self._picked[id(node), step]
        if len(entries) == 1 and isinstance(step, Where):
            return entries[0]
        index, count = place.positions[-1 - later_picks] if later_picks < len(place.positions) else (0, 1)
        return entries[index] if count == len(entries) else None
