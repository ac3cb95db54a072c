"""Where a signal stands in archives, and how those are read."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from connectors.archive.layout import Column, Convention, Series, UnitMatch
from connectors.errors import InputError
from twin.plant.fields import PlacedError, Section, Zone
from twin.plant.units import conversion, parse_unit

HOLDS_BEFORE_STALE = 3
_SUBSTANCE = re.compile(r"(?<=g)[ .-]?(N|P|O2|O3|COD|TSS|SS|NH4-N|NO3-N)(?=/)|(?<=/[lL]) (as )?(N|P|O2)$")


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
    influx: InfluxSettings | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", "replace")
        except (LookupError, ValueError):
            raise InputError(f'{name!r} is no known encoding. Use a name such as "cp1250" or "gbk"') from None
        return name


class Filing(Section):
    unit: str
    column: str | None = None
    sheet: str | None = None
    file: str | None = None
    column_unit: str | None = None
    series: SeriesSettings | None = None

    @model_validator(mode="after")
    def _column_unit_converts(self) -> Self:
        try:
            if self.column_unit is not None:
                conversion(self.column_unit, self.unit)
        except InputError as error:
            raise PlacedError(("column_unit",), str(error)) from None
        return self

    def archive_column(
        self, signal: str, settings: ArchiveSettings, held_for: float | None, occasional: bool
    ) -> Column:
        """``held_for`` is the signal's stale_after, if it reports only changes."""
        name = self.column or signal
        change = None if self.column_unit is None else conversion(self.column_unit, self.unit)
        convert = None if change is None else (change.scale, change.shift)
        hold = held_for and held_for / HOLDS_BEFORE_STALE
        series = self._series(name, settings.influx)
        return Column(name, self.unit, self.sheet, self.file, convert, hold, occasional, series)

    def _series(self, name: str, shared: InfluxSettings | None) -> Series | None:
        """The column's name is the value of ``tag``, and the measurement or else the field where that is not given."""
        if shared is None and self.series is None:
            return None
        own, shared = self.series or SeriesSettings(), shared or InfluxSettings()
        measurement = own.measurement or shared.measurement
        field = own.field or shared.field or (name if measurement and not shared.tag else "value")
        return Series(measurement or name, field, shared.tags | ({shared.tag: name} if shared.tag else {}) | own.tags)


def plain_unit(stated: str) -> str:
    """A unit as an archive writes it, without the substance: mg N/L is mg/L."""
    return re.sub(
        r"(?i)^(mg/l|m3/[hd]|l/s)$", lambda match: match[0].lower().replace("l", "L"), _SUBSTANCE.sub("", stated)
    )


@lru_cache(maxsize=1_024)
def compare_units(stated: str, declared: str) -> UnitMatch:
    try:
        parse_unit(unit := plain_unit(stated))
    except InputError:
        return "unknown"
    try:
        change = conversion(unit, declared)
    except InputError:
        return "other_kind"
    return "same" if abs(change.scale - 1) < 1e-9 and not change.shift else "other_scale"
