"""The keys that say where a signal is found in archives, and how archives are read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from connectors.archive.layout import Column, Convention, Layout, Series, UnitMatch
from connectors.errors import InputError
from twin.plant.fields import PlacedError, Section, Zone
from twin.plant.sections import rule
from twin.plant.units import basis_of, conversion, conversion_of_stated, parse_unit

# A signal that reports only changes has its last value repeated this often within its stale_after. An assumption.
HOLDS_BEFORE_STALE = 3

# Spellings that exports have and plant files do not. A laboratory system may write every unit in capitals.
_SPELLINGS = {"mg/l": "mg/L", "m3/h": "m3/h", "m3/d": "m3/d", "l/s": "L/s", "g/l": "g/L", "ppb": "ug/L"}
_SPELLINGS |= {"ug/l": "ug/L", "us/cm": "uS/cm", "cubic feet per second": "ft3/s", "milligrams per liter": "mg/L"}
_DEGREES = re.compile(r"(?:deg(?:rees?)?[. ]*|[oº] ?|° )(c|f)(?:elsius|ahrenheit)?", re.IGNORECASE)


def _as_text(given: object) -> object:
    return str(given).lower() if isinstance(given, bool | int | float) else given


Cell = Annotated[str, BeforeValidator(_as_text)]  # the content of a cell, which may be written as a number


class SeriesSettings(Section):
    measurement: str | None = None
    field: str | None = None
    tags: dict[str, str] = Field(default_factory=dict)


class InfluxSettings(SeriesSettings):
    tag: str | None = None


class ArchiveSettings(Section):
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    timezone: Zone | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    quality: Convention | None = None
    quality_column: str | None = None
    good_values: list[Cell] | None = Field(None, min_length=1)
    influx: InfluxSettings | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", "replace")
        except (LookupError, ValueError):
            raise InputError(f'{name!r} is no known encoding. Use a name such as "cp1250" or "gbk"') from None
        return name

    @rule
    def _qualities_agree(self) -> None:
        if self.good_values is not None and self.quality is not None:
            raise PlacedError(("good_values",), "quality says which values are good too. Keep one of the two")
        if self.quality_column is not None and self.quality == "ignore":
            raise PlacedError(("quality_column",), 'quality = "ignore" leaves it without effect. Keep one of the two')

    def layout(self, columns: Mapping[str, Column], plant: str, plant_timezone: str) -> Layout:
        return Layout(
            columns,
            ZoneInfo(self.timezone or plant_timezone),
            compare_units,
            plant,
            plant_zone=ZoneInfo(plant_timezone) if self.timezone else None,
            convert_unit=convert_unit,
            **self.model_dump(exclude={"timezone", "influx"}),
        )


class ArchiveKeys(Section):
    """The keys of a signal that say where it is found in an archive."""

    unit: str
    column: str | None = None
    sheet: str | None = None
    file: str | None = None
    column_unit: str | None = None
    quality_column: str | None = None
    where: dict[str, Cell] = Field(default_factory=dict)
    series: SeriesSettings | None = None

    @rule
    def _column_unit_converts(self) -> None:
        try:
            if self.column_unit is not None:
                conversion(self.column_unit, self.unit)
        except InputError as error:
            raise PlacedError(("column_unit",), str(error)) from None

    def archive_column(
        self, signal: str, settings: ArchiveSettings, held_for: float | None, occasional: bool, substance: str | None
    ) -> Column:
        """``held_for`` is the signal's stale_after, if it reports only changes."""
        name = self.column or signal
        change = None if self.column_unit is None else conversion(self.column_unit, self.unit)
        convert = None if change is None else (change.scale, change.shift)
        hold = held_for and held_for / HOLDS_BEFORE_STALE
        series = self._series(name, settings.influx)
        return Column(
            name,
            self.unit,
            self.sheet,
            self.file,
            convert,
            hold,
            occasional,
            series,
            column_unit=self.column_unit,
            quality_column=self.quality_column,
            where=self.where,
            counts_something_else=partial(counts_something_else, substance=substance),
        )

    def _series(self, name: str, shared: InfluxSettings | None) -> Series | None:
        """The column's name is the value of ``tag``, and the measurement or else the field where that is not given."""
        if shared is None and self.series is None:
            return None
        own, shared = self.series or SeriesSettings(), shared or InfluxSettings()
        measurement = own.measurement or shared.measurement
        field = own.field or shared.field or (name if measurement and not shared.tag else "value")
        return Series(measurement or name, field, shared.tags | ({shared.tag: name} if shared.tag else {}) | own.tags)


def plain_unit(stated: str) -> str:
    """A unit as an archive writes it, in the spelling of a plant file."""
    if degrees := _DEGREES.fullmatch(stated):
        return f"deg{degrees[1].upper()}"
    return _SPELLINGS.get(stated.lower(), stated)


def counts_something_else(stated: str, substance: str | None) -> bool:
    """Whether a source's unit names another substance than the signal measures, where that is known."""
    try:
        basis = basis_of(plain_unit(stated))
    except InputError:
        return False
    return basis is not None and substance is not None and substance not in basis.suits


def convert_unit(stated: str, declared: str) -> tuple[float, float]:
    """The scale and shift from a unit as an archive writes it."""
    change = conversion_of_stated(plain_unit(stated), declared)
    return change.scale, change.shift


@lru_cache(maxsize=1_024)
def compare_units(stated: str, declared: str) -> UnitMatch:
    try:
        parse_unit(unit := plain_unit(stated))
    except InputError:
        return "unknown"
    try:
        change = conversion_of_stated(unit, declared)
    except InputError:
        return "other_kind"
    return "same" if abs(change.scale - 1) < 1e-9 and not change.shift else "other_scale"
