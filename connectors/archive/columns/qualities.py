"""What the cells of a quality column mean. Zero is good in some historians and bad in others."""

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

# How far a column is believed to judge the values beside it:
#   certain    Its title is a historian's, or the plant file names it. An unknown word is bad.
#   likely     Its title is that of a flag. Known words count, and other cells are reported.
#   possible   It may be about other equipment, as a row's "Status". Only words such as Bad count.
#   unrelated  Nothing ties it to these values. It is only reported.
Trust = Literal["certain", "likely", "possible", "unrelated"]


@dataclass(frozen=True)
class Flag:
    """A column that says something of the quality of values."""

    column: int
    trust: Trust
    convention: Convention | Literal["usgs"] | None = None
    good: frozenset[str] | None = None  # if given, every other cell is bad
    if_yes: int | None = None  # what "true" means under a title such as "Valid" or "Questionable"

    def meaning(self, cell: str, place: str) -> int | None:
        """The quality that a cell states, or None if nothing explains it."""
        text = plain_flag(cell)
        if self.good is not None:
            return GOOD if text in self.good else BAD
        if self.convention == "usgs":
            return _usgs(cell.strip())
        if self.if_yes is not None and text in (*_YES, *_NO):
            if_no = BAD if self.if_yes == GOOD else GOOD
            return self.if_yes if text in _YES else if_no
        if self.trust == "certain":
            return quality(cell, self.convention, place)
        if (code := _code(text)) is not None:
            if self.trust == "likely" and self.convention in MEANINGS:
                return QUALITIES.index(MEANINGS[self.convention](code))
            return GOOD if code == OPC_GOOD else None
        said = GOOD if text in ("", "-", "=") else word_quality(text)
        if said == GOOD or self.trust == "likely":
            return said
        outright = text.startswith((*BAD_WORDS, *UNCERTAIN_WORDS))
        return said if self.trust == "possible" and outright else None


def plain_flag(cell: str) -> str:
    """Letter case does not count, and 3.0 is 3."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell.strip().casefold())


def word_quality(text: str) -> int | None:
    """Of text in lower case, by its first word. OPC UA joins its words, as in BadSensorFailure."""
    word = re.split(r"[\s_,:(]", text)[0]
    for start in ("good", "uncertain", "bad"):
        if word.startswith(start):
            return _WORDS[start]
    return _WORDS.get(word)


def _code(text: str) -> int | None:
    if not (number := re.fullmatch(r"0x([0-9a-f]{1,8})|(-?[0-9]{1,10})", text)):
        return None
    return int(number[1], 16) if number[1] else int(number[2])


def _usgs(cell: str) -> int | None:
    """A is approved, P provisional and e estimated, as the notes of each file say. "A:[91]" adds a grade."""
    codes = {code for code in re.split(r"[:,\s]+", cell) if code and not code.startswith("[")}
    if codes <= {"A", "P"}:
        return GOOD
    return UNCERTAIN if codes <= {"A", "P", "e"} else None


def quality(cell: str, convention: str | None, place: str) -> int:
    """Of a cell that certainly states a quality. A word that is not known to mean good or uncertain is bad."""
    text = plain_flag(cell)
    if (code := _code(text)) is None:
        said = GOOD if text in ("", "true") else word_quality(text)
        return BAD if said is None else said
    if convention in MEANINGS:
        return QUALITIES.index(MEANINGS[convention](code))
    if code == OPC_GOOD:
        return GOOD
    raise InputError(
        f"{place}: the quality {cell.strip()} means good in some historians and bad in others."
        ' Set quality under [archive] to "opc-da", "opc-ua", "wonderware", "wincc", "ignition" or "ignore",'
        " or list the good_values there."
    )
