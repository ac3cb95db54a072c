"""Checks the units that a table states for a whole column: in its title, in other header rows, or in a note above.

Such a unit is never converted automatically. If it clearly differs from the plant file's, the reading stops. If it only
may differ, the user gets a note.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from connectors.archive.columns.headers import Header, is_units, name_and_unit
from connectors.archive.columns.shapes import Channel
from connectors.archive.diagnostics import Diagnostics
from connectors.archive.layout import Column, Layout
from connectors.files.text import fold
from connectors.tables.numbers import ColumnError

_FLOWS = ["m3/h", "m3/hr", "m3/d", "m3/day", "m3/s", "m3/min", "L/min", "L/h", "L/sec", "ft3/s", "MGD", "gpm", "cfs"]
_OTHERS = ["mg/L", "ug/L", "g/m3", "kg/m3", "kg/d", "kg/h", "mm/h", "mm/d", "in/h", "uS/cm", "mS/cm", "mS/m", "scfm"]
_OTHERS += ["degC", "degF", "kPa", "hPa", "mbar", "psi", "kW", "NTU", "ppm", "ppb"]
_SUBSTANCES = ["N", "P", "O2", "NH4", "NO3", "PO4"]
# Units as they are written inside names, where a slash is not allowed, as in Flow_m3h or DO.mg.L.
_IN_NAMES = {unit.replace("/", "").lower(): unit for unit in _FLOWS + _OTHERS}
_IN_NAMES |= {"lps": "L/s", "m3ph": "m3/h", "celsius": "degC", "fahrenheit": "degF"}
_IN_NAMES |= {"inch": "in", "inches": "in", "feet": "ft", "meters": "m", "metres": "m"}
_IN_NAMES |= {f"{mass}{of}l".lower(): f"{mass} {of}/L" for mass in ("mg", "ug") for of in _SUBSTANCES}
_IN_NAMES |= {f"{air}{per}".lower(): f"{air}/{per}" for air in ("Nm3", "Sm3") for per in ("s", "min", "h", "hr", "d")}
# These may be units, but also a tank's letter (C), an inlet (in), a level switch (LS) or a flow transmitter (FT).
_DOUBTFUL = {"c": "degC", "f": "degF", "k": "K", "ls": "L/s", "lh": "L/h", "gl": "g/L", "mld": "MLD", "pct": "%"}
_DOUBTFUL |= {unit: unit for unit in ("m", "mm", "cm", "in", "ft", "bar")}
_MOST_WORDS_IN_UNIT = 4  # as in "mg NO3/L as N"
_MASS_FIRST = re.compile(r"(?i)[kmuμ]?g|lbs?")
_STATISTICS = {"min", "max", "mean", "avg", "average", "smp", "tot", "total", "sum", "std", "value"}
_UNIT_NOTE = re.compile(r"\W*(eng(ineering)?\.? ?)?(units?|einheit|eenheid|unité|uom)( of measure)?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Mention:
    """A unit that a title or a note seems to give for a column."""

    unit: str
    text: str  # the title or note that holds it
    clear: bool  # whether it can be nothing but this column's unit


def mentions(header: Header, channel: Channel, name: str, layout: Layout, alone: bool) -> list[Mention]:
    """The known units that are mentioned within the column's name, or above the header.

    ``name`` is the column's title or its tag. ``alone`` is whether this is the table's only column of values.
    """
    found = [mention for title in dict.fromkeys([channel.name, name]) for mention in _in_name(title, layout)]
    found += _above_header(header, channel, name, layout, alone)
    return [mention for mention in found if layout.compare_units(mention.unit, "1") != "unknown"]


def _in_name(title: str, layout: Layout) -> Iterator[Mention]:
    """At most one unit in a title: degrees, a unit with a slash, one spelled as in Flow_m3h, or a doubtful ending."""
    text = unicodedata.normalize("NFKC", title[:300].replace("º", "°"))
    if degrees := re.search(r"° ?([CF])(?![A-Za-z])", text):
        yield Mention(f"°{degrees[1]}", title, True)
        return
    if unit := _written_out(text, layout):
        yield Mention(unit, title, unit != "%")
        return
    words = re.findall(r"[a-z0-9]+", text.lower().replace("μ", "u"))[1:]
    for length in (3, 2, 1):
        for start in range(len(words) - length + 1):
            joined = "".join(word for word in words[start : start + length] if word != "per")
            if joined in _IN_NAMES:
                yield Mention(_IN_NAMES[joined], title, joined not in _DOUBTFUL)
                return
    last = [word for word in words if word not in _STATISTICS]
    for joined in ("".join(last[-2:]), "".join(last[-1:])):
        if joined in _DOUBTFUL:
            yield Mention(_DOUBTFUL[joined], title, False)
            return


def _written_out(title: str, layout: Layout) -> str | None:
    """The longest run of words after the first that is a unit with a slash, such as "mg/L as NO3", or else "%"."""
    words = [word for word in re.split(r"[\s,;_()\[\]]+", title)[1:] if word]
    for length in range(_MOST_WORDS_IN_UNIT, 0, -1):
        for start in range(len(words) - length + 1):
            run = words[start : start + length]
            unit = " ".join(run)
            of_two_letters = re.fullmatch(r"[A-Z]/[A-Z]", unit) and unit != "L/S"  # as in S/N and I/O
            is_candidate = "/" in unit and not of_two_letters and (length == 1 or _MASS_FIRST.match(unit))
            if unit == "%" or (is_candidate and _is_one_unit(run, layout)):
                return unit
    return None


def _is_one_unit(words: list[str], layout: Layout) -> bool:
    """Whether the words form one known unit.

    Several words must give a concentration or a load. Otherwise "mg/L min" would pass as a product of two units.
    """
    if len(words) == 1:
        return layout.compare_units(words[0], "1") != "unknown"
    return any(layout.compare_units(" ".join(words), kind) in ("same", "other_scale") for kind in ("mg/L", "kg/d"))


def _above_header(header: Header, channel: Channel, name: str, layout: Layout, alone: bool) -> Iterator[Mention]:
    """Units in the column's cells of the last three rows above the header, or in a note about the column."""
    name_words = set(re.findall(r"[^\W_]+", fold(name_and_unit(name)[0])))
    for index, (_, cells) in enumerate(header.above):
        near = index >= len(header.above) - 3 and len(cells) > max(channel.value, 2)
        if near and is_units(cells, layout) and cells[channel.value]:
            yield Mention(cells[channel.value].strip("()[]"), cells[channel.value], False)
            continue
        if near and (unit := name_and_unit(cells[channel.value])[1]):
            yield Mention(unit, cells[channel.value], False)
            continue
        note = ", ".join(filter(None, cells))[:300]
        names_column = name_words and name_words <= set(re.findall(r"[^\W_]+", fold(note)))
        if names_column or (alone and _UNIT_NOTE.match(note)):
            parts = [part.strip() for part in re.split(r"[,:;=()\[\]]| in ", note)[1:]]
            yield from (Mention(part, " ".join(note.split()), False) for part in parts if part.strip("-1"))


