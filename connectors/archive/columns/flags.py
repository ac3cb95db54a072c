"""Finds a table's quality flag columns, by their titles and contents, and the values that each applies to.

The difficulty is that "NH4 status" is a flag, while "Pump 1 status" is a signal. So each flag gets a level of
``Trust``, which ``qualities`` defines. ``rows.flags`` applies the flags to the readings.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

from connectors.archive.columns.headers import (
    VALUE_TITLES,
    Header,
    first_of,
    has_time,
    name_and_unit,
    title_key,
    title_words,
)
from connectors.archive.columns.qualities import OPC_GOOD, Flag, Trust, plain_flag, word_quality
from connectors.archive.layout import Convention, Layout
from connectors.tables.cell_codes import BAD, GOOD, UNCERTAIN
from connectors.tables.numbers import split

MOST_CODES = 15  # the most different numbers in the first rows of a flag column; an assumption

# The titles that historians give their quality column, the most specific first, with the convention that each implies.
_HISTORIAN_TITLES: dict[str, Convention | None] = {
    "opcquality": "opc-da",
    "dataintegrity": "ignition",
    "validity": "wincc",
    "statuscode": None,
    **dict.fromkeys(["quality", "qualitycode", "qualität", "qualité", "kwaliteit", "status"]),
}
_EWON_GOOD = frozenset({"3"})  # under the title IQuality, in the historical log of an Ewon gateway
# Titles of yes/no columns, with the quality that a yes means.
_IF_YES = {
    **dict.fromkeys(["valid", "good", "ok", "gültig", "gueltig", "geldig", "valide"], GOOD),
    **dict.fromkeys(["questionable", "suspect", "uncertain", "substituted", "estimated"], UNCERTAIN),
    **dict.fromkeys(["bad", "invalid", "ungültig", "ungueltig", "ongeldig"], BAD),
}
# Words in a title that describe the data, and words that may as well describe equipment such as a pump.
_DATA_WORDS = {"quality", "qual", "qly", "qc", "qa", "qaqc", "qf", "qflag", "qcflag", "flag", "flags", "validity"}
_DATA_WORDS |= {"validation", "qualifier", "qualifiers", "grade", "approval", "dataintegrity", "qualität", "qualitaet"}
_DATA_WORDS |= {"qualité", "qualite", "qualità", "calidad", "kwaliteit", "güte", "gültigkeit", "kennung", *_IF_YES}
_EQUIPMENT_WORDS = {"status", "state", "stat", "zustand", "état", "estado", "error", "err", "fault", "fehler"}
_EQUIPMENT_WORDS |= {"störung", "mode", "modus", "betriebsart"}
# Words that do not name any particular signal.
_FILLER_WORDS = {"data", "code", "codes", "value", "result", "measurement", "measure", "reading", "record", "sample"}
_FILLER_WORDS |= {"is", "i", "q", "opc", "tag", "detail", "sensor", "probe", "device", "signal", "id", "text", "word"}
_FILLER_WORDS |= {"level", "lab"}
_JOINED = re.compile(r"(quality|status|flag|qc|error|fehler|data|opc)(code|flags?|detail|quality|status|text)")
# These mark a flag only when joined to another column's title, as in "F_Temp". Alone, Q is a flow.
_SHORT_MARKS = ("cd", "q", "f", "code")


class Flags:
    """The flag columns of one table. ``columns`` holds their indices.

    A flag's owner is the one column of values that it describes. A flag without an owner may apply to its whole row.
    """

    def __init__(self, header: Header, layout: Layout, time_indices: Collection[int]) -> None:
        self._header = header
        self._layout = layout
        self._keys = header.keys
        other_columns = [column for column in range(len(self._keys)) if column not in time_indices]
        self._wanted = {title_key(column.name) for column in layout.signals.values()}
        self._words = {column: _words(header.titles[column]) for column in other_columns}
        # The first rows of data, without any rows of units just below the titles.
        self._data = [cells for _, cells in header.below[:5] if has_time(cells)]
        self._data += [cells for _, cells in header.below[5:]]
        self._named_column = header.position(layout.quality_column) if layout.quality_column else None
        keys_without_times = [key if column in self._words else "" for column, key in enumerate(self._keys)]
        self._historian_column = first_of(keys_without_times, _HISTORIAN_TITLES)
        self._has_value_column = first_of(self._keys, VALUE_TITLES) is not None
        candidates = [column for column in other_columns if self._keys[column] not in self._wanted]
        self.columns = {column for column in candidates if self._has_flag_title(column) or self._has_flag_cells(column)}
        self.columns |= {column for column in other_columns if column in (self._named_column, self._historian_column)}

    def of_only_column(self, value: int) -> tuple[Flag, ...]:
        """The flags of a long table, or of a file for one tag."""
        flags = []
        if self._historian_column is not None and self._historian_column != value:
            flags.append(self._flag(self._historian_column, "certain"))
        for column in sorted(self.columns - {value, self._historian_column}):
            key = self._keys[column]
            is_duplicate = key in (*_HISTORIAN_TITLES, "qualitydetail") and key != "status"
            if not (flags and is_duplicate):
                flags.append(self._flag(column, "possible" if self._subject(column) else "likely"))
        return self._apply_settings(flags)

    def of_wide_table(self, names: Mapping[int, str], paired: bool) -> dict[int, tuple[Flag, ...]]:
        """For each column that may hold values, its flags.

        ``names`` gives the signal's name for every column that is not a time. ``paired`` is whether each signal has its
        own time column.
        """
        owned = self._flags_by_owner(names, paired)
        with_owner = {flag.column for flags in owned.values() for flag in flags}
        without_owner = sorted(self.columns - with_owner)
        titles = {signal.quality_column for signal in self._layout.signals.values()}
        named = {self._header.position(title) for title in titles if title}
        not_values = with_owner | named | {column for column in without_owner if not self._may_be_signal(column)}
        values = [column for column in names if column not in not_values or self._keys[column] in self._wanted]
        unclaimed = [
            column for column in without_owner if column not in named and self._keys[column] not in self._wanted
        ]
        alone = len(names) - len(with_owner) <= 2  # one column of values, and at most one other
        row_flags = [self._row_flag(column, alone, paired) for column in unclaimed]
        found = {}
        for column in values:
            own = owned.get(column, [])
            has_certain_flag = any(flag.trust == "certain" for flag in own)
            shared = [
                flag
                for flag in row_flags
                if flag.column != column and not (has_certain_flag and flag.trust == "certain")
            ]
            found[column] = self._apply_settings([*own, *shared])
        return found

    def _flags_by_owner(self, names: Mapping[int, str], paired: bool) -> dict[int, list[Flag]]:
        """The flags that belong to one column, by that column.

        "NH4 Quality" belongs to "NH4". A generic title such as "Quality", if it repeats, belongs to the nearest column
        of values on its left.
        """
        by_words: dict[tuple[str, ...], int] = {}
        by_key: dict[str, int] = {}
        for column, name in reversed(list(names.items())):
            for title in (name, name_and_unit(name)[0]):
                by_words[tuple(word for word in _words(title) if word not in VALUE_TITLES)] = column
            by_key[title_key(name_and_unit(name)[0])] = column
        owned: dict[int, list[Flag]] = {}
        neighbour = None  # the nearest column of values on the left
        for column in names:
            key = self._keys[column]
            base = re.sub(r"\.?(quality|status)$", "", key)
            has_generic_title = column in self.columns and not self._subject(column)
            owner: int | None
            trust: Trust = "likely"
            if base and base != key and base in by_key:
                owner = by_key[base]
                trust = "certain"
            elif has_generic_title and (paired or self._keys.count(key) > 1):
                owner = neighbour
                trust = "certain" if key == "quality" or (paired and key == "status") else "likely"
            else:
                owner = self._owner(column, by_words, neighbour)
            if owner is None or owner == column:
                neighbour = neighbour if column in self.columns else column
            else:
                owned.setdefault(owner, []).append(self._flag(column, trust))
        return owned

    def _owner(self, column: int, by_words: Mapping[tuple[str, ...], int], neighbour: int | None) -> int | None:
        """The column whose title this one extends, as "NH4 QC flag" or "NH4_cd" extends "NH4", or None."""
        words = self._words[column]
        if self._has_flag_title(column):
            subject = self._subject(column)
            whole = tuple(word for word in words if word not in _DATA_WORDS | _EQUIPMENT_WORDS)
            owner = by_words.get(whole, by_words.get(subject))
            if owner is not None and whole:
                return owner
            if neighbour is None or not subject or not _DATA_WORDS & {*words}:
                return None
            same_subject = tuple(self._words[neighbour][: len(subject)]) == subject
            return neighbour if same_subject else None
        if len(words) > 1 and (words[-1] in _SHORT_MARKS or words[0] == "f") and self._holds_codes(column):
            if words[-1] in _SHORT_MARKS and (words[-1] == "cd" or not self._holds_measurements(column)):
                return by_words.get(tuple(words[:-1]))
            if words[0] == "f" and not self._holds_measurements(column):
                return by_words.get(tuple(words[1:]))
        return None

    def _row_flag(self, column: int, alone: bool, paired: bool) -> Flag:
        """The flag for a column without an owner.

        A plain "Quality" applies to its whole row. A "Status" beside several signals may be a pump's, so it is trusted
        less.
        """
        about_data = bool(_DATA_WORDS & {*self._words[column]}) or self._keys[column] == "statuscode"
        if column == self._historian_column and not paired and (about_data or alone):
            return self._flag(column, "certain")
        if not self._subject(column):
            return self._flag(column, "likely" if about_data or alone else "possible")
        return self._flag(column, "possible" if alone and not self._has_flag_title(column) else "unrelated")

    def _apply_settings(self, flags: list[Flag]) -> tuple[Flag, ...]:
        """The flags to use, given that the plant file may name another column or have all flags ignored."""
        if self._named_column is not None:
            return (named_flag(self._header, self._layout, self._named_column),)
        return () if self._layout.quality == "ignore" else tuple(flags)

    def _flag(self, column: int, trust: Trust) -> Flag:
        return _flag(self._keys, self._words[column], self._layout, column, trust)

    def _subject(self, column: int) -> tuple[str, ...]:
        """The title's words apart from those on quality: "pump 1" in "Pump 1 status", none in "Data quality code"."""
        words = [word for word in self._words.get(column, []) if word not in _DATA_WORDS | _EQUIPMENT_WORDS]
        if words == ["level"] and self._words[column][0] == "level":  # a water level's flag, unlike "QC level"
            return ("level",)
        return () if {*words} <= _FILLER_WORDS else tuple(word for word in words if word not in ("code", "value"))

    def _may_be_signal(self, column: int) -> bool:
        """Whether the column may be a signal of its own, as a pump's status is."""
        words = {*self._words[column]}
        return column != self._named_column and bool(
            self._subject(column) and words & _EQUIPMENT_WORDS and not words & _DATA_WORDS
        )

    def _cells(self, column: int) -> list[str]:
        return [plain_flag(cells[column]) for cells in self._data if column < len(cells) and cells[column]]

    def _holds_codes(self, column: int) -> bool:
        """Whether the cells may be flags: words, or a few different whole numbers."""
        cells = set(self._cells(column))
        fractions = any(re.fullmatch(r"[-+<>]?\d*[.,]\d+(e.*)?", cell) for cell in cells)
        return not fractions and sum(cell.isdigit() for cell in cells) <= MOST_CODES

    def _holds_measurements(self, column: int) -> bool:
        """Whether any cell is a number other than the usual flags 0, 1 and 192."""
        return any(
            split(cell) and cell not in ("0", "1", "true", "false", str(OPC_GOOD)) for cell in self._cells(column)
        )

    def _has_flag_title(self, column: int) -> bool:
        """Whether the title suggests a flag, and the cells agree. "Estimated flow" is one only if it says yes or no."""
        words = {*self._words[column]} & (_DATA_WORDS | _EQUIPMENT_WORDS)
        if words and words <= _IF_YES.keys() and self._holds_measurements(column):
            return False
        return bool(words) and self._holds_codes(column)

    def _has_flag_cells(self, column: int) -> bool:
        """Whether the cells show a flag column, whatever its title.

        In a wide table, a column that says Bad throughout is a failed sensor, and a column Q is usually a flow.
        """
        if self._header.starts_with_fraction(column) and self._keys[column] != "q":
            return False
        cells = self._cells(column)
        if self._keys[column] == "q" and (self._has_value_column or 2 * cells.count(str(OPC_GOOD)) > len(cells)):
            return self._holds_codes(column)
        distinct = set(cells)
        if any(map(split, distinct)):
            return False
        if "g" in distinct and distinct <= {*"gbu?"}:
            return True
        qualities = {word_quality(cell) for cell in distinct} - {None}
        return GOOD in qualities or (bool(qualities) and (self._has_value_column or 2 * len(cells) <= len(self._data)))


