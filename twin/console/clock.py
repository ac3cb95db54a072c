"""Time as the console sees and sends it."""

from __future__ import annotations

import time
from typing import Annotated

from pydantic import PlainSerializer

from connectors.records import iso
from twin.service.service import Service

Time = Annotated[float, PlainSerializer(iso, return_type=str)]


def plant_time(service: Service) -> float:
    """The plant's present time: the wall clock, or the last tick while recorded data are played back."""
    last_tick = service.snapshot.time
    return last_tick if service.settings.clock == "data" and last_tick else time.time()


def mark_time(service: Service) -> float:
    """The timestamp for an operator's entry, such as the start of maintenance.

    During playback the plant's clock stops between ticks, and a signal can have only one reading at any time. A
    fraction of a second that follows the wall clock therefore keeps the entries apart.
    """
    fraction = time.time() % 1_000 / 1_000 if service.settings.clock == "data" else 0
    return plant_time(service) + fraction
