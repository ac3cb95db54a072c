"""Rows of text from delimited files and workbooks, a batch at a time, within limits."""

from __future__ import annotations

import csv
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.table import SEPARATORS, marked_encoding

MAX_FILE = 20 * 10**9  # bytes
MAX_FILES = 50_000
MAX_ROW = 1_000_000  # characters
MAX_UNPACKED = 10**9  # bytes in a workbook
MAX_RESIDENT = 50 * 10**6  # bytes in those parts of a workbook that are loaded whole
MAX_PACKING = 100  # real worksheets shrink about tenfold
MAX_SHEET_ROWS = 1_048_576  # Excel's own
BATCH = 500_000  # characters
HEAD = 100  # rows from which a table's shape is told
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")

Row = tuple[int, list[str]]  # with its line number


class Exact(str):
    """A number that a workbook stores as one, so that its decimal mark is beyond doubt."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as a table: a worksheet, or text split at one separator."""

    path: Path
    title: str | None
    separator: str
    batches: Callable[[int], Iterator[list[Row]]]  # of about so many characters, without empty rows

    @property
    def place(self) -> str:
        return f"{self.path}, sheet {self.title!r}" if self.title else str(self.path)

    def head(self) -> list[Row]:
        rows = islice((row for batch in self.batches(1) for row in batch), HEAD)
        return [(line, [cell if type(cell) is Exact else cell.strip() for cell in cells]) for line, cells in rows]


def files(path: Path) -> list[Path]:
    """The file itself, or the tables in and below a folder, without hidden ones and Excel's lock files."""
    if not path.is_dir():
        return [path]
    tables = (
        entry
        for entry in path.rglob("*")
        if entry.suffix.lower() in SUFFIXES
        and not any(part.startswith((".", "~$")) for part in entry.relative_to(path).parts)
        and entry.is_file()
    )
    found = sorted(islice(tables, MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path}: holds more than {MAX_FILES:,} files. Name a smaller folder.")
    if not found:
        raise InputError(f"{path}: holds no file that ends in {', '.join(SUFFIXES)}. Check the path.")
    return found


@contextmanager
def open_sheets(path: Path, legacy: str | None) -> Iterator[list[list[Sheet]]]:
    """For each table in the file, the ways in which it might be split into cells.

    ``legacy`` is the encoding of text that is not Unicode.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is no regular file, and an archive is read more than once. Save it to one.")
        if path.stat().st_size > MAX_FILE:
            raise InputError(f"{path}: is larger than {MAX_FILE // 10**9} GB. Export it in parts.")
        with path.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: is compressed. Unpack it first.")
    if start == b"PK\x03\x04":
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(_workbook(path, stream)) as book:
                yield [[Sheet(path, tab.title, "", partial(_cell_batches, path, tab))] for tab in book.worksheets]
    else:
        encoding = marked_encoding(start) or ("utf-8-sig" if _is_utf8(path) else legacy or "cp1252")
        yield [[Sheet(path, None, mark, partial(_text_batches, path, encoding, mark)) for mark in SEPARATORS]]


def _is_utf8(path: Path) -> bool:
    """Told from the first block that is not plain ASCII. A stray byte does not make UTF-8 something else."""
    with path.open("rb") as stream:
        while (block := stream.read(MAX_ROW)).isascii() and (b"\n" in block or b"\r" in block):
            pass
        text = (block + stream.read(4)).decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _text_batches(path: Path, encoding: str, separator: str, size: int) -> Iterator[list[Row]]:
    read = row_start = batch_start = 0

    def lines(readline: Callable[[int], str]) -> Iterator[str]:
        nonlocal read
        while line := readline(MAX_ROW + 1):
            read += len(line)
            if "\0" in line:
                raise UnicodeError
            if read - row_start > MAX_ROW:
                raise InputError(
                    f"{path}, line {reader.line_num + 1}: is longer than {MAX_ROW:,} characters. Export fewer columns."
                )
            yield line.rstrip("\x1a")

    batch: list[Row] = []
    with path.open(encoding=encoding, errors="replace") as stream:
        reader = csv.reader(lines(stream.readline), delimiter=separator, skipinitialspace=True)
        line = 0
        try:
            for cells in reader:
                if reader.line_num > line + 1 and any("\n" in c and c.count(separator) >= len(cells) for c in cells):
                    raise InputError(f"{path}, line {line + 1}: a cell holds whole rows. Close its quote.")
                row_start, line = read, reader.line_num
                if any(cells):
                    batch.append((line, cells))
                    if read - batch_start >= size:
                        yield batch
                        batch, batch_start = [], read
        except csv.Error as error:
            raise InputError(
                f"{path}, line {line + 1}: is not a delimited table ({error}). Look for an unclosed quote."
            ) from None
        except UnicodeError:
            raise InputError(
                f"{path}, line {line + 1}: is not text. Mend it, or save the file as CSV or xlsx."
            ) from None
    if batch:
        yield batch


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    """openpyxl lets through whatever its zip and XML layers raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: is no readable xlsx workbook ({type(error).__name__}). Save it as one, or unpack the zip."
        ) from None


def _workbook(path: Path, stream: Any) -> Any:
    import openpyxl

    with _damage(path):
        parts = zipfile.ZipFile(stream).infolist()
        unpacked = sum(part.file_size for part in parts)
        resident = sum(p.file_size for p in parts if p.filename.endswith(".xml") and "worksheets/" not in p.filename)
        if unpacked > min(MAX_UNPACKED, 10**7 + MAX_PACKING * path.stat().st_size) or resident > MAX_RESIDENT:
            raise InputError(f"{path}: unpacks to {unpacked / 1e6:,.0f} MB, too much for a workbook. Save it as CSV.")
        return openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def _cell_batches(path: Path, tab: Any, size: int) -> Iterator[list[Row]]:
    batch: list[Row] = []
    filled = 0
    with _damage(path):
        tab.reset_dimensions()  # some writers state a wrong extent, which would cut the table short
        tab._get_row = partial(_filled_cells, tab)  # openpyxl's own pads a row up to its last formatted cell
        for line, row in enumerate(tab.iter_rows(), 1):
            if line > MAX_SHEET_ROWS:
                raise InputError(f"{path}: sheet {tab.title!r} has more than {MAX_SHEET_ROWS:,} rows. Save it as CSV.")
            if texts := {cell.column: text for cell in row if (text := _text(cell)).strip()}:
                cells = [""] * max(texts)
                for column, text in texts.items():
                    cells[column - 1] = text
                batch.append((line, cells))
                filled += len(cells) + sum(map(len, texts.values()))
                if filled >= size:
                    yield batch
                    batch, filled = [], 0
    if batch:
        yield batch


def _filled_cells(tab: Any, parsed: list[dict[str, Any]], *_: object) -> list[Any]:
    """The cells of a row that hold a value. A formatted one in the last column would cost 16,384 for each row."""
    from openpyxl.cell.read_only import ReadOnlyCell

    return [ReadOnlyCell(tab, **cell) for cell in parsed if cell["value"] is not None]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float):
        shown_as_percent = cell.number_format.endswith("0%")
        return f"{100 * value:.12e} %" if shown_as_percent else Exact(+value)
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, timedelta) and value.days == 1:
        return f"{24 + value.seconds // 3600}:{value.seconds // 60 % 60:02}"
    return "" if value is None else str(value)
