"""Small text files and the delimited tables in them, however they were saved. They are read whole."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from connectors.errors import InputError

SEPARATORS = ",;\t|"
HEADER_SEARCH = 50  # lines in which the header must stand
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,.' ’])\d{3}((?P=mark)\d{3})*([.,]\d+)?")  # noqa: RUF001
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path, legacy: bool = True) -> str:
    """UTF-8, or what a byte-order mark announces, or failing that, with ``legacy``, Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    marked = marked_encoding(raw)
    encodings = [marked] if marked else ["utf-8-sig", "cp1252"] if legacy else ["utf-8-sig"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path}: is not UTF-8 text. Save it as that (from a spreadsheet: CSV UTF-8).")


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first four bytes show it."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def fold(name: str) -> str:
    """A column name without what does not count: letter case, spacing, and underscores for spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file

    def find(self, name: str) -> int | None:
        matches = [index for index, title in enumerate(self.header) if fold(title) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are called {name!r}. Rename all but one.")
        return matches[0] if matches else None

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> list[float | None]:
        """A column's numbers, with None for any other cell. The column itself must show its decimal mark."""
        cells = [unicodedata.normalize("NFKC", cell).replace("−", "-") for cell in self.cells(column)]
        numeric = [cell for cell in cells if _NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell)]
        decimal = self._decimal_mark(numeric, column)
        plain = str.maketrans({**dict.fromkeys(",.' ’"), decimal: "."})  # noqa: RUF001
        values = {cell: float(cell.translate(plain)) for cell in numeric}
        return [value if math.isfinite(value := values.get(cell, math.nan)) else None for cell in cells]

    def _decimal_mark(self, cells: list[str], column: int) -> str:
        shown = {shown_mark(cell) for cell in cells} - {None}
        place = f"{self.path}, column {self.header[column]!r}"
        if len(shown) > 1:
            raise InputError(f"{place}: has both decimal points and decimal commas. Save it with one of them.")
        if shown:
            return str(shown.pop())
        doubtful = next((cell for cell in cells if "," in cell or ("." in cell and self.separator == ";")), None)
        if doubtful is None:
            return "."
        elsewhere = {shown_mark(cell) for row in self.rows[:1000] for cell in row if _NUMBER.fullmatch(cell)} - {None}
        if len(elsewhere) == 1:
            return str(elsewhere.pop())
        raise InputError(f"{place}: {doubtful} may hold a decimal or a thousands mark. Save it with more decimals.")


def shown_mark(cell: str) -> str | None:
    """The decimal mark that this number proves, if any: 1,234 proves none."""
    marks = [character for character in cell if character in ".,"]
    if not marks or _THOUSANDS_OR_DECIMAL.fullmatch(cell):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def read_table(path: Path, wanted: Collection[str], name_of: Callable[[str], str] = fold) -> Table:
    """The table whose header is the early line that holds the most of the ``wanted`` column names."""
    text = read_text(path)
    names = {fold(name) for name in wanted}
    try:
        found, _, separator, line, header = max(
            (
                (len(names & {name_of(cell) for cell in row}), -line, separator, line, row)
                for separator in SEPARATORS
                for line, row in islice(split_rows(text[:100_000], separator), HEADER_SEARCH)
            ),
            default=(0, 0, "", 0, []),
        )
        if not found:
            raise InputError(f"{path}: no line names any of the columns {', '.join(sorted(wanted))}. {opening(text)}.")
        body = [(number, row) for number, row in split_rows(text, separator) if number > line and row != header]
    except csv.Error as error:
        raise InputError(f"{path}: is not a delimited table ({error}). Look for an unclosed quote.") from None
    for number, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {number}: has more cells than the header. Quote cells that hold {separator!r}."
            )
        if any("\n" in cell and cell.count(separator) >= len(header) for cell in row):
            raise InputError(f"{path}, line {number}: a cell that ends here holds whole rows. Close its quote.")
    rows = [row + [""] * (len(header) - len(row)) for _, row in body]
    return Table(path, separator, header, rows, [number for number, _ in body])


def opening(text: str) -> str:
    """For a message on a file that was not understood."""
    return f"It starts with {text.strip().splitlines()[0][:200]!r}" if text.strip() else "It is empty"


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells


def is_number(cell: str) -> bool:
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return bool(_NUMBER.fullmatch(plain) or _GROUPED.fullmatch(plain))
