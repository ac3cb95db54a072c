"""Where a signal stands in archives, and how those are read."""

from __future__ import annotations

from twin.plant.fields import Section, Zone


class Filing(Section):
    column: str | None = None


class ArchiveSettings(Section):
    time_column: str | None = None
    timezone: Zone | None = None
    day_first: bool | None = None
