"""Converts values whose unit is in the cell or in a unit column. It may change from row to row, as in Grafana."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np

from connectors.archive.columns.title_units import unit_error
from connectors.archive.diagnostics import Diagnostics
from connectors.archive.layout import Column, Layout
from connectors.archive.sorting import Records
from connectors.tables.cell_codes import MISSING, WORD
from connectors.tables.numbers import ColumnError

# Prefixes without a unit. Grafana's "short" format writes K, Mil and Bil.
MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Mio": 1e6, "Bil": 1e9}
_PREFIX_ON_POWER = re.compile(r"[kM]m\^?[23]")  # km3 is a thousand m3 to Grafana, and a billion in the SI


class RowUnits:
    """Converts the values of one signal in one table to the signal's unit.

    A conversion is a pair (scale, shift), applied as value * scale + shift. ``units_in_table`` returns all units that
    the table has for the signal, with "" for a number without one. ``header_agrees`` is whether the header states the
    signal's unit, which then applies to numbers without one.
    """

    def __init__(
        self,
        place: str,
        signal: str,
        column: Column,
        layout: Layout,
        diagnostics: Diagnostics,
        units_in_table: Callable[[], Collection[str]],
        header_agrees: bool,
    ) -> None:
        self._place = place
        self._signal = signal
        self._column = column
        self._layout = layout
        self._diagnostics = diagnostics
        self._units_in_table = units_in_table
        self._header_agrees = header_agrees
        self._default_conversion = column.convert or (1.0, 0.0)

    def convert_bare(self, found: Records) -> None:
        """Convert the records in place, where no row states a unit."""
        if self._column.convert:
            _apply(found, slice(None), *self._column.convert)

    def convert(self, found: Records, in_cells: Sequence[str], in_column: Sequence[str]) -> None:
        """Convert the records in place. For each, the lists give the unit in its cell and in the unit column."""
        rows_of: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row in np.flatnonzero(found["quality"] < MISSING).tolist():
            rows_of[in_cells[row], in_column[row]].append(row)
        for (in_cell, in_unit_column), rows in rows_of.items():
            factor, unit = self.factor_and_unit(in_cell, in_unit_column)
            if unit and unit == in_cell and unit != self._column.unit and self._compare(unit, unit) == "unknown":
                found["quality"][rows] = WORD  # "3 errors" is no reading
                found["value"][rows] = 0
                continue
            scale, shift = self._conversion(unit) if unit else self._default_conversion
            _apply(found, rows, factor * scale, shift)

    def factor_and_unit(self, in_cell: str, in_column: str) -> tuple[float, str]:
        """Separate a multiplier from the unit: "k m3/h" gives (1000, "m3/h").

        K and M are multipliers unless they suit the signal as units: kelvin for a temperature, moles per litre for a
        concentration, or metres for a length.
        """
        in_column = in_column if in_column.strip("-") else ""
        prefix, _, rest = in_cell.partition(" ")
        if prefix in MULTIPLIERS and rest and self._compare(rest, self._column.unit) in ("same", "other_scale"):
            return MULTIPLIERS[prefix], rest
        kelvin = in_cell == "K" and self._compare("K", self._column.unit) in ("same", "other_scale")
        molar = in_cell == "M" and self._compare("mg/L", self._column.unit) != "other_kind"
        metres = in_cell == "M" and self._compare("m", self._column.unit) in ("same", "other_scale")
        if in_cell in MULTIPLIERS and not (kelvin or molar or metres):
            return MULTIPLIERS[in_cell], in_column
        if metres:
            return 1.0, "m"
        return 1.0, in_cell or in_column

    def _compare(self, unit: str, other: str) -> str:
        return self._layout.compare_units(unit, other)

    def _is_same(self, unit: str, other: str) -> bool:
        return unit == other or bool(unit and other and self._compare(unit, other) == "same")

    def _conversion(self, unit: str) -> tuple[float, float]:
        """The conversion for values in ``unit``. Raises ``ColumnError`` if it is impossible or in doubt."""
        column = self._column
        signal = self._signal
        self._diagnostics.note_unit(signal, unit)
        expected = column.column_unit if column.convert else column.unit or unit
        if expected and self._is_same(unit, expected) and not column.counts_something_else(unit):
            return self._default_conversion
        if column.convert and all(self._is_same(unit, other) for other in self._units_in_table()):
            return self._overruled(unit)
        if column.counts_something_else(unit):
            raise unit_error(self._place, signal, column, unit)
        match = self._compare(unit, column.unit)
        if match == "unknown":
            self._diagnostics.unknown_units[signal] = unit
            return self._default_conversion
        convert_unit = self._layout.convert_unit
        if match == "other_kind" or convert_unit is None:
            raise self._mixed_units_error() if column.convert else unit_error(self._place, signal, column, unit)
        self._refuse_ambiguous_units(unit, expected or "")
        self._diagnostics.note(f"{signal}: values that the rows give in {unit} were converted to {column.unit}.")
        if not column.column_unit:
            return convert_unit(unit, column.unit)
        # Convert to column_unit first. It may name the substance, as "mg NO3/L" does, where the cell does not.
        first_scale, first_shift = convert_unit(unit, column.column_unit)
        scale, shift = self._default_conversion
        return first_scale * scale, first_shift * scale + shift

    def _refuse_ambiguous_units(self, unit: str, expected: str) -> None:
        column = self._column
        signal = self._signal
        if _PREFIX_ON_POWER.match(unit):
            raise self._error(f"has values in {unit}, whose prefix may or may not be raised to the power")
        if column.convert:
            if not any(not other or self._is_same(other, expected) for other in self._units_in_table()):
                raise self._mixed_units_error()
        elif not self._header_agrees and "" in self._units_in_table():
            raise ColumnError(
                f"{self._place}: gives some values of {column.name!r} in {unit}, and others without a unit."
                f" Set column_unit under [signals.{signal}] to the unit of those without one.",
                [signal],
            )

    def _overruled(self, unit: str) -> tuple[float, float]:
        """Use column_unit although every row states ``unit``. The setting exists to correct such a wrong label."""
        if self._column.column_unit and self._compare(unit, unit) != "unknown":
            self._diagnostics.overruled_units[self._signal] = unit
            self._diagnostics.note(
                f"{self._signal}: every row says {unit!r}, but the values were read in {self._column.column_unit}, as"
                f" column_unit says. If the rows are right, remove column_unit under [signals.{self._signal}]."
            )
        return self._default_conversion

    def _mixed_units_error(self) -> ColumnError:
        units = ", ".join(sorted(unit or "no unit" for unit in self._units_in_table())[:10])
        unit = self._column.column_unit or self._column.unit
        return self._error(f"has values in several units ({units}), which do not fit {unit}")

    def _error(self, problem: str) -> ColumnError:
        message = f"{self._place}: {self._column.name!r} {problem}. Export it in one unit, or as plain numbers."
        return ColumnError(message, [self._signal])


def _apply(found: Records, rows: slice | list[int], scale: float, shift: float) -> None:
    """Convert these rows in place. A value that overflows is treated as a cell without a number."""
    with np.errstate(over="ignore"):
        converted = found["value"][rows] * scale + shift
    qualities = np.where(np.isfinite(converted), found["quality"][rows], WORD)
    found["quality"][rows] = qualities
    found["value"][rows] = np.where(qualities < MISSING, converted, 0)
