"""The fast way through a column of times that all have one layout, such as 31.01.2026 13:05."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cell_codes import Floats

_CLOCK = re.compile(r"[ T](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d))?")
_HALF_DAY = re.compile(r"\d ?[AP]\.?M", re.IGNORECASE)
_FEWEST_ROWS = 50  # below this, parsing each cell is as quick


@dataclass(frozen=True)
class DaysAndSeconds:
    """Row ``i`` lies ``seconds[i]`` after the time that ``starts[start_of_row[i]]`` spells."""

    starts: list[str]  # cells whose hours, minutes and seconds are set to zero
    start_of_row: NDArray[np.intp]
    seconds: Floats


def split_off_clock(cells: Sequence[str]) -> DaysAndSeconds | None:
    """Reads the time of day of all cells at once, so that only one cell for each day is left to parse.

    None unless all cells are equally long and have a valid time of day at the same place.
    """
    if len(cells) < _FEWEST_ROWS or not (clock := _CLOCK.search(cells[0])):
        return None
    joined = "\n".join(cells) + "\n"
    width = len(cells[0]) + 1
    if len(joined) != width * len(cells) or not joined.isascii() or joined.count("\n") != len(cells):
        return None
    characters = np.frombuffer(joined.encode(), np.uint8).reshape(len(cells), width).copy()
    is_digit = (characters >= ord("0")) & (characters <= ord("9"))
    marks = [clock.start(), *(clock.start(part) - 1 for part in ("minute", "second") if clock[part]), width - 1]
    if (is_digit != is_digit[0]).any() or (characters[:, marks] != characters[0, marks]).any():
        return None
    hours, minutes, seconds = (_take_two_digits(characters, clock, part) for part in ("hour", "minute", "second"))
    is_half_day = bool(_HALF_DAY.search(cells[0]))
    if hours.max() > (12 if is_half_day else 23) or minutes.max() > 59 or seconds.max() > 59:
        return None
    is_new = np.append(True, (characters[1:] != characters[:-1]).any(axis=1))
    starts = characters[is_new].tobytes().decode().split("\n")[:-1]
    if any(bool(_HALF_DAY.search(start)) != is_half_day for start in starts):
        return None
    if is_half_day:
        hours %= 12  # the start keeps its AM or PM
    return DaysAndSeconds(starts, np.cumsum(is_new) - 1, 3600.0 * hours + 60.0 * minutes + seconds)


def _take_two_digits(characters: NDArray[np.uint8], clock: re.Match[str], part: str) -> NDArray[np.intp]:
    """The hours, minutes or seconds of every row. Their digits are set to zero."""
    if clock[part] is None:
        return np.zeros(len(characters), np.intp)
    digits = characters[:, clock.start(part) : clock.end(part)]
    numbers = (digits - ord("0")).astype(np.intp) @ np.array([10, 1])
    digits[:] = ord("0")
    return numbers
