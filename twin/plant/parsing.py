"""Reading a plant file, and saying where it is wrong."""

from __future__ import annotations

import tomllib
from bisect import bisect_left
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from connectors.errors import InputError
from twin.plant.fields import Place, PlacedError
from twin.plant.schema import STATE_THE_VERSION, NewerFormatError, Plant
from twin.plant.sections import AlreadyReportedError
from twin.plant.statements import statement_ends
from twin.plant.syntax import Parsed, parse_toml

MOST_MISTAKES = 100  # that are spelt out; a file with more is hardly a plant file
_ADVICE = {
    "missing": "this key is missing. Add it",
    "model_type": "this must be a section, or a { table }",
    "dict_type": "this must be a section with a name, as in [section.NAME]",
    "list_type": "this must be a list. Write its sections with double brackets, as in [[section]]",
    "string_type": "this must be text. Put it in quotes",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "this must be a whole number, without a unit"),
    **dict.fromkeys(("float_type", "float_parsing"), "this must be a plain number, without a unit"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "this must be true or false"),
    "too_short": "this list needs more entries",
}


def parse_as(plant_class: type[Plant], text: str, path: Path) -> Plant:
    """The plant that ``text`` describes. Files that it names are looked for beside ``path``.

    The error lists all mistakes, one in a line, in the order of the file.
    """
    parsed = parse_toml(text, path)
    problems: list[ErrorDetails] = []
    if parsed.document is not None:
        try:
            plant = plant_class.model_validate(parsed.document, context=path.parent)
        except ValidationError as error:
            problems = _without_consequences(error.errors(), parsed)
        else:
            if not parsed.slips:
                return plant
    lines = _Lines(parsed.text, path)
    mistakes = parsed.slips + [_describe(problem, lines, path) for problem in problems[:MOST_MISTAKES]]
    messages = list(dict.fromkeys(message for _, message in sorted(mistakes, key=lambda mistake: mistake[0])))
    if len(problems) > MOST_MISTAKES:
        messages.append(f"{path}: has {len(problems) - MOST_MISTAKES} more mistakes.")
    raise InputError("\n".join(messages))


def _cause(problem: ErrorDetails) -> object:
    return problem.get("ctx", {}).get("error")


def _without_consequences(problems: list[ErrorDetails], parsed: Parsed) -> list[ErrorDetails]:
    """Leave out what only follows from another mistake."""
    if newer := [problem for problem in problems if isinstance(_cause(problem), NewerFormatError)]:
        return newer
    return [
        problem
        for problem in problems
        if not isinstance(_cause(problem), AlreadyReportedError) and problem["input"] not in parsed.quoted
    ]


def _describe(problem: ErrorDetails, lines: _Lines, path: Path) -> tuple[int, str]:
    """The problem's line, which is 0 if it has none, and its message."""
    place: Place = tuple(step for step in problem["loc"] if step != "[key]")
    cause = _cause(problem)
    if isinstance(cause, PlacedError):
        place += cause.place
    what = str(cause) if cause else _ADVICE.get(problem["type"], problem["msg"])
    if problem["type"] == "literal_error":
        what = f"this must be {problem['ctx']['expected']}"
    if place == ("version",) and problem["type"] == "missing":
        what = STATE_THE_VERSION
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)[1:]
    line = lines.find(place)
    where = f"{path}, line {line}" if line else str(path)
    return line, f"{where}: {key and f'{key}: '}{what}{'' if what[-1] in '.?' else '.'}"


class _Lines:
    """tomllib gives no positions, so this finds the statement at which a growing head of the file first holds a key."""

    def __init__(self, text: str, path: Path) -> None:
        self._lines = text.split("\n")
        self._ends = statement_ends(text, path)
        self._head = lru_cache(maxsize=64)(self._parse_head)

    def _parse_head(self, length: int) -> dict[str, Any]:
        return tomllib.loads("\n".join(self._lines[:length]) + "\n")

    def find(self, place: Place) -> int:
        """Where the key stands, or its section if it is missing. 0 if that is missing too."""
        whole = _depth(self._head(len(self._lines)), place)
        if not whole:
            return 0
        index = bisect_left(self._ends, whole, key=lambda end: _depth(self._head(end), place))
        return self._ends[index - 1] + 1 if index else 1


def _depth(document: Any, place: Place) -> int:
    for depth, step in enumerate(place):
        try:
            document = document[step]
        except (LookupError, TypeError):
            return depth
    return len(place)
