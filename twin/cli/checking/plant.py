"""How a plant file was understood, in words."""

from __future__ import annotations

from collections.abc import Iterator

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
            wanted = "air at 20 °C" if "air" in basis.suits else "P" if "po4" in basis.suits else "N"
            yield f"    it counts {basis.words}, and is multiplied by {basis.factor:.4g} to give {wanted}"
    if not plant.processes:
        yield "  no section for a process: twin replay and twin run will only validate the sensors"
    for process in processes(plant).values():
        yield from (f"  {line}" for line in process.describe())
