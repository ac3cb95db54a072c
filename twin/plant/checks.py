"""What the plant file says about validating a signal."""

from __future__ import annotations

from twin.plant.fields import Interval, Section, default


class Checks(Section):
    stale_after: Interval = default("15 min")
