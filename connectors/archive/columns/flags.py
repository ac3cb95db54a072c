"""Which columns hold quality flags, by title and by content, and which values each of them judges."""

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

MOST_CODES = 15  # different numbers in the first rows of a flag column; an assumption

# Historians' titles, the most telling first, with the convention that each reveals.
_HISTORIANS: dict[str, Convention | None] = {
    "opcquality": "opc-da",
    "dataintegrity": "ignition",
    "validity": "wincc",
    "statuscode": None,
    **dict.fromkeys(["quality", "qualitycode", "qualität", "qualité", "kwaliteit", "status"]),
}
_EWON_GOOD = frozenset({"3"})  # under the title IQuality, in the historical log of an Ewon gateway
_IF_YES = {
    **dict.fromkeys(["valid", "good", "ok", "gültig", "gueltig", "geldig", "valide"], GOOD),
    **dict.fromkeys(["questionable", "suspect", "uncertain", "substituted", "estimated"], UNCERTAIN),
    **dict.fromkeys(["bad", "invalid", "ungültig", "ungueltig", "ongeldig"], BAD),
}
# Words that speak of the data themselves, and words that may as well speak of a pump.
_OF_DATA = {"quality", "qual", "qly", "qc", "qa", "qaqc", "qf", "qflag", "qcflag", "flag", "flags", "validity"}
_OF_DATA |= {"validation", "qualifier", "qualifiers", "grade", "approval", "dataintegrity", "qualität", "qualitaet"}
_OF_DATA |= {"qualité", "qualite", "qualità", "calidad", "kwaliteit", "güte", "gültigkeit", "kennung", *_IF_YES}
_OF_EQUIPMENT = {"status", "state", "stat", "zustand", "état", "estado", "error", "err", "fault", "fehler", "störung"}
_OF_EQUIPMENT |= {"mode", "modus", "betriebsart"}
_FILLERS = {"data", "code", "codes", "value", "result", "measurement", "measure", "reading", "record", "sample", "is"}
_FILLERS |= {"i", "q", "opc", "tag", "detail", "sensor", "probe", "device", "signal", "id", "text", "word", "level"}
_FILLERS |= {"lab"}
_JOINED = re.compile(r"(quality|status|flag|qc|error|fehler|data|opc)(code|flags?|detail|quality|status|text)")
_SHORT_MARKS = ("cd", "q", "f", "code")  # only with another column's title, as in "F_Temp"; alone, Q is a flow


