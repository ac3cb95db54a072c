"""Translates the cells of a quality column into quality codes.

A number needs the historian's convention, because zero is good in some historians and bad in others.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from connectors.archive.layout import Convention
from connectors.errors import InputError
from connectors.quality_codes import MEANINGS
from connectors.tables.cell_codes import BAD, GOOD, HELD, MISSING, QUALITIES, UNCERTAIN

OPC_GOOD = 192  # the one code that no historian uses for a fault
GOOD_WORDS: tuple[str, ...] = (
    "good",
    "ok",
    "okay",
    "valid",
    "normal",
    "gut",
    "gültig",
    "goed",
    "bon",
    "pass",
    "passed",
)
GOOD_WORDS += ("approved", "accepted", "validated", "verified", "provisional", "final")
BAD_WORDS = ("bad", "invalid", "schlecht", "ungültig", "slecht", "mauvais", "rejected")
FAULT_WORDS: tuple[str, ...] = ("fail", "failed", "failure", "fault", "faulty", "error", "err", "nok", "fehler")
FAULT_WORDS += ("störung", "gestört", "offline", "maintenance", "wartung", "calibration", "calibrating", "cleaning")
UNCERTAIN_WORDS = ("uncertain", "doubtful", "questionable", "suspect", "unsicher", "estimated", "substituted")
_WORDS = {
    **dict.fromkeys(GOOD_WORDS, GOOD),
    **dict.fromkeys(UNCERTAIN_WORDS, UNCERTAIN),
    **dict.fromkeys([*BAD_WORDS, *FAULT_WORDS], BAD),
    "held": HELD,
    "missing": MISSING,
}
_YES = ("true", "yes", "y", "1", "wahr", "ja")
_NO = ("false", "no", "n", "0", "falsch", "nein")

# How sure it is that a column gives the quality of the values beside it:
#   certain    It has a historian's title, or the plant file names it. An unknown word means bad.
#   likely     Its title suggests a quality flag. Known words are applied, and other cells are reported to the user.
#   possible   It may describe equipment instead, as "Status" may. Only plain words such as "Bad" are applied.
#   unrelated  Nothing ties it to these values. It is never applied, only reported.
Trust = Literal["certain", "likely", "possible", "unrelated"]


@dataclass(frozen=True)
class Flag:
    """A column that may give the quality of values, and how to read its cells."""

    column: int
    trust: Trust
    convention: Convention | Literal["usgs"] | None = None
    good: frozenset[str] | None = None  # the cells that mean good; if given, every other cell means bad
    if_yes: int | None = None  # what "true" means under a title such as "Valid" or "Questionable"

    def meaning(self, cell: str, place: str) -> int | None:
        """The quality code that a cell states, or None if it is not understood. ``place`` starts an error message."""
        text = plain_flag(cell)
        if self.good is not None:
            return GOOD if text in self.good else BAD
        if self.convention == "usgs":
            return _usgs_quality(cell.strip())
        if self.if_yes is not None and text in (*_YES, *_NO):
            if_no = BAD if self.if_yes == GOOD else GOOD
            return self.if_yes if text in _YES else if_no
        if self.trust == "certain":
            return quality(cell, self.convention, place)
        if (code := _numeric_code(text)) is not None:
            if self.trust == "likely" and self.convention in MEANINGS:
                return QUALITIES.index(MEANINGS[self.convention](code))
            return GOOD if code == OPC_GOOD else None
        stated = GOOD if text in ("", "-", "=") else word_quality(text)
        if stated == GOOD or self.trust == "likely":
            return stated
        is_explicit = text.startswith((*BAD_WORDS, *UNCERTAIN_WORDS))
        return stated if self.trust == "possible" and is_explicit else None


def plain_flag(cell: str) -> str:
    """The cell in the form in which flags are compared: in lower case, and with 3.0 written as 3."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell.strip().casefold())


def word_quality(text: str) -> int | None:
    """The quality that the first word of a lower-case text states, or None.

    A prefix is enough for good, uncertain and bad, because OPC UA joins its words, as in BadSensorFailure.
    """
    word = re.split(r"[\s_,:(]", text)[0]
    for start in ("good", "uncertain", "bad"):
        if word.startswith(start):
            return _WORDS[start]
    return _WORDS.get(word)


def _numeric_code(text: str) -> int | None:
    """The whole number in a decimal or hexadecimal cell, or None."""
    if not (number := re.fullmatch(r"0x([0-9a-f]{1,8})|(-?[0-9]{1,10})", text)):
        return None
    return int(number[1], 16) if number[1] else int(number[2])


def _usgs_quality(cell: str) -> int | None:
    """The quality of a US Geological Survey code: A is approved, P provisional and e estimated.

    The notes at the top of each such file define them. A grade in brackets, as in "A:[91]", is ignored.
    """
    codes = {code for code in re.split(r"[:,\s]+", cell) if code and not code.startswith("[")}
    if codes <= {"A", "P"}:
        return GOOD
    return UNCERTAIN if codes <= {"A", "P", "e"} else None


def quality(cell: str, convention: str | None, place: str) -> int:
    """The quality code of a cell that is known to state a quality. An unknown word means bad.

    Raises ``InputError`` for a number other than 192 if the historian's ``convention`` is not known.
    """
    text = plain_flag(cell)
    if (code := _numeric_code(text)) is None:
        stated = GOOD if text in ("", "true") else word_quality(text)
        return BAD if stated is None else stated
    if convention in MEANINGS:
        return QUALITIES.index(MEANINGS[convention](code))
    if code == OPC_GOOD:
        return GOOD
    raise InputError(
        f"{place}: the quality {cell.strip()} means good in some historians and bad in others."
        ' Set quality under [archive] to "opc-da", "opc-ua", "wonderware", "wincc", "ignition" or "ignore",'
        " or list the good_values there."
    )
