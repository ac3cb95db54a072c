"""Reads an influent file for ``twin simulate``, and converts it to the states of the line's model.

The file is either a table with named columns, or a BSM1 influent file with its ten columns and no header.
"""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from connectors.archive import Layout
from connectors.archive.times.time_column import parse_times
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.small_tables import Table, read_table
from connectors.timestamps import TimeError, is_date
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.asm2d import ASM2D, solids_of
from twin.models.sludge.biology import Biology
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE
from twin.plant.units import check_substance, conversion, conversion_of_stated
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.model.simulation import Influent
from twin.processes.sludge.section.line import NITROGEN, PUMPED, STRENGTH

BENCHMARK = ["time", "S_S", "X_BH", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND", "flow"]
NEEDED = {
    ASM1: ["S_S", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND"],
    ASM2D: ["S_F", "S_A", "X_S", "X_I", "S_NH4", "S_I", "S_PO4"],
}
BENCHMARK_ALKALINITY = 7.0  # mol/m3, as in the BSM1 influent
MAX_DAYS = 50 * 366  # a longer file is taken to have its times in the wrong unit

_ANALYSES = ("cod", "tss", "tkn", "tn", "nh4", "tp", "po4")
_MEASURES = {"time": Measure("d"), "flow": PUMPED, "temperature": TEMPERATURE}
_MEASURES |= dict.fromkeys(("cod", "tss", *ASM1.states, *ASM2D.states), STRENGTH)
_MEASURES |= dict.fromkeys(("tkn", "tn", "nh4", "tp", "po4"), NITROGEN) | {"S_ALK": Measure("mol/m3", 0, 500)}
_NAMES = {name.casefold().replace("_", ""): name for name in _MEASURES}
_NAMES |= {"t": "time", "timed": "time", "date": "time", "datetime": "time", "timestamp": "time"}
_NAMES |= {"q": "flow", "temp": "temperature", "nh4n": "nh4", "po4p": "po4"}
_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?\s*", re.DOTALL)


def _title(cell: str) -> tuple[str, str]:
    """A heading's name, without spaces, and the unit in its brackets."""
    match = _UNIT.fullmatch(cell)
    name, unit = (match[1], match[2] or "") if match else (cell, "")
    return re.sub(r"[ -]", "", fold(name)).removeprefix("influent"), unit


def _table(path: Path) -> Table:
    wanted = ["time", "flow", "cod", "tkn", "nh4"]
    return read_table(path, wanted, lambda cell: _NAMES.get(_title(cell)[0], ""), untitled=BENCHMARK)


def _check_substance(unit: str, name: str) -> None:
    """The model's states are counted as COD, nitrogen or phosphorus, and never as an ion."""
    check_substance(unit, "water" if name == "flow" else name if name in _ANALYSES else None)


def _scale(unit: str, to: str, name: str) -> float | None:
    """The factor for a value that has a unit in its cell, or None if no factor converts it."""
    try:
        _check_substance(unit, name)
        convert = conversion_of_stated(unit, to)
    except InputError:
        return None
    return None if convert.shift else convert.scale


class _Columns:
    """A table's columns by quantity. A first row without numbers is taken to hold the units."""

    def __init__(self, table: Table) -> None:
        self._units = [_title(cell)[1] for cell in table.header]
        if table.rows and not any(re.match(r"[-+.,<>]?\d", cell) for cell in table.rows[0]):
            self._units = [unit or cell.strip("()[]-") for unit, cell in zip(self._units, table.rows[0], strict=True)]
            table = Table(table.path, table.separator, table.header, table.rows[1:], table.lines[1:])
        self.table = table
        self.index: dict[str, int] = {}
        self.used = {"time"}
        self.notes: list[str] = []
        for index, cell in enumerate(table.header):
            name = _NAMES.get(_title(cell)[0])
            if name and self.index.setdefault(name, index) != index:
                raise InputError(f"{table.path}: two columns hold the {name}. Remove or rename {cell!r}.")

    def numbers(self, name: str) -> Floats:
        """A column in the model's unit. A value that is missing or out of range is an error."""
        table = self.table
        measure = _MEASURES[name]
        if name not in self.index:
            raise InputError(f"{table.path}: has no column {name!r}. Add it.")
        column = self.index[name]
        self.used.add(name)
        try:
            unit = self._units[column]
            _check_substance(unit or measure.unit, name)
            convert = conversion(unit or measure.unit, measure.unit)
        except InputError as error:
            raise InputError(f"{table.path}, column {table.header[column]!r}: {error}.") from None
        stated = table.numbers(column, partial(_scale, to=unit or measure.unit, name=name))
        if stated.limits:
            self.notes.append(f"{stated.limits} values of {name} are limits: <X counts as half of X, and >X as X.")
        values = stated.values * convert.scale + convert.shift
        invalid = ~((measure.lowest <= values) & (values <= measure.highest))
        if invalid.any():
            row = invalid.argmax()
            problem = "is no number" if np.isnan(values[row]) else f"is out of range as {unit or measure.unit}"
            place = f"{table.path}, line {table.lines[row]}"
            raise InputError(
                f"{place}: {table.rows[row][column]!r} for {name} {problem}. Correct it or remove the row."
            )
        return values

    def seconds(self, layout: Layout) -> Floats:
        table = self.table
        cells = table.cells(self.index["time"]) if "time" in self.index else []
        if not cells or not is_date(cells[0]):
            return self.numbers("time") * DAY
        try:
            times = parse_times(cells, layout.zone, layout.day_first)
        except TimeError as error:
            raise InputError(f"{table.path}, line {table.lines[error.row]}: {error}.") from None
        if np.isnan(times).any():
            row = np.isnan(times).argmax()
            raise InputError(f"{table.path}, line {table.lines[row]}: has no time. Remove the row.")
        return times


def _times(columns: _Columns, layout: Layout) -> Floats:
    """Seconds since the first row. Times that are all within 10 s of a whole minute are rounded to it."""
    table = columns.table
    seconds = columns.seconds(layout)
    if seconds[0] > 1e6 * DAY:
        raise InputError(
            f"{table.path}, line {table.lines[0]}: this time is too large to be in days. "
            "Write it as 0.5 or 2026-01-31 12:00."
        )
    seconds = seconds - seconds[0]
    if seconds.max() > MAX_DAYS * DAY:
        raise InputError(f"{table.path}: spans over 50 years. Times are in days unless the heading says so: time (h).")
    minutes = np.round(seconds / 60) * 60
    seconds = minutes if np.abs(seconds - minutes).max() < 10 and np.diff(minutes).all() else np.round(seconds)
    not_rising = np.diff(seconds) <= 0
    if not_rising.any():
        row = not_rising.argmax()
        raise InputError(f"{table.path}, line {table.lines[row + 1]}: the time does not rise. Sort the rows by time.")
    return seconds


def _check_magnitude(path: Path, name: str, values: Floats, usual: float, unit: str) -> None:
    """Refuses a mean that is a factor of ten from the plant file's, which suggests a wrong unit."""
    ratio = values.mean() / usual
    if not 1 / 10 < ratio < 10:
        advice = f"It is read as {unit} unless its heading names another unit in brackets"
        raise InputError(f"{path}: its mean {name} is {ratio:.2g} times the plant file's. {advice}.")


def _check_fraction(columns: _Columns, part: str, whole: str, parts: Floats, wholes: Floats) -> None:
    """Refuses a fraction that exceeds its total by more than rounding can explain."""
    too_high = parts > wholes * 1.001
    if too_high.any():
        row = too_high.argmax()
        place = f"{columns.table.path}, line {columns.table.lines[row]}"
        raise InputError(f"{place}: {part} exceeds {whole}, of which it is a part. Check both.")


def _phosphorus(columns: _Columns, model: LineModel, tkn: Floats) -> dict[str, Floats]:
    """Total phosphorus (mg/L), if the line models it: from the file's tp, or else scaled from its po4 or its TKN."""
    given = columns.index.keys()
    stated = model.line.influent
    if not stated.tp:
        return {}
    if "tp" in given:
        tp = columns.numbers("tp")
        if "po4" in given:
            _check_fraction(columns, "po4", "tp", columns.numbers("po4"), tp)
    elif "po4" in given:
        if not stated.po4:
            raise InputError(
                f"{columns.table.path}: has po4 but no tp. Add tp, or give the plant file's influent a po4."
            )
        tp = columns.numbers("po4") * stated.tp.usual / stated.po4.usual
    else:
        tp = tkn * stated.tp.usual / stated.tkn.usual
    _check_magnitude(columns.table.path, "tp", tp, stated.tp.usual, "mg/L")
    return {"tp": tp}


def _states_from_analyses(columns: _Columns, model: LineModel) -> Floats:
    """The states [rows, states] from analyses. Those that the file lacks are derived with the plant file's ratios."""
    given = columns.index.keys()
    stated = model.line.influent
    cod = columns.numbers("cod")
    nh4_to_tkn = stated.nh4.usual / stated.tkn.usual
    total = next((name for name in ("tkn", "tn") if name in given), None)  # sewage has next to no nitrate
    tkn = columns.numbers(total) if total else columns.numbers("nh4") / nh4_to_tkn
    nh4 = columns.numbers("nh4") if "nh4" in given else tkn * nh4_to_tkn
    _check_fraction(columns, "nh4", total or "tkn", nh4, tkn)
    for name, values, usual in (("cod", cod, stated.cod.usual), ("tkn", tkn, stated.tkn.usual)):
        _check_magnitude(columns.table.path, name, values, usual, "mg/L")
    analyses = {"cod": cod, "tkn": tkn, "nh4": nh4} | _phosphorus(columns, model, tkn)
    if "tss" in given:
        analyses["tss"] = columns.numbers("tss")
        if analyses["tss"].mean() > 2 * cod.mean():
            raise InputError(f"{columns.table.path}: tss is over twice the cod, which no sewage has. Check both units.")
    elif stated.tss:
        analyses["tss"] = cod * stated.tss.usual / stated.cod.usual
    return model.sewage(analyses).T


def _named_states(columns: _Columns, biology: Biology) -> Floats:
    """The states [rows, states] from columns of their names. A missing one is zero, except for alkalinity."""
    given = columns.index.keys()
    rows = len(columns.table.rows)
    states = {name: np.full(rows, BENCHMARK_ALKALINITY if name == "S_ALK" else 0.0) for name in biology.states}
    states |= {name: columns.numbers(name) for name in biology.states if name in given}
    if biology is ASM2D:
        states["X_TSS"] = np.maximum(states["X_TSS"], solids_of(states))
    return np.column_stack(list(states.values()))


def _states(columns: _Columns, model: LineModel) -> Floats:
    """The influent as [rows, states]. For an ASM2d line, ASM1 states are converted by way of COD, TKN and TSS."""
    given = columns.index.keys()
    biology = ASM2D if model.biology is ASM2D else ASM1
    missing = [name for name in NEEDED[biology] if name not in given]
    if not missing:
        return _named_states(columns, biology)
    if given >= set(NEEDED[ASM1]):
        states = _named_states(columns, ASM1)
        analyses = {name: states @ ASM1.composite(name) for name in ("cod", "tkn", "tss")}
        sewage = model.sewage(analyses | _phosphorus(columns, model, analyses["tkn"]))
        for old, new in (("S_NO", "S_NO3"), ("S_O", "S_O2")):
            sewage[ASM2D.states.index(new)] = states[:, ASM1.states.index(old)]
        return sewage.T
    if given & {"cod", "tkn", "nh4"}:
        return _states_from_analyses(columns, model)
    needs = f"the columns cod and nh4 or tkn, or else the states {', '.join(missing)}"
    raise InputError(f"{columns.table.path}: needs {needs}.")


def read_influent(path: Path, model: LineModel, layout: Layout) -> tuple[Influent, list[str]]:
    """The influent, and notes on how it was read."""
    columns = _Columns(_table(path))
    if len(columns.table.rows) < 2:
        raise InputError(f"{path}: needs at least two rows, so that it has a length.")
    temperature = columns.numbers("temperature") if "temperature" in columns.index else None
    influent = Influent(
        _times(columns, layout).astype(np.int64), columns.numbers("flow"), _states(columns, model), temperature
    )
    if influent.length < SLOT:
        raise InputError(f"{path}: lasts under 15 min. Times are in days unless the heading says so: time (h).")
    _check_magnitude(path, "flow", influent.flow, model.line.flow.usual, "m3/d")
    used = {columns.index[name] for name in columns.used}
    if unused := [cell for index, cell in enumerate(columns.table.header) if cell and index not in used]:
        columns.notes.append(f"columns not used: {', '.join(map(repr, unused))}")
    return influent, columns.notes
