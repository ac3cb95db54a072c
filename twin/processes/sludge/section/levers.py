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
    """Parse one of a line's ``actions``: the largest change that advice may propose for a permit at risk."""
    action = parse_change(text, line_levers(line))
    if action.key == "hold":
        raise InputError("hold acts over days, and advice is for the next 24 h. Allow a change of waste_flow instead")
    return action


def line_levers(line: Line) -> dict[str, Lever]:
    """The changes that this line's equipment allows, by their keys."""
    drivers = line.drivers
    tanks = tuple(tank.name for tank in line.tanks)
    aerated = tuple(tank.name for tank in line.tanks if tank.aeration)
    levers = {"load": Lever("Load, at the same flow"), "flow": Lever("Flow, at the same strength")}
    if line.recycles:
        sources = tuple(dict.fromkeys(recycle.source for recycle in line.recycles))
        measures = {recycle.flow.measure for recycle in line.recycles}
        # Where one recycle is a flow and another a percentage of the inflow, no new value would suit both.
        levers["recycle"] = Lever("Internal recycle", measures.pop() if len(measures) == 1 else None, places=sources)
    levers |= {key: Lever(title, drivers[key,].measure) for key, title in _PUMPS.items() if (key,) in drivers}
    if with_given_air := tuple(tank.name for tank in line.tanks if tank.air or tank.kla):
        levers["air"] = Lever("Air", places=with_given_air)
    if aerated:
        levers["do"] = Lever("Oxygen set point", OXYGEN, places=tanks)
        levers["ammonia"] = Lever("Ammonium set point", NITROGEN.of("nh4"), places=aerated)
    levers["temperature"] = Lever("Water temperature", TEMPERATURE, shares=False)
    levers["volume"] = Lever("Volume in service", places=tanks)
    if len(tanks) > 1:
        levers["without"] = Lever("Tank out of service", places=tanks, names=True)
    return levers | {"hold": Lever("Hold constant, by the waste sludge flow", places=("mlss",), names=True)}
