"""Reads TOML past the slips that are commonest in a plant file, so that one run finds them all."""

from __future__ import annotations

import json
import re
import tomllib
from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twin.plant.statements import statement_ends

MOST_SLIPS = 50  # each costs a parse of the file
_HINT = 'Values with a unit need straight quotes, as in volume = "420 m3", and a key may stand only once.'
_QUOTES = "“”„‘’«»"  # noqa: RUF001
_ODD_SPACE = re.compile("[\u00a0\u202f]")
# A value runs to the end of its entry. A comma does not end it within brackets or between digits.
_BARE_VALUE = re.compile(r"""=[ \t]*(?P<value>(?:\([^()"'=]*\)|(?<=\d),(?=\d)|[^,{}\[\]#"'=\r])+)(?=[,}#\r]|$)""")


@dataclass
class Parsed:
    text: str  # with the slips put right, and every statement on the line that it had
    document: dict[str, Any] | None = None  # None if the text cannot be read to its end
    slips: list[tuple[int, str]] = field(default_factory=list)  # each message follows its line
    quoted: list[str] = field(default_factory=list)  # the values that lacked their quotes


def parse_toml(text: str, path: Path) -> Parsed:
    parsed = Parsed(text)
    while parsed.document is None and len(parsed.slips) < MOST_SLIPS:
        ends = statement_ends(parsed.text, path)
        try:
            parsed.document = tomllib.loads(parsed.text)
        except tomllib.TOMLDecodeError as error:
            lines = parsed.text.split("\n")
            position = re.search(r"at line (\d+), column (\d+)", str(error))
            line, column = map(int, position.groups()) if position else (len(lines), len(lines[-1]) + 1)
            if _ODD_SPACE.match(lines[line - 1], column - 1):
                lines[line - 1] = _ODD_SPACE.sub(" ", lines[line - 1])
                problem = "it has a no-break space, as text copied from a document may. Type a plain space there."
                parsed.slips.append((line, f"{path}, line {line}: is not valid TOML: {problem}"))
            elif value := _quote_value(lines, line, column):
                parsed.quoted.append(value)
                problem = f'{value} needs straight quotes, like all text and all values with a unit. Write "{value}".'
                parsed.slips.append((line, f"{path}, line {line}: is not valid TOML: {problem}"))
            else:
                parsed.slips.append((line, f"{path}: is not valid TOML: {error}. {_HINT}"))
                if not ("Cannot overwrite a value" in str(error) and _drop_statement(lines, line, ends)):
                    break
            parsed.text = "\n".join(lines)
    return parsed


def _quote_value(lines: list[str], line: int, column: int) -> str | None:
    """Put quotes around the value at which the parser stopped, and return it. Lines and columns count from 1."""
    text = lines[line - 1]
    for match in _BARE_VALUE.finditer(text):
        written = match["value"].rstrip()
        start, end = match.start("value"), match.start("value") + len(written)
        value = written.strip(_QUOTES)
        if start < column <= end and value and value not in ("True", "False", "TRUE", "FALSE"):
            lines[line - 1] = text[:start] + json.dumps(value, ensure_ascii=False) + text[end:]
            return value
    return None


def _drop_statement(lines: list[str], line: int, ends: list[int]) -> bool:
    """Blank the statement that repeats a key. Not so a section's heading, whose keys would fall to another section."""
    index = bisect_left(ends, line)
    first = ends[index - 1] if index else 0
    if index == len(ends) or lines[first].lstrip().startswith("["):
        return False
    lines[first : ends[index]] = [""] * (ends[index] - first)
    return True
