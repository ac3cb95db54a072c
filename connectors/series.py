"""Measurements from a laboratory or a logger, in a small table whose columns may have any names."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from connectors.errors import InputError
from connectors.table import Table, opening, read_text, split_rows

_WORD = re.compile(r"\S+(?: ?[(\[][^)\]]*[)\]])?")
_UNIT = re.compile(r"[(\[].*[)\]]|.*/.*|s|sec|min|h|hr|d|(second|minute|hour|day)s?|ppm|[mµu]M|%|°C|-|[hms:]{5,8}")


def read_series(path: Path, is_value: Callable[[str], bool]) -> Table:
    """A table of measurements whose columns may have any names, or none.

    It starts where rows of two or more values follow each other. The header is the row of words above them, joined
    with a row of units if there is one; without a header the names are empty. Spaces may separate the columns.
    """
    text = read_text(path)

    def holds_values(row: list[str]) -> bool:
        return sum(map(is_value, row)) >= 2

    def split(separator: str, text: str) -> list[tuple[int, list[str]]]:
        if separator != " ":
            return list(split_rows(text, separator))
        words = [(number, _WORD.findall(line.lstrip("# "))) for number, line in enumerate(text.split("\n"), 1)]
        return [(number, row) for number, row in words if row]

    try:
        separator = max(";\t|, ", key=lambda mark: _evidence(split(mark, text[:100_000]), mark, is_value))
        comments = {number for number, line in enumerate(text.split("\n"), 1) if line.lstrip().startswith("#")}
        rows = split(separator, text)
    except csv.Error as error:
        raise InputError(f"{path}: is not a delimited table ({error}). Look for an unclosed quote.") from None
    full = [holds_values(row) and number not in comments for number, row in rows]
    if not any(full):
        start = opening(text)
        raise InputError(f"{path}: has no rows of a time and a value. {start}. Give it two columns of bare numbers.")
    first = next((index for index in range(len(rows)) if all(full[index : index + 3])), full.index(True))
    above = [(number, row) for number, row in rows[:first] if len(set(row) - {""}) > 1 or is_value(row[0])]
    while above and above[-1][0] not in comments and _is_reading(above[-1][1], len(above) > 1, is_value):
        first = rows.index(above.pop())
    titles = [row for _, row in above[-2:]]
    header = _header(titles)
    width = len(header) or max(2, len(rows[first][1]))
    if separator == " " and len(header) > len(rows[first][1]):
        raise InputError(
            f"{path}: its header has more words than there are columns. Separate them with commas or tabs."
        )
    body = [(number, row) for number, row in rows[first:] if number not in comments and row not in titles]
    for number, row in body:
        if any(map(is_value, row[width:])):
            raise InputError(f"{path}, line {number}: has more values than there are columns. Check its separators.")
    cells = [(row + [""] * width)[:width] for _, row in body]
    return Table(path, separator, (header + [""] * width)[:width], cells, [number for number, _ in body])


def _evidence(rows: list[tuple[int, list[str]]], separator: str, is_value: Callable[[str], bool]) -> float:
    """How many rows this separator splits into values. Commas count for less, since they may be decimal marks."""
    split = [row for _, row in rows if sum(map(is_value, row)) >= 2]
    if separator == " ":
        return 0.9 * sum(not any(cell.endswith(",") or ("," in cell and "." in cell) for cell in row) for row in split)
    return len(split) * (0.5 if separator == "," else 1)


def _is_reading(row: list[str], header_above: bool, is_value: Callable[[str], bool]) -> bool:
    """A damaged first row must not pass for the header, whose units would then be lost."""
    return is_value(row[0]) or (header_above and any(map(is_value, row)))


def _header(above: list[list[str]]) -> list[str]:
    """From the last two rows above the values that name several columns."""
    named = [[cell.lstrip("# ") for cell in row] for row in above]
    if len(named) == 2 and (_UNIT.fullmatch(named[1][0]) or all(_UNIT.fullmatch(cell) for cell in named[1] if cell)):
        pairs = zip_longest(*named, fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name for name, unit in pairs]
    return named[-1] if named else []
