"""Reading a plant file, and saying where it is wrong."""

from __future__ import annotations

import tomllib
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from connectors.errors import InputError
from connectors.table import read_text
from twin.plant.fields import Place, PlacedError
from twin.plant.outline import statement_ends
from twin.plant.schema import Plant

_MENDS = {
    "missing": "this key is missing. Add it",
    "model_type": "this must be a section, or a { table }",
    "dict_type": "this must be a section with a name, as in [section.NAME]",
    "list_type": "this must be a list. Write its sections with double brackets, as in [[section]]",
    "string_type": "this must be text. Put it in quotes",
    "too_short": "this list needs more entries",
}


def load_plant(path: Path) -> Plant:
    return parse_plant(read_text(path), path)


def parse_plant(text: str, path: Path = Path("plant.toml")) -> Plant:
    """The plant that ``text`` describes. Files that it names are looked for beside ``path``."""
    ends = statement_ends(text, path)
    try:
        return Plant.model_validate(tomllib.loads(text), context=path.parent)
    except tomllib.TOMLDecodeError as error:
        hint = 'Values with a unit need straight quotes, as in volume = "420 m3", and a key may stand only once.'
        raise InputError(f"{path}: is not valid TOML: {error}. {hint}") from None
    except ValidationError as error:
        raise InputError("\n".join(_describe(problem, text, ends, path) for problem in error.errors())) from None


def _describe(problem: ErrorDetails, text: str, ends: Sequence[int], path: Path) -> str:
    place: Place = tuple(step for step in problem["loc"] if step != "[key]")
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, PlacedError):
        place += cause.place
    what = str(cause) if cause else _MENDS.get(problem["type"], problem["msg"])
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)[1:]
    line = _line_of(place, text, ends)
    return f"{path}{f', line {line}' if line else ''}: {key and f'{key}: '}{what}{'' if what[-1] in '.?' else '.'}"


def _line_of(place: Place, text: str, ends: Sequence[int]) -> int | None:
    """Where the key stands, or its section if it is missing. ``ends`` are the lines on which statements end.

    tomllib gives no positions, so this finds the statement at which a growing head of the file first holds the key.
    """
    lines = text.split("\n")
    whole = _depth(tomllib.loads(text), place)
    if not whole:
        return None
    index = bisect_left(ends, whole, key=lambda end: _depth(tomllib.loads("\n".join(lines[:end]) + "\n"), place))
    return ends[index - 1] + 1 if index else 1


def _depth(document: Any, place: Place) -> int:
    for depth, step in enumerate(place):
        try:
            document = document[step]
        except (LookupError, TypeError):
            return depth
    return len(place)
