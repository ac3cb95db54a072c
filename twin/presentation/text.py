"""Tables and paragraphs for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 110


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A row of one cell is a heading, which does not widen its column."""
    widths = [max(map(len, column)) for column in zip(*(row for row in rows if len(row) > 1), strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def doubt_lines(doubts: Iterable[str]) -> list[str]:
    """A doubt is a reason to distrust a result."""
    return [f"Doubt: {doubt}" for doubt in doubts]


def page(title: str, doubts: Iterable[str], tables: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    def wrapped(texts: Iterable[str]) -> list[str]:
        return [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in texts]

    blocks = [[title], wrapped(doubt_lines(doubts)), *tables, wrapped(notes)]
    return "\n\n".join("\n".join(block) for block in blocks if block)
