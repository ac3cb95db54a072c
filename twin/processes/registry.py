"""The kinds of process. To add a kind, write its subpackage and add it to ``KINDS``."""

from __future__ import annotations

from typing import Any

from twin.plant.schema import Plant
from twin.processes.kind import ProcessKind
from twin.processes.ozone.kind import OzoneKind
from twin.processes.sewer.kind import SewerKind
from twin.processes.sludge.kind import SludgeKind

# The engine runs them in this order, so a kind comes after those that are upstream of it.
KINDS: list[type[ProcessKind[Any]]] = [
    SewerKind,
    OzoneKind,
    SludgeKind,
]


def processes(plant: Plant) -> dict[str, ProcessKind[Any]]:
    """Each process of the plant by its name, upstream first."""
    by_key = {kind.key: kind for kind in KINDS}
    return {name: by_key[plant.kind(name)](plant, name, section) for name, section in plant.processes.items()}