def named_flag(header: Header, layout: Layout, column: int) -> Flag:
    """The flag for a column that the plant file names with quality_column."""
    return _flag(header.keys, _words(header.titles[column]), layout, column, "certain")


def _flag(keys: Sequence[str], words: Sequence[str], layout: Layout, column: int, trust: Trust) -> Flag:
    """The flag for a column, with the rule for its cells: the plant file's good_values, or a historian's convention."""
    key = keys[column]
    if trust == "unrelated":
        return Flag(column, trust)
    named = layout.quality_column or any(signal.quality_column for signal in layout.signals.values())
    if layout.good_values is not None and (trust == "certain" or not named):
        return Flag(column, "certain", good=frozenset(map(plain_flag, layout.good_values)))
    if key == "iquality":
        return Flag(column, "certain", good=_EWON_GOOD)
    if words and words[-1] == "cd":
        return Flag(column, trust, "usgs")
    wonderware = key == "quality" and ({"datetime", "tagname"} <= {*keys} or "qualitydetail" in keys)
    convention = layout.quality or ("wonderware" if wonderware else _HISTORIAN_TITLES.get(key))
    if_yes = next((_IF_YES[word] for word in words if word in _IF_YES), None)
    return Flag(column, trust, convention, if_yes=if_yes)


def _words(title: str) -> list[str]:
    """As ``title_words``, and "qualitycode" is two words too."""
    words: list[str] = []
    for word in title_words(title):
        joined = _JOINED.fullmatch(word)
        words += joined.groups() if joined else [word]
    return words
