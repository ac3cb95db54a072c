"""What can be changed in each kind of process, in a what-if or as an allowed action."""

from __future__ import annotations

from connectors.errors import InputError
from twin.plant.changes import Change, Lever, parse_change
from twin.plant.fields import FLOW, RESIDUAL, TEMPERATURE
from twin.processes.ozone.section import Contactor
from twin.processes.sludge.section.line import NITROGEN, OXYGEN, Line

_TEMPERATURE = Lever("Water temperature", TEMPERATURE, shares=False)
_PUMPS = {"return_flow": "Return sludge", "waste_flow": "Waste sludge", "dosing": "Iron dose"}


def levers(process: Contactor | Line) -> dict[str, Lever]:
    if isinstance(process, Line):
        return _of_line(process)
    residual = Lever("Ozone residual at the inlet", RESIDUAL)
    return {"residual": residual, "flow": Lever("Flow", FLOW), "temperature": _TEMPERATURE}


def parse_action(text: str, line: Line) -> Change:
    """The most that operators may do about a permit at risk."""
    action = parse_change(text, levers(line))
    if action.key == "hold":
        raise InputError("hold acts over days, and advice is for the next 24 h. Allow a change of waste_flow instead")
    return action


def _of_line(line: Line) -> dict[str, Lever]:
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
    found["temperature"] = _TEMPERATURE
    found["volume"] = Lever("Volume in service", places=tanks)
    if len(tanks) > 1:
        found["without"] = Lever("Tank out of service", places=tanks, names=True)
    return found | {"hold": Lever("Waste sludge so as to hold", places=("mlss",), names=True)}
