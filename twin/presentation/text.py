"""Tables and paragraphs for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 110  # characters in a line of a wrapped paragraph


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table with left-aligned columns. A row with one cell is a heading, and widens no column."""
    full_rows = [row for row in rows if len(row) > 1]
    widths = [max(map(len, column)) for column in zip(*full_rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_warnings(doubts: Iterable[str]) -> list[str]:
    """A line for each warning about a result. Results and their JSON call these warnings ``doubts``."""
    return [f"Warning: {doubt}" for doubt in doubts]


def page(title: str, doubts: Iterable[str], tables: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    """A study's result as text: the title, the warnings, the tables and the notes, with blank lines between them."""

    def wrapped(texts: Iterable[str]) -> list[str]:
        return [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in texts]

    blocks = [[title], wrapped(as_warnings(doubts)), *tables, wrapped(notes)]
    return "\n\n".join("\n".join(block) for block in blocks if block)
