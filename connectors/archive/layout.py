"""What the plant file says about reading archives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

Convention = Literal["opc-da", "opc-ua", "wonderware", "wincc", "ignition", "ignore"]
UnitMatch = Literal["same", "other_scale", "other_kind", "unknown"]


@dataclass(frozen=True)
class Series:
    """Where a signal stands in a plant's own InfluxDB."""

    measurement: str
    field: str
    tags: Mapping[str, str]


def _never(unit: str) -> bool:
    return False


@dataclass(frozen=True)
class Column:
    """Where one signal stands: a column's title, a tag or a file's name."""

    name: str
    unit: str = ""
    sheet: str | None = None
    file: str | None = None  # a pattern for the file's name
    convert: tuple[float, float] | None = None  # scale and shift; with them, units in the header do not count
    hold: float | None = None  # seconds between held readings, for a signal that reports only changes
    occasional: bool = False
    series: Series | None = None
    column_unit: str | None = None  # the unit from which ``convert`` converts
    quality_column: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)  # only rows that have these cells under these titles
    counts_something_else: Callable[[str], bool] = _never  # true of "mg BOD/L" for a signal of COD


@dataclass(frozen=True)
class Layout:
    signals: Mapping[str, Column]
    zone: tzinfo
    compare_units: Callable[[str, str], UnitMatch]
    plant: str = ""
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    quality: Convention | None = None
    marks: Mapping[str, str] = field(default_factory=dict)  # further names in the twin's own records, with their units
    earliest: float = 365 * 86_400.0  # a time before 1971 comes from a clock that was never set
    quality_column: str | None = None
    good_values: Sequence[str] | None = None
    plant_zone: tzinfo | None = None  # given where ``zone`` is a setting for the archives, and not just the plant's
    convert_unit: Callable[[str, str], tuple[float, float]] | None = None  # scale and shift; needed where units vary

    @property
    def known_zones(self) -> list[tzinfo]:
        return [self.zone, self.plant_zone] if self.plant_zone else [self.zone]

    @property
    def names(self) -> list[str]:
        """A record's signal is a position in this list."""
        return [*self.signals, *self.marks]

    @property
    def columns(self) -> dict[str, str]:
        return {signal: column.name for signal, column in self.signals.items()}


@dataclass(frozen=True)
class Window:
    """From ``since`` up to, but without, ``until``. The defaults span all times that an archive may hold."""

    since: float = 0.0
    until: float = 7_258_118_400.0
