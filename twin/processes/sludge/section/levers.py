"""What can be changed in a line, in a what-if or as an allowed action."""

from __future__ import annotations

from typing import TYPE_CHECKING

from connectors.errors import InputError
from twin.plant.changes import Change, Lever, parse_change
from twin.plant.fields import TEMPERATURE
from twin.processes.sludge.section.influent import NITROGEN
from twin.processes.sludge.section.parts import OXYGEN

if TYPE_CHECKING:
    from twin.processes.sludge.section.line import Line

_PUMPS = {"return_flow": "Return sludge", "waste_flow": "Waste sludge", "dosing": "Iron dose"}


def parse_action(text: str, line: Line) -> Change:
    """The most that operators may do about a permit at risk."""
    action = parse_change(text, line_levers(line))
    if action.key == "hold":
        raise InputError("hold acts over days, and advice is for the next 24 h. Allow a change of waste_flow instead")
    return action


def line_levers(line: Line) -> dict[str, Lever]:
    drivers, tanks = line.drivers, tuple(tank.name for tank in line.tanks)
    aerated = tuple(tank.name for tank in line.tanks if tank.aeration)
    found = {"load": Lever("Load, at the same flow"), "flow": Lever("Flow, at the same strength")}
    if line.recycles:
        sources = tuple(dict.fromkeys(recycle.source for recycle in line.recycles))
        measures = {recycle.flow.measure for recycle in line.recycles}
        # Where one recycle is a flow and another a percentage of the inflow, no new value would suit both.
        found["recycle"] = Lever("Internal recycle", measures.pop() if len(measures) == 1 else None, places=sources)
    found |= {key: Lever(title, drivers[key,].measure) for key, title in _PUMPS.items() if (key,) in drivers}
    if blown := tuple(tank.name for tank in line.tanks if tank.air or tank.kla):
        found["air"] = Lever("Air", places=blown)
    if aerated:
        found["do"] = Lever("Oxygen set point", OXYGEN, places=tanks)
        found["ammonia"] = Lever("Ammonium set point", NITROGEN.of("nh4"), places=aerated)
    found["temperature"] = Lever("Water temperature", TEMPERATURE, shares=False)
    found["volume"] = Lever("Volume in service", places=tanks)
    if len(tanks) > 1:
        found["without"] = Lever("Tank out of service", places=tanks, names=True)
    return found | {"hold": Lever("Hold constant, by the waste sludge flow", places=("mlss",), names=True)}
