"""The fast path for a column of times that all have the same width and format, such as 31.01.2026 13:05."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cell_codes import Floats

_CLOCK = re.compile(r"[ T](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d))?")
_AM_PM = re.compile(r"\d ?[AP]\.?M", re.IGNORECASE)
_FEWEST_ROWS = 50  # below this, parsing each cell is as quick


@dataclass(frozen=True)
class DaysAndSeconds:
    """The time of row ``i`` is ``seconds[i]`` after the time that is written in ``starts[start_of_row[i]]``."""

    starts: list[str]  # cells whose hours, minutes and seconds are set to zero
    start_of_row: NDArray[np.intp]
    seconds: Floats


def split_off_clock(cells: Sequence[str]) -> DaysAndSeconds | None:
    """Reads the time of day of all cells at once, so that only one cell for each day is left to parse.

    None unless all cells are equally long and have a valid time of day at the same place.
    """
    if len(cells) < _FEWEST_ROWS:
        return None
    clock = _CLOCK.search(cells[0])
    if clock is None:
        return None
    characters = _character_matrix(cells)
    if characters is None or not _has_one_format(characters, clock):
        return None
    hours = _take_two_digits(characters, clock, "hour")
    minutes = _take_two_digits(characters, clock, "minute")
    seconds = _take_two_digits(characters, clock, "second")
    has_am_pm = bool(_AM_PM.search(cells[0]))
    if hours.max() > (12 if has_am_pm else 23) or minutes.max() > 59 or seconds.max() > 59:
        return None
    # With their digits set to zero, the cells of one day are now equal.
    is_new = np.append(True, (characters[1:] != characters[:-1]).any(axis=1))
    starts = characters[is_new].tobytes().decode().split("\n")[:-1]
    if any(bool(_AM_PM.search(start)) != has_am_pm for start in starts):
        return None
    if has_am_pm:
        hours %= 12  # the start keeps its AM or PM
    return DaysAndSeconds(starts, np.cumsum(is_new) - 1, 3600.0 * hours + 60.0 * minutes + seconds)


def _character_matrix(cells: Sequence[str]) -> NDArray[np.uint8] | None:
    """The ASCII codes of the cells, one row each, ending in a line break. None if the total length does not fit."""
    joined = "\n".join(cells) + "\n"
    width = len(cells[0]) + 1
    if len(joined) != width * len(cells) or not joined.isascii() or joined.count("\n") != len(cells):
        return None
    return np.frombuffer(joined.encode(), np.uint8).reshape(len(cells), width).copy()


def _has_one_format(characters: NDArray[np.uint8], clock: re.Match[str]) -> bool:
    """Whether every row has its digits, its time's punctuation and its line break where the first row has them."""
    is_digit = (characters >= ord("0")) & (characters <= ord("9"))
    colons = [clock.start(part) - 1 for part in ("minute", "second") if clock[part]]
    punctuation = [clock.start(), *colons, characters.shape[1] - 1]
    return not ((is_digit != is_digit[0]).any() or (characters[:, punctuation] != characters[0, punctuation]).any())


def _take_two_digits(characters: NDArray[np.uint8], clock: re.Match[str], part: str) -> NDArray[np.intp]:
    """The hours, minutes or seconds of every row. Their digits are set to zero."""
    if clock[part] is None:
        return np.zeros(len(characters), np.intp)
    digits = characters[:, clock.start(part) : clock.end(part)]
    numbers = (digits - ord("0")).astype(np.intp) @ np.array([10, 1])
    digits[:] = ord("0")
    return numbers
