"""The text of notifications. A subject holds only names, which the plant file restricts to plain characters.

The outbox stores a notification as text, so ``connectors.notifications.incidents`` identifies its incident by what
follows " at " in the subject and "Began at" in the last line. Keep those two phrases.
"""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.records import Notice
from twin.alarms.board import Call
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration

LONGEST_MESSAGE = 1_200  # characters; chat services refuse about 2,000


def _local_time(time: float, plant: Plant) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(plant.timezone)):%Y-%m-%d %H:%M:%S %Z}"


def _sender(plant: Plant) -> str:
    return f"{plant.name} (simulated)" if plant.simulated else plant.name


def of_alarm(call: Call, plant: Plant) -> Notice:
    """The notification of an alarm event. It states the time of the event, because it may be delivered much later."""
    event = call.event
    began = _local_time(call.since, plant)
    event_time = _local_time(event.time, plant)
    if event.event == "cleared":
        headline = "Cleared"
        timing = f"Began at {began}. Cleared at {event_time}, after {format_duration(event.time - call.since)}."
    elif event.event == "escalated":
        headline = f"Unacknowledged {event.priority} alarm"
        timing = f"Began at {began}; unacknowledged at {event_time}."
    else:
        headline = f"{event.priority.capitalize()} alarm"
        timing = f"Began at {began}."
    message = event.message if len(event.message) <= LONGEST_MESSAGE else f"{event.message[:LONGEST_MESSAGE]}..."
    subject = f"{headline} at {_sender(plant)}: {event.alarm}"
    body = f"{message}\n\n{timing}"
    if event.event == "cleared":
        return Notice(subject, body, "success")
    return Notice(subject, body, "failure" if event.priority == "high" else "warning")


def audience(plant: Plant, name: str) -> str:
    """Which alarms a route receives, such as "high alarms that stay unacknowledged for 15 min"."""
    route = plant.alarms.routes[name]
    wait = f" that stay unacknowledged for {format_duration(route.after)}" if route.after else ""
    return f"{' and '.join(route.priorities)} alarms{wait}"


def of_test(plant: Plant, route: str, now: float) -> Notice:
    body = f"This is a test, and nothing is wrong. The route {route} gets {audience(plant, route)}."
    return Notice(f"Test from {_sender(plant)}", f"{body}\n\nSent at {_local_time(now, plant)}.", "info")
