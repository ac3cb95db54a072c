"""Historians' quality columns. Zero is good in some of them and bad in others."""

from __future__ import annotations

import re
from collections.abc import Sequence

from connectors.archive.layout import Convention
from connectors.archive.spool import BAD, GOOD, HELD, MISSING, QUALITIES, UNCERTAIN
from connectors.errors import InputError
from connectors.quality_codes import MEANINGS

_TITLES: dict[str, Convention | None] = {
    "opcquality": "opc-da",
    "dataintegrity": "ignition",
    "validity": "wincc",
    "statuscode": None,
    **dict.fromkeys(["quality", "qualitycode", "qualität", "qualité", "kwaliteit", "status"]),
}
_WORDS = {
    **dict.fromkeys(["", "good", "ok", "true", "valid", "normal", "gut"], GOOD),
    **dict.fromkeys(["uncertain", "doubtful", "questionable", "suspect", "unsicher"], UNCERTAIN),
    "held": HELD,
    "missing": MISSING,
}


def quality_column(titles: Sequence[str]) -> tuple[int, Convention | None] | None:
    """Among titles in lower case without spaces: the quality column, and the convention that they reveal."""
    wonderware = {"datetime", "tagname"} <= set(titles) or "qualitydetail" in titles
    for title, convention in _TITLES.items():
        if title in titles:
            return titles.index(title), "wonderware" if title == "quality" and wonderware else convention
    return None


def quality(cell: str, convention: Convention | None, place: str) -> int:
    """A word that is not known to mean good or uncertain is bad."""
    text = cell.strip().casefold()
    if not (number := re.fullmatch(r"0x([0-9a-f]{1,8})|(-?[0-9]{1,10})(?:[.,]0+)?", text)):
        word = re.split(r"[\s_,:(]", text)[0]
        prefixed = GOOD if word.startswith("good") else UNCERTAIN if word.startswith("uncertain") else BAD
        return _WORDS.get(word, prefixed) if word or not text else BAD
    code = int(number[1], 16) if number[1] else int(number[2])
    if convention in MEANINGS:
        return QUALITIES.index(MEANINGS[convention](code))
    if code == 192:
        return GOOD
    raise InputError(
        f"{place}: the quality {cell.strip()} means good in some historians and bad in others."
        ' Set quality under [archive] to "opc-da", "opc-ua", "wonderware", "wincc", "ignition" or "ignore".'
    )
