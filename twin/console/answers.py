"""The cards of the overview, such as "Is disinfection met?" and "Will the permit be met?"."""

from __future__ import annotations

from collections.abc import Iterator

from twin.plant.schema import Plant
from twin.processes.display import Answer
from twin.processes.registry import processes
from twin.service.predictor import Snapshot


def answers(plant: Plant, snapshot: Snapshot) -> Iterator[Answer]:
    active_alarms = {event.alarm for event in snapshot.alarms}
    for name, process in processes(plant).items():
        estimates = {estimate.quantity: estimate for estimate in snapshot.estimates if estimate.process == name}
        yield from process.answers(estimates, active_alarms)
