"""The ``[journal]`` section."""

from __future__ import annotations

from twin.plant.fields import Interval, Section, default


class Storage(Section):
    retention: Interval = default("90 d")
