"""Time as the console sees and sends it."""

from __future__ import annotations

import time
from typing import Annotated

from pydantic import PlainSerializer

from connectors.records import iso
from twin.service.service import Service

Time = Annotated[float, PlainSerializer(iso, return_type=str)]


def plant_time(service: Service) -> float:
    """The wall clock, or how far recorded data have been played."""
    return (service.settings.clock == "data" and service.snapshot.time) or time.time()


def mark_time(service: Service) -> float:
    """Marks of one moment would collide, and a recorded plant's clock stands still between its ticks."""
    return plant_time(service) + (time.time() % 1_000 / 1_000 if service.settings.clock == "data" else 0)
