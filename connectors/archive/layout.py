"""What the plant file says about reading archives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

# How a historian encodes quality as a number. With "ignore", quality columns are not applied.
Convention = Literal["opc-da", "opc-ua", "wonderware", "wincc", "ignition", "ignore"]
# How two units compare: mg/L and g/m3 are the same, mg/L and ug/L differ in scale, mg/L and m3/h in kind.
UnitMatch = Literal["same", "other_scale", "other_kind", "unknown"]


@dataclass(frozen=True)
class Series:
    """The address of a signal in a plant's own InfluxDB."""

    measurement: str
    field: str
    tags: Mapping[str, str]


def _never(unit: str) -> bool:
    return False


@dataclass(frozen=True)
class Column:
    """Where to find one signal in an archive, and how to convert its values."""

    name: str  # a column's title, a tag in a long table, or the name of a file or sheet with one column of values
    unit: str = ""  # the signal's unit in the plant file
    sheet: str | None = None  # read only the worksheet with this title
    file: str | None = None  # a pattern for the file's name
    # (scale, shift) for value * scale + shift. If given, units in the header are not checked.
    convert: tuple[float, float] | None = None
    # For a signal that is logged only when it changes (report by exception), the last value is repeated at this
    # interval in seconds. See ``stream.with_held_values``.
    hold: float | None = None
    occasional: bool = False  # measured only now and then, as a laboratory sample is
    series: Series | None = None
    column_unit: str | None = None  # the unit from which ``convert`` converts
    quality_column: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)  # read only rows with these cells, by column title
    # Whether a unit refers to another substance, as "mg BOD/L" does for a COD signal.
    counts_something_else: Callable[[str], bool] = _never


@dataclass(frozen=True)
class Layout:
    """How to read a plant's archives. Most fields are the keys under [archive] in the plant file.

    A setting that is None is detected from the table.
    """

    signals: Mapping[str, Column]
    zone: tzinfo  # of times that do not state their own
    compare_units: Callable[[str, str], UnitMatch]
    plant: str = ""  # the plant's name, which selects the twin's own records in InfluxDB
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    quality: Convention | None = None
    # Names other than signals that the twin's own export may hold, such as operators' entries, with their units.
    marks: Mapping[str, str] = field(default_factory=dict)
    earliest: float = 365 * 86_400.0  # a time before 1971 comes from a clock that was never set
    quality_column: str | None = None
    good_values: Sequence[str] | None = None
    # The plant's time zone. It is given only if [archive] sets a timezone, which is then ``zone``.
    plant_zone: tzinfo | None = None
    # Gives (scale, shift) from one unit to another. It is needed where the unit varies from row to row.
    convert_unit: Callable[[str, str], tuple[float, float]] | None = None

    @property
    def known_zones(self) -> list[tzinfo]:
        return [self.zone, self.plant_zone] if self.plant_zone else [self.zone]

    @property
    def names(self) -> list[str]:
        """All signals and marks. A record identifies its signal by the index in this list."""
        return [*self.signals, *self.marks]

    @property
    def columns(self) -> dict[str, str]:
        return {signal: column.name for signal, column in self.signals.items()}


@dataclass(frozen=True)
class Window:
    """A period in seconds since 1970 that includes ``since`` and excludes ``until``."""

    since: float = 0.0
    until: float = 7_258_118_400.0  # the start of the year 2200
