"""Reading text that users supply: file encodings, column names and number formats."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from connectors.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,.' ’])\d{3}((?P=mark)\d{3})*([.,]\d+)?")  # noqa: RUF001
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    """A small file in UTF-8, or in the encoding that its byte-order mark announces."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8-sig")
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text. Save it as that.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
    """Normalise a column name for comparison: ignore letter case and spacing, and treat underscores as spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def shown_mark(cell: str) -> str | None:
    """The decimal separator of this number, or None if it has none or is ambiguous, as 1,234 is."""
    marks = [character for character in cell if character in ".,"]
    if not marks or _THOUSANDS_OR_DECIMAL.fullmatch(cell):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def is_number(cell: str) -> bool:
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return bool(_NUMBER.fullmatch(plain) or _GROUPED.fullmatch(plain))
