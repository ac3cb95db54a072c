"""What a notification says. Its subject holds only names, which the plant file keeps plain."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.records import Notice
from twin.alarms.board import Call
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration

LONGEST_MESSAGE = 1_200  # characters; chat services refuse about 2,000


def _local(time: float, plant: Plant) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(plant.timezone)):%Y-%m-%d %H:%M:%S %Z}"


def _sender(plant: Plant) -> str:
    return f"{plant.name} (simulated)" if plant.simulated else plant.name


def of_alarm(call: Call, plant: Plant) -> Notice:
    """It states its own time, for it may arrive long after. The alarm and when it began identify its incident."""
    event, began = call.event, _local(call.since, plant)
    at = _local(event.time, plant)
    if event.event == "cleared":
        headline, timing = (
            "Cleared",
            f"Began at {began}. Cleared at {at}, after {format_duration(event.time - call.since)}.",
        )
    elif event.event == "escalated":
        headline, timing = f"Unacknowledged {event.priority} alarm", f"Began at {began}; unacknowledged at {at}."
    else:
        headline, timing = f"{event.priority.capitalize()} alarm", f"Began at {began}."
    message = event.message if len(event.message) <= LONGEST_MESSAGE else f"{event.message[:LONGEST_MESSAGE]}..."
    tone = "success" if event.event == "cleared" else "failure" if event.priority == "high" else "warning"
    return Notice(f"{headline} at {_sender(plant)}: {event.alarm}", f"{message}\n\n{timing}", tone)


def audience(plant: Plant, name: str) -> str:
    route = plant.alarms.routes[name]
    wait = f" that stay unacknowledged for {format_duration(route.after)}" if route.after else ""
    return f"{' and '.join(route.priorities)} alarms{wait}"


def of_test(plant: Plant, route: str, now: float) -> Notice:
    body = f"This is a test, and nothing is wrong. The route {route} gets {audience(plant, route)}."
    return Notice(f"Test from {_sender(plant)}", f"{body}\n\nSent at {_local(now, plant)}.", "info")
