"""Which files of a folder are tables."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

from connectors.archive.times.time_column import numeric_time
from connectors.errors import InputError
from connectors.files.text import marked_encoding
from connectors.tables.sheets import SEPARATORS
from connectors.timestamps import is_date

MAX_FILES = 50_000  # stops a search of the wrong folder; an assumption
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")
# Old copies and half-written files would repeat or contradict the tables beside them.
_COPY_ENDINGS = (".bak", ".old", ".orig", ".tmp", ".part", ".swp", "~")
# These may hold dates between commas without being tables.
_DOCUMENT_ENDINGS = (".toml", ".json", ".jsonl", ".xml", ".html", ".htm", ".md", ".py", ".js", ".yaml", ".yml")
_SAMPLE = 65_536  # bytes that are inspected in a file with an unknown ending
_ANY_SEPARATOR = re.compile(f"[{SEPARATORS}]")


def files(path: Path) -> list[Path]:
    """The file itself, or the tables in and below a folder, without hidden ones and Excel's lock files."""
    if not path.is_dir():
        return [path]
    tables = (entry for entry in path.rglob("*") if _is_visible_file(entry, path) and _is_table(entry))
    found = sorted(islice(tables, MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path}: holds more than {MAX_FILES:,} files. Name a smaller folder.")
    if not found:
        raise InputError(
            f"{path}: holds no file that ends in {', '.join(TABLE_ENDINGS)}, and no other text file with rows of"
            " times and values. Check the path."
        )
    return found


def _is_visible_file(entry: Path, folder: Path) -> bool:
    is_hidden = any(part.startswith((".", "~$")) for part in entry.relative_to(folder).parts)
    return not is_hidden and entry.is_file()


def _is_table(file: Path) -> bool:
    """Loggers have endings of their own, such as .par or .rdb, so any other text file is judged by its content."""
    name = file.name.lower()
    if name.endswith(TABLE_ENDINGS):
        return True
    if name.endswith(_COPY_ENDINGS + _DOCUMENT_ENDINGS):
        return False
    try:
        with file.open("rb") as stream:
            sample = stream.read(_SAMPLE)
    except OSError:
        return False
    text = sample.decode(marked_encoding(sample[:4]) or "utf-8-sig", errors="replace")
    return "\0" not in text and any(map(_is_row_with_a_time, text.splitlines()))


def _is_row_with_a_time(line: str) -> bool:
    cells = [cell.strip(' "') for cell in _ANY_SEPARATOR.split(line)]
    return len(cells) > 1 and any(is_date(cell) or numeric_time(cell) for cell in cells)
