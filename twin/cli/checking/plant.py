"""The summary of a plant file that ``twin check`` prints."""

from __future__ import annotations

from collections.abc import Container, Iterator

from twin.plant.schema import Plant
from twin.plant.units import basis_of
from twin.presentation.numbers import format_duration
from twin.processes.registry import processes


def plant_lines(plant: Plant) -> Iterator[str]:
    yield f"Plant {plant.name}, a tick every {format_duration(plant.schedule.tick)}"
    for name, signal in plant.signals.items():
        stale_after = format_duration(signal.stale_after)
        yield f"  signal {name}: {signal.unit}, on {plant.topic(name)}, stale after {stale_after}"
        basis = basis_of(signal.unit)
        if basis and basis.factor != 1:
            target = _converted_to(basis.suits)
            yield f"    it counts {basis.words}, and is multiplied by {basis.factor:.4g} to give {target}"
    if not plant.processes:
        yield "  no section for a process: twin replay and twin run will only validate the sensors"
    for process in processes(plant).values():
        yield from (f"  {line}" for line in process.describe())


def _converted_to(quantities: Container[str]) -> str:
    """The basis on which the twin expresses these quantities."""
    if "air" in quantities:
        return "air at 20 °C"
    return "P" if "po4" in quantities else "N"
