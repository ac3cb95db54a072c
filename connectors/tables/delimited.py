"""The rows of a text table, split at one separator."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TextIO

from connectors.errors import InputError
from connectors.tables.batches import Batch, Row
from connectors.tables.plain import PlainShape, parse_plain

MAX_ROW = 1_000_000  # characters
SPACES = " "  # as a separator, any run of white space
_WORD_AND_UNIT = re.compile(r"\S+(?: ?[(\[][^)\]]*[)\]])?")

# Called before each block. It returns the shape for the fast path, or None to have the block split row by row.
PlainShapeSource = Callable[[], PlainShape | None]


def is_utf8(stream: BinaryIO) -> bool:
    """Whether the text is UTF-8, judged from its first block that is not ASCII.

    It is, if at least half of the other characters decode, so a stray byte does not change the answer.
    """
    while (block := stream.read(MAX_ROW)).isascii() and (b"\n" in block or b"\r" in block):
        pass
    text = (block + stream.read(4)).decode(errors="replace")
    not_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return not_ascii >= 2 * text.count("\ufffd")


def text_batches(
    path: Path,
    open_bytes: Callable[[], BinaryIO],
    encoding: str,
    separator: str,
    is_large: bool,
    size: int,
    plain_shape: PlainShapeSource | None = None,
) -> Iterator[Batch]:
    """Batches of about ``size`` characters. In a large file, ``plain_shape`` may offer the fast path for each."""
    with io.TextIOWrapper(open_bytes(), encoding=encoding, errors="replace") as stream:
        lines = _Lines(path, stream)
        while block := lines.next_block(size):
            shape = plain_shape() if plain_shape and is_large and block.endswith("\n") else None
            if shape and (plain := parse_plain(block, lines.number + 1, separator, shape)):
                lines.number += len(plain)
                yield plain
            elif rows := _split_rows(lines, block, separator):
                yield rows


class _Lines:
    """The lines of a text file, which are taken in blocks or one at a time."""

    def __init__(self, path: Path, stream: TextIO) -> None:
        self.path = path
        self.number = 0  # of the last line that was taken
        self.row_length = 0  # characters of the row that is being read; a quoted cell may span lines
        self._stream = stream

    def next_block(self, size: int) -> str:
        return self._stream.read(size) + self._stream.readline(MAX_ROW + 1)

    def starting_with(self, block: str) -> Iterator[str]:
        """The block's lines, and after them those that follow in the file."""
        for source in (io.StringIO(block, newline="\n"), self._stream):
            while line := source.readline(MAX_ROW + 1):
                self.number += 1
                self.row_length += len(line)
                if "\0" in line:
                    raise self.error(self.number, "is not text. Correct it, or save the file as CSV or xlsx")
                if self.row_length > MAX_ROW:
                    raise self.error(self.number, f"is longer than {MAX_ROW:,} characters. Export fewer columns")
                yield line.rstrip("\x1a")  # DOS programs end a file with this character

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}.")


def _split_rows(lines: _Lines, block: str, separator: str) -> list[Row]:
    """The rows that start in the block, without the empty ones."""
    last_line = lines.number + block.count("\n") + (not block.endswith("\n"))
    source = lines.starting_with(block)
    reader = (
        map(_words, source) if separator == SPACES else csv.reader(source, delimiter=separator, skipinitialspace=True)
    )
    rows = []
    first_line = lines.number + 1
    try:
        for cells in reader:
            spans_lines = lines.number > first_line
            if spans_lines and any("\n" in cell and cell.count(separator) >= len(cells) for cell in cells):
                raise lines.error(first_line, "a cell holds whole rows. Close its quote")
            if any(cells):
                rows.append((lines.number, cells))
            lines.row_length = 0
            first_line = lines.number + 1
            if lines.number >= last_line:
                break
    except csv.Error as error:
        raise lines.error(first_line, f"is not a delimited table ({error}). Look for an unclosed quote") from None
    return rows


def _words(line: str) -> list[str]:
    """Split at white space. A unit in brackets stays with the word before it, and a # with the word after it."""
    return _WORD_AND_UNIT.findall(re.sub(r"^\s*#[# ]*", "#", line))
