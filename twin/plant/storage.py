"""The ``[journal]`` section."""

from __future__ import annotations

from typing import Annotated

from twin.plant.distributions import Measure
from twin.plant.fields import Interval, Section, default, exact


class Storage(Section):
    """How long the journal keeps its records, how large it may grow, and how fast a signal may fill it."""

    retention: Interval = default("90 d")
    max_size: Annotated[float, exact(Measure("MB", 100, 1e7))] = default("10 GB")
    max_rate: Annotated[float, exact(Measure("1/s", 0.001, 1e6))] = default("50 Hz")  # of each signal
