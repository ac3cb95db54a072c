"""Opens a text file or a workbook as one or more tables.

A text file's separator is not known when it is opened. So each table comes as a list of variants, one ``Sheet`` for
each possible separator, and the caller keeps the one in which it finds a header. A worksheet has one variant.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Protocol

from connectors.errors import InputError
from connectors.files.text import marked_encoding
from connectors.tables.batches import Batch, Exact, Row
from connectors.tables.delimited import PlainShapeSource, is_utf8, text_batches
from connectors.tables.workbooks import open_workbook, worksheet_batches

SEPARATORS = ",;\t|"
MAX_FILE = 20 * 10**9  # bytes
BATCH = 1_000_000  # characters
LARGE_FILE = 4_000_000  # bytes; a smaller file is read row by row in less time than it takes to import pandas
HEAD = 100  # rows from which a table's shape is worked out

_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"


class BatchSource(Protocol):
    def __call__(self, size: int, plain_shape: PlainShapeSource | None = None) -> Iterator[Batch]:
        """Batches of about ``size`` characters, from the start of the table."""


@dataclass(frozen=True)
class Sheet:
    """A table's source of rows: a worksheet, or a text file split at one separator."""

    path: Path
    title: str | None  # the worksheet's title, or None for a text file
    separator: str
    batches: BatchSource

    @property
    def place(self) -> str:
        """The file and sheet, to start a message with."""
        return f"{self.path}, sheet {self.title!r}" if self.title else str(self.path)

    def head(self, count: int | None = HEAD) -> list[Row]:
        """The first rows, or with None all of them, without the spaces around their cells."""
        rows = islice((row for batch in self.batches(1 if count else BATCH) for row in batch), count)
        return [(line, [cell if type(cell) is Exact else cell.strip() for cell in cells]) for line, cells in rows]


@contextmanager
def open_sheets(path: Path, legacy_encoding: str | None) -> Iterator[list[list[Sheet]]]:
    """The variants of each table in the file. They can be read any number of times within the ``with`` block.

    ``legacy_encoding`` is for text that is not Unicode. The default is Windows-1252.
    """
    with _readable(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file, and an archive is read more than once. Save it first.")
        size = path.stat().st_size
        if size > MAX_FILE:
            raise InputError(f"{path}: is larger than {MAX_FILE // 10**9} GB. Export it in parts.")
    with _sheets(path, lambda: path.open("rb"), size, legacy_encoding, SEPARATORS) as tables:
        yield tables


@contextmanager
def open_small_sheets(path: Path, separators: str = SEPARATORS) -> Iterator[list[list[Sheet]]]:
    """As ``open_sheets``, for a file that fits in memory. It is read once, so it may be a pipe."""
    with _readable(path):
        content = path.read_bytes()
    with _sheets(path, partial(io.BytesIO, content), len(content), None, separators) as tables:
        yield tables


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


@contextmanager
def _sheets(
    path: Path, open_bytes: Callable[[], BinaryIO], size: int, legacy_encoding: str | None, separators: str
) -> Iterator[list[list[Sheet]]]:
    with _readable(path), open_bytes() as stream:
        start = stream.read(4)
    if start == _OLD_EXCEL_SIGNATURE:
        raise InputError(f"{path}: is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
    if start.startswith(_GZIP_SIGNATURE):
        raise InputError(f"{path}: is compressed. Unpack it first.")
    if start == _ZIP_SIGNATURE:
        with open_bytes() as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(open_workbook(path, stream, size)) as book:
                yield [[Sheet(path, tab.title, "", partial(worksheet_batches, path, tab))] for tab in book.worksheets]
    else:
        with open_bytes() as stream:
            encoding = marked_encoding(start) or ("utf-8-sig" if is_utf8(stream) else legacy_encoding or "cp1252")
        read = partial(text_batches, path, open_bytes, encoding)
        yield [[Sheet(path, None, mark, partial(read, mark, size >= LARGE_FILE)) for mark in separators]]