def unit_error(place: str, signal: str, column: Column, unit: str, may_convert: bool = True) -> ColumnError:
    """The error for a column whose stated ``unit`` does not fit the signal's."""
    if column.counts_something_else(unit):
        problem = f"gives {column.name!r} in {unit}, which counts something else than {signal} does"
        return ColumnError(f"{place}: {problem}. Check the column, and the unit of the signal.", [signal])
    convert = (
        f", or set column_unit under [signals.{signal}] to the unit that the archive really has,"
        " and the values are converted"
    )
    return ColumnError(
        f"{place}: gives {column.name!r} in {unit}, but the plant file has {signal} in {column.unit}."
        f" Correct its unit{convert if may_convert else ''}.",
        [signal],
    )


def check_column_units(
    header: Header, channel: Channel, signal: str, layout: Layout, diagnostics: Diagnostics, alone: bool
) -> bool:
    """Refuse or note a unit that is not the signal's. Return whether the header confirms the signal's unit."""
    column = layout.signals[signal]
    place = header.sheet.place
    name, in_title = name_and_unit(channel.name)
    confirmed = False
    unknown = []
    for unit in (unit for unit in (in_title, *channel.units) if unit.strip("-")):
        match = layout.compare_units(unit, column.unit or unit)
        # Brackets may be part of the name, as in "Level (A)", and a second header row may say "min" for minimum.
        part_of_name = unit == in_title and fold(name) != fold(column.name) and "/" not in unit
        statistic = unit in channel.units and fold(unit) in _STATISTICS
        wrong_kind = match == "other_kind" and not part_of_name and not statistic
        if match == "other_scale" or wrong_kind or column.counts_something_else(unit):
            raise unit_error(place, signal, column, unit)
        confirmed = confirmed or match == "same"
        if match != "same" and not part_of_name and fold(unit) != "value":
            unknown.append(unit)
    for unit in unknown:
        if fold(unit) not in _STATISTICS:
            diagnostics.unknown_units[signal] = unit
        elif header.titles[channel.value + 1 : channel.value + 2] == [""]:
            diagnostics.note(
                f"{signal} was read from {unit!r}, the first column under {name!r}."
                f' For another, name both header rows in its column, as in "{name} {unit}".'
            )
    if confirmed or not column.unit:
        return confirmed
    return _check_mentions(mentions(header, channel, column.name, layout, alone), place, signal, layout, diagnostics)


def _check_mentions(found: list[Mention], place: str, signal: str, layout: Layout, diagnostics: Diagnostics) -> bool:
    """As ``check_column_units``, for units that are not in brackets or in a row of their own."""
    column = layout.signals[signal]
    for mention in found:
        if mention.clear and column.counts_something_else(mention.unit):
            raise unit_error(place, signal, column, mention.unit)
    matches = [layout.compare_units(mention.unit, column.unit) for mention in found]
    if "same" in matches:
        return True
    for mention, match in zip(found, matches, strict=True):
        if match == "other_scale" and mention.clear:
            raise unit_error(place, signal, column, mention.unit)
        if match == "other_scale" or mention.clear or mention.unit == "%" or "/" in mention.unit:
            diagnostics.note(
                f"{signal} was read in {column.unit}, but {mention.text[:80]!r} suggests that it is in {mention.unit}."
                f" Set column_unit under [signals.{signal}] to the unit that the archive really has."
            )
    return False