class Flags:
    """The flag columns of one table. ``taken`` are the columns of its times."""

    def __init__(self, header: Header, layout: Layout, taken: Collection[int]) -> None:
        self._header, self._layout = header, layout
        self._keys = header.keys
        self._free = [column for column in range(len(self._keys)) if column not in taken]
        self._wanted = {title_key(column.name) for column in layout.signals.values()}
        self._words = {column: _words(header.titles[column]) for column in self._free}
        self._data = [cells for _, cells in header.below[:5] if has_time(cells)]
        self._data += [cells for _, cells in header.below[5:]]
        self._named = header.position(layout.quality_column) if layout.quality_column else None
        self._historians = first_of([key if c in self._words else "" for c, key in enumerate(self._keys)], _HISTORIANS)
        self._has_value_column = first_of(self._keys, VALUE_TITLES) is not None
        suspects = [column for column in self._free if self._keys[column] not in self._wanted]
        self.columns = {column for column in suspects if self._by_title(column) or self._by_content(column)}
        self.columns |= {column for column in self._free if column in (self._named, self._historians)}

    def of_only_column(self, value: int) -> tuple[Flag, ...]:
        """The flags of a long table, or of a file for one tag."""
        flags = []
        if self._historians is not None and self._historians != value:
            flags.append(self._flag(self._historians, "certain"))
        for column in sorted(self.columns - {value, self._historians}):
            says_the_same = self._keys[column] in (*_HISTORIANS, "qualitydetail") and self._keys[column] != "status"
            if not (flags and says_the_same):
                flags.append(self._flag(column, "possible" if self._subject(column) else "likely"))
        return self._as_set(flags)

    def of_wide_table(self, names: Mapping[int, str], paired: bool) -> dict[int, tuple[Flag, ...]]:
        """For each column that may hold values, its flags. ``paired`` is whether each has its own time column."""
        owned = self._owned(names, paired)
        with_owner = {flag.column for flags in owned.values() for flag in flags}
        loose = sorted(self.columns - with_owner)
        titles = {signal.quality_column for signal in self._layout.signals.values()}
        named = {self._header.position(title) for title in titles if title}
        no_values = with_owner | named | {column for column in loose if not self._may_be_signal(column)}
        values = [column for column in names if column not in no_values or self._keys[column] in self._wanted]
        unclaimed = [column for column in loose if column not in named and self._keys[column] not in self._wanted]
        alone = len(names) - len(with_owner) <= 2
        of_row = [self._of_row(column, alone, paired) for column in unclaimed]
        found = {}
        for column in values:
            own = owned.get(column, [])
            settled = any(flag.trust == "certain" for flag in own)
            shared = [flag for flag in of_row if flag.column != column and not (settled and flag.trust == "certain")]
            found[column] = self._as_set([*own, *shared])
        return found

    def _owned(self, names: Mapping[int, str], paired: bool) -> dict[int, list[Flag]]:
        """Flags that belong to one column: "NH4 Quality" to "NH4", and a bare title that repeats to its neighbour."""
        by_words: dict[tuple[str, ...], int] = {}
        by_key: dict[str, int] = {}
        for column, name in reversed(list(names.items())):
            for title in (name, name_and_unit(name)[0]):
                by_words[tuple(word for word in _words(title) if word not in VALUE_TITLES)] = column
            by_key[title_key(name_and_unit(name)[0])] = column
        owned: dict[int, list[Flag]] = {}
        neighbour = None
        for column in names:
            key = self._keys[column]
            base = re.sub(r"\.?(quality|status)$", "", key)
            bare = column in self.columns and not self._subject(column)
            owner: int | None
            trust: Trust = "likely"
            if base and base != key and base in by_key:
                owner, trust = by_key[base], "certain"
            elif bare and (paired or self._keys.count(key) > 1):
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
        words = self._words[column]
        if self._by_title(column):
            subject = self._subject(column)
            whole = tuple(word for word in words if word not in _OF_DATA | _OF_EQUIPMENT)
            if (owner := by_words.get(whole, by_words.get(subject))) is not None and whole:
                return owner
            beside = neighbour is not None and subject and tuple(self._words[neighbour][: len(subject)]) == subject
            return neighbour if beside and _OF_DATA & {*words} else None
        if len(words) > 1 and (words[-1] in _SHORT_MARKS or words[0] == "f") and self._holds_codes(column):
            if words[-1] in _SHORT_MARKS and (words[-1] == "cd" or not self._holds_measurements(column)):
                return by_words.get(tuple(words[:-1]))
            if words[0] == "f" and not self._holds_measurements(column):
                return by_words.get(tuple(words[1:]))
        return None

    def _of_row(self, column: int, alone: bool, paired: bool) -> Flag:
        """A bare quality column speaks for its row. Beside several columns, a "status" may be a pump's."""
        of_data = bool(_OF_DATA & {*self._words[column]}) or self._keys[column] == "statuscode"
        if column == self._historians and not paired and (of_data or alone):
            return self._flag(column, "certain")
        if not self._subject(column):
            return self._flag(column, "likely" if of_data or alone else "possible")
        return self._flag(column, "possible" if alone and not self._by_title(column) else "unrelated")

    def _as_set(self, flags: list[Flag]) -> tuple[Flag, ...]:
        """The plant file may name another column, or have all of them ignored."""
        if self._named is not None:
            return (named_flag(self._header, self._layout, self._named),)
        return () if self._layout.quality == "ignore" else tuple(flags)

    def _flag(self, column: int, trust: Trust) -> Flag:
        return _flag(self._keys, self._words[column], self._layout, column, trust)

    def _subject(self, column: int) -> tuple[str, ...]:
        """What a title speaks of besides quality: "pump 1" in "Pump 1 status", and nothing in "Data quality code"."""
        words = [word for word in self._words.get(column, []) if word not in _OF_DATA | _OF_EQUIPMENT]
        if words == ["level"] and self._words[column][0] == "level":  # a water level's flag, unlike "QC level"
            return ("level",)
        return () if {*words} <= _FILLERS else tuple(word for word in words if word not in ("code", "value"))

    def _may_be_signal(self, column: int) -> bool:
        """A pump's status is a signal of its own."""
        words = {*self._words[column]}
        return column != self._named and bool(self._subject(column) and words & _OF_EQUIPMENT and not words & _OF_DATA)

    def _cells(self, column: int) -> list[str]:
        return [plain_flag(cells[column]) for cells in self._data if column < len(cells) and cells[column]]

    def _holds_codes(self, column: int) -> bool:
        """Flags are words, or a few different whole numbers."""
        cells = set(self._cells(column))
        fractions = any(re.fullmatch(r"[-+<>]?\d*[.,]\d+(e.*)?", cell) for cell in cells)
        return not fractions and sum(cell.isdigit() for cell in cells) <= MOST_CODES

    def _holds_measurements(self, column: int) -> bool:
        return any(
            split(cell) and cell not in ("0", "1", "true", "false", str(OPC_GOOD)) for cell in self._cells(column)
        )

    def _by_title(self, column: int) -> bool:
        """Under "Estimated flow", a flag would say yes or no."""
        words = {*self._words[column]} & (_OF_DATA | _OF_EQUIPMENT)
        if words and words <= _IF_YES.keys() and self._holds_measurements(column):
            return False
        return bool(words) and self._holds_codes(column)

    def _by_content(self, column: int) -> bool:
        """In a wide table, a column of nothing but Bad is a dead sensor's, and Q is usually a flow."""
        if self._header.starts_with_fraction(column) and self._keys[column] != "q":
            return False
        cells = self._cells(column)
        if self._keys[column] == "q" and (self._has_value_column or 2 * cells.count(str(OPC_GOOD)) > len(cells)):
            return self._holds_codes(column)
        kinds = set(cells)
        if any(map(split, kinds)):
            return False
        if "g" in kinds and kinds <= {*"gbu?"}:
            return True
        said = {word_quality(cell) for cell in kinds} - {None}
        return GOOD in said or (bool(said) and (self._has_value_column or 2 * len(cells) <= len(self._data)))


def named_flag(header: Header, layout: Layout, column: int) -> Flag:
    """For a column that the plant file names with quality_column."""
    return _flag(header.keys, _words(header.titles[column]), layout, column, "certain")


def _flag(keys: Sequence[str], words: Sequence[str], layout: Layout, column: int, trust: Trust) -> Flag:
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
    convention = layout.quality or ("wonderware" if wonderware else _HISTORIANS.get(key))
    if_yes = next((_IF_YES[word] for word in words if word in _IF_YES), None)
    return Flag(column, trust, convention, if_yes=if_yes)


def _words(title: str) -> list[str]:
    """As ``title_words``, and "qualitycode" is two words too."""
    words: list[str] = []
    for word in title_words(title):
        joined = _JOINED.fullmatch(word)
        words += joined.groups() if joined else [word]
    return words
