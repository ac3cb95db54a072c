"""Parses value cells, which may have a decimal comma, a unit, a detection limit, or a status word for a number.

MQTT payloads and the console read detection limits with the same code.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.errors import InputError
from connectors.files.text import is_number, shown_mark
from connectors.tables.batches import Exact
from connectors.tables.cell_codes import BLANK, GOOD, UNCERTAIN, WORD, Codes, Floats

_SIGN_NUMBER_UNIT = re.compile(
    r"(?P<limit>[<>]=?|[≤≥])? ?(?P<number>[-+]?[\d.,](?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?\.?)"  # noqa: RUF001
    r" ?(?P<unit>(?:[^\W\d]|[%°/]).{0,19})?"
)
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}
# For each decimal mark, a translation that turns it into a point and removes thousands separators.
_TO_POINT = {mark: str.maketrans({**dict.fromkeys(",.' ’"), mark: "."}) for mark in ".,"}  # noqa: RUF001
_BOOLEANS = {"true": "1", "false": "0"}


class ColumnError(InputError):
    """An error in one column, which leaves the others readable. ``signals`` are those affected, where known."""

    def __init__(self, message: str, signals: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.signals = signals


@dataclass(frozen=True)
class Values:
    """A parsed batch of one column. A cell without a number has the number 0, and the code ``WORD`` or ``BLANK``."""

    numbers: Floats
    qualities: Codes
    units: dict[int, str]  # by row, for the cells that state one


def bare_values(numbers: Floats) -> Values:
    """The values of cells that are plain finite numbers, with NaN for an empty cell."""
    blank = np.isnan(numbers)
    return Values(np.where(blank, 0.0, numbers), np.where(blank, BLANK, GOOD).astype(np.uint8), {})


def split(cell: str) -> tuple[str, str, str] | None:
    """Split a cell such as "<0,1 mg/l" into its limit sign, number and unit. None if it holds no number."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().removeprefix("'")
    if text.endswith("-") and text[:1].isdigit():  # some systems write the minus sign last
        text = f"-{text[:-1]}"
    if len(text) >= 100:
        return None
    match = _SIGN_NUMBER_UNIT.fullmatch(_BOOLEANS.get(text.lower(), text))
    if not match or not is_number(match["number"]):
        return None
    return match["limit"] or "", match["number"], match["unit"] or ""


@dataclass(frozen=True)
class Stated:
    """A single number as it was written. ``sign`` is "<" or ">" (or the like) for a censored value, or else empty."""

    sign: str
    number: float

    @property
    def value(self) -> float:
        return _substituted_value(self.sign, self.number)


def read_stated(text: str) -> Stated | None:
    """Parse text such as "0.3" or "<0,1". None if it has a unit or is not a number.

    There is no column here to show the decimal mark. A point is taken as one, and the ambiguous "1,234" is refused.
    """
    if not (parts := split(text)):
        return None
    sign, digits, unit = parts
    mark = shown_mark(digits)
    if unit or (mark is None and "," in digits):
        return None
    try:
        number = float(digits.translate(_TO_POINT[mark or "."]))
    except ValueError:
        return None
    return Stated(sign, number) if math.isfinite(number) else None


def proven_mark(cell: str) -> str | None:
    """The decimal mark that the cell shows beyond doubt, or None. "1,5" shows a comma, but "1,234" shows nothing."""
    return shown_mark(parts[1]) if type(cell) is not Exact and (parts := split(cell)) else None


class NumberColumn:
    """Parses one column of values, a batch at a time, and remembers its decimal mark.

    ``place`` starts each error message. ``separator`` is empty for a workbook. ``mark`` is the decimal mark, if it is
    known. ``search_mark`` looks for it in the rest of the file, and is called only if this column leaves it in doubt.
    """

    def __init__(
        self,
        place: str,
        separator: str,
        mark: str | None,
        search_mark: Callable[[], str | None],
        advice: str = 'Set decimal = "," or "." under [archive]',
    ) -> None:
        self._advice = advice  # for a user whose numbers leave the decimal mark in doubt
        self._place = place
        self._separator = separator
        self._mark = mark
        self._search_mark = search_mark

    @property
    def decimal_mark(self) -> str | None:
        """None until the column, the file or the plant file has shown it."""
        return self._mark

    def read(self, cells: Sequence[str]) -> Values:
        if self._separator and not self._mark:
            self._mark = next(filter(None, map(proven_mark, cells[:50])), None)
        numbers = self._read_bare_numbers(cells) if self._separator else None
        if numbers is not None and not np.isinf(numbers).any():
            return bare_values(numbers)
        return self._read_any_cells(cells)

    def _read_bare_numbers(self, cells: Sequence[str]) -> Floats | None:
        """The fast path, for cells that are all bare numbers or empty."""
        joined = "".join(cells)
        mark = self._mark or "."
        if not _PLAIN[mark].fullmatch(joined) or (not self._mark and "." in joined):
            return None
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([float(cell) if cell else math.nan for cell in cells])
        except ValueError:
            return None

    def _read_any_cells(self, cells: Sequence[str]) -> Values:
        """The general path. Each distinct cell is parsed only once."""
        parts = {cell: split(cell) for cell in {cell for cell in cells if type(cell) is not Exact}}
        to_point = _TO_POINT[self._decide_mark([part[1] for part in parts.values() if part])]
        meaning = {cell: _value_and_code(cell, part, to_point) for cell, part in parts.items()}
        pairs = np.array([_finite(float(cell), GOOD) if type(cell) is Exact else meaning[cell] for cell in cells])
        stated = {cell: part[2] for cell, part in parts.items() if part and part[2]}
        units = {row: stated[cell] for row, cell in enumerate(cells) if cell in stated} if stated else {}
        return Values(pairs[:, 0], pairs[:, 1].astype(np.uint8), units)

    def _decide_mark(self, numbers: Sequence[str]) -> str:
        """The decimal mark for these numbers. It is an error if they show both, or if a guess would be unsafe."""
        examples = {shown_mark(number): number for number in sorted(numbers)}
        marks = {*examples, self._mark} - {None}
        if len(marks) > 1:
            example = examples["." if self._mark == "," else ","]
            raise ColumnError(
                f"{self._place}: has both decimal points and decimal commas, as in {example}. Save it with one of them."
            )
        self._mark = marks.pop() if marks else None
        doubtful = [number for number in numbers if "," in number or "." in number]
        if doubtful and not self._mark:
            self._mark = self._search_mark()
            if not self._mark and (self._separator == ";" or any("," in number for number in doubtful)):
                raise InputError(
                    f"{self._place}: {min(doubtful)} may hold a decimal or a thousands mark. {self._advice}."
                )
            self._mark = self._mark or "."
        return self._mark or "."


def _value_and_code(
    cell: str, parts: tuple[str, str, str] | None, to_point: dict[int, str | None]
) -> tuple[float, int]:
    if parts is None:
        return 0.0, WORD if cell.strip() else BLANK
    limit, number, _ = parts
    try:
        value = float(number.translate(to_point))
    except ValueError:
        return 0.0, WORD
    return _finite(_substituted_value(limit, value), UNCERTAIN if limit else GOOD)


def _substituted_value(sign: str, number: float) -> float:
    """The value to use for a censored result: half the limit for "<", and the limit itself for ">".

    Half the detection limit is the usual simple substitution, and an assumption.
    """
    return number / 2 if sign.startswith(("<", "≤")) and number > 0 else number


def _finite(value: float, quality: int) -> tuple[float, int]:
    return (value, quality) if math.isfinite(value) else (0.0, WORD)
