"""The rows of an Excel workbook, as text, within limits on its size."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from connectors.errors import InputError
from connectors.tables.batches import Batch, Exact, Row

# A workbook is a zip file, and a small one can unpack to fill the memory. These limits are assumptions.
MAX_UNPACKED = 10**9  # bytes in a workbook
MAX_RESIDENT = 50 * 10**6  # bytes in those parts of a workbook that are loaded whole
MAX_PACKING = 100  # the highest compression ratio; real worksheets shrink about tenfold
MAX_SHEET_ROWS = 1_048_576  # Excel's own limit


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn any error into a message on the file, because openpyxl passes on whatever its zip and XML layers raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: is not a readable xlsx workbook ({type(error).__name__}). Save it as one, or unpack the zip."
        ) from None


def open_workbook(path: Path, stream: BinaryIO, size: int) -> Any:
    """Open the workbook for streaming, unless it would unpack to too much. ``size`` is the file's, in bytes."""
    import openpyxl

    with _reporting_damage(path):
        parts = zipfile.ZipFile(stream).infolist()
        unpacked = sum(part.file_size for part in parts)
        resident = sum(p.file_size for p in parts if p.filename.endswith(".xml") and "worksheets/" not in p.filename)
        if unpacked > min(MAX_UNPACKED, 10**7 + MAX_PACKING * size) or resident > MAX_RESIDENT:
            raise InputError(f"{path}: unpacks to {unpacked / 1e6:,.0f} MB, too much for a workbook. Save it as CSV.")
        return openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def worksheet_batches(path: Path, tab: Any, size: int, plain_shape: object = None) -> Iterator[Batch]:
    """Batches of about ``size`` characters. A worksheet has no fast path, so ``plain_shape`` is not used."""
    batch: list[Row] = []
    filled = 0
    with _reporting_damage(path):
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
                    batch = []
                    filled = 0
    if batch:
        yield batch


def _filled_cells(tab: Any, parsed: list[dict[str, Any]], *_: object) -> list[Any]:
    """The cells of a row that hold a value. With padding, one formatted last cell would cost 16,384 cells a row."""
    from openpyxl.cell.read_only import ReadOnlyCell

    return [ReadOnlyCell(tab, **cell) for cell in parsed if cell["value"] is not None]


def _text(cell: Any) -> str:
    """A cell as text that the parsers of numbers and times understand."""
    value = cell.value
    if isinstance(value, int | float):
        shown_as_percent = cell.number_format.endswith("0%")
        return f"{100 * value:.12e} %" if shown_as_percent else Exact(+value)
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    # A time of day such as 24:00 is stored as a duration of one day or more.
    if isinstance(value, timedelta) and value.days == 1:
        return f"{24 + value.seconds // 3600}:{value.seconds // 60 % 60:02}"
    return "" if value is None else str(value)
