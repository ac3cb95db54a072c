"""The value cells of an archive: decimal marks, units, detection limits and status words.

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

_DECORATED = re.compile(
    r"(?P<limit>[<>]=?|[≤≥])? ?(?P<number>[-+]?[\d.,](?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?\.?)"  # noqa: RUF001
    r" ?(?P<unit>(?:[^\W\d]|[%°/]).{0,19})?"
)
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}
_TO_POINT = {mark: str.maketrans({**dict.fromkeys(",.' ’"), mark: "."}) for mark in ".,"}  # noqa: RUF001
_SWITCH = {"true": "1", "false": "0"}


class ColumnError(InputError):
    """A fault of one column, which leaves the others readable. ``signals`` are those that it spoils, where known."""

    def __init__(self, message: str, signals: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.signals = signals


@dataclass(frozen=True)
class Values:
    numbers: Floats
    qualities: Codes
    units: dict[int, str]  # by row


def bare_values(numbers: Floats) -> Values:
    """Of cells that hold a finite number and nothing else, or are empty, which is NaN."""
    blank = np.isnan(numbers)
    return Values(np.where(blank, 0.0, numbers), np.where(blank, BLANK, GOOD).astype(np.uint8), {})


def split(cell: str) -> tuple[str, str, str] | None:
    """A cell such as "<0,1 mg/l" as its limit sign, number and unit."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().removeprefix("'")
    text = f"-{text[:-1]}" if text.endswith("-") and text[:1].isdigit() else text
    match = _DECORATED.fullmatch(_SWITCH.get(text.lower(), text)) if len(text) < 100 else None
    return (
        (match["limit"] or "", match["number"], match["unit"] or "") if match and is_number(match["number"]) else None
    )


@dataclass(frozen=True)
class Stated:
    """A number on its own. ``sign`` is that of a detection limit or a range's end, such as "<", or else empty."""

    sign: str
    number: float

    @property
    def value(self) -> float:
        return _counted_as(self.sign, self.number)


def read_stated(text: str) -> Stated | None:
    """Text such as "0.3" or "<0,1", without a unit.

    No column shows the decimal mark here. So a point is one, and "1,234", which may be either, is no number.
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
    return shown_mark(parts[1]) if type(cell) is not Exact and (parts := split(cell)) else None


class NumberColumn:
    """One column, read in batches. ``elsewhere`` finds a decimal mark in the file, where the column shows none."""

    def __init__(
        self,
        place: str,
        separator: str,
        mark: str | None,
        elsewhere: Callable[[], str | None],
        advice: str = 'Set decimal = "," or "." under [archive]',
    ) -> None:
        self._advice = advice  # for a user whose numbers leave the decimal mark in doubt
        self._place, self._separator, self._mark, self._elsewhere = place, separator, mark, elsewhere

    @property
    def decimal_mark(self) -> str | None:
        """None until the column, the file or the plant file has shown it."""
        return self._mark

    def read(self, cells: Sequence[str]) -> Values:
        if self._separator and not self._mark:
            self._mark = next(filter(None, map(proven_mark, cells[:50])), None)
        numbers = self._plain(cells) if self._separator else None
        if numbers is not None and not np.isinf(numbers).any():
            return bare_values(numbers)
        return self._any(cells)

    def _plain(self, cells: Sequence[str]) -> Floats | None:
        """The fast way, for cells that are all bare numbers or empty."""
        joined, mark = "".join(cells), self._mark or "."
        if not _PLAIN[mark].fullmatch(joined) or (not self._mark and "." in joined):
            return None
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([float(cell) if cell else math.nan for cell in cells])
        except ValueError:
            return None

    def _any(self, cells: Sequence[str]) -> Values:
        parts = {cell: split(cell) for cell in {cell for cell in cells if type(cell) is not Exact}}
        to_point = _TO_POINT[self._settle([part[1] for part in parts.values() if part])]
        meaning = {cell: _meaning(cell, part, to_point) for cell, part in parts.items()}
        pairs = np.array([_finite(float(cell), GOOD) if type(cell) is Exact else meaning[cell] for cell in cells])
        stated = {cell: part[2] for cell, part in parts.items() if part and part[2]}
        units = {row: stated[cell] for row, cell in enumerate(cells) if cell in stated} if stated else {}
        return Values(pairs[:, 0], pairs[:, 1].astype(np.uint8), units)

    def _settle(self, numbers: Sequence[str]) -> str:
        proofs = {shown_mark(number): number for number in sorted(numbers)}
        if len(marks := {*proofs, self._mark} - {None}) > 1:
            example = proofs["." if self._mark == "," else ","]
            raise ColumnError(
                f"{self._place}: has both decimal points and decimal commas, as in {example}. Save it with one of them."
            )
        self._mark = marks.pop() if marks else None
        if not self._mark and (doubtful := [number for number in numbers if "," in number or "." in number]):
            self._mark = self._elsewhere()
            if not self._mark and (self._separator == ";" or any("," in number for number in doubtful)):
                raise InputError(
                    f"{self._place}: {min(doubtful)} may hold a decimal or a thousands mark. {self._advice}."
                )
            self._mark = self._mark or "."
        return self._mark or "."


def _meaning(cell: str, parts: tuple[str, str, str] | None, to_point: dict[int, str | None]) -> tuple[float, int]:
    if parts is None:
        return 0.0, WORD if cell.strip() else BLANK
    limit, number, _ = parts
    try:
        value = float(number.translate(to_point))
    except ValueError:
        return 0.0, WORD
    return _finite(_counted_as(limit, value), UNCERTAIN if limit else GOOD)


def _counted_as(sign: str, number: float) -> float:
    """A result below a detection limit counts as half the limit, and one above a range as the range's end."""
    return number / 2 if sign.startswith(("<", "≤")) and number > 0 else number


def _finite(value: float, quality: int) -> tuple[float, int]:
    return (value, quality) if math.isfinite(value) else (0.0, WORD)
