"""A what-if's changed line. It keeps the base case's members and parameters, so that they compare in pairs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.models.sludge.simulation import Drivers, Members, Run, State
from twin.plant.changes import Change
from twin.plant.distributions import Distribution
from twin.plant.fields import Place
from twin.processes.sludge.model.bypass import advance_without, tank_rows
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.line_model import LineModel, Measured, Standardised
from twin.processes.sludge.section.line import OXYGEN, AmmoniaControl, Driver, Line, Tank

SMALLEST = 0.05  # the smallest fraction of a volume, a flow or a load that a change may leave


def _tanks(line: Line, change: Change) -> list[int]:
    """The indices of the tanks to which a change of the aeration applies."""
    if change.at:
        return [line.tank(change.at)]
    if change.kind == "to":
        return [index for index, tank in enumerate(line.tanks) if tank.aeration]
    return [index for index, tank in enumerate(line.tanks) if _has(tank, change.key)]


def _has(tank: Tank, key: str) -> bool:
    """Whether the tank is aerated by given air ("air"), to a DO set point ("do") or by ammonia control ("ammonia")."""
    return bool(tank.air or tank.kla if key == "air" else getattr(tank, key))


def _controlled(line: Line, change: Change) -> Line:
    """The line with a controller for the changed set point in each tank that had none."""
    tanks = list(line.tanks)
    chosen = _tanks(line, change)
    lacking = [index for index in chosen if not _has(tanks[index], change.key)]
    if change.kind != "to" and (lacking or not chosen):
        hint = "Its aeration is under a set point" if change.key == "air" else f"Give one, as in {change.key}=2 mg/L"
        raise InputError(f"{change}: {change.at or 'the line'} has no such setting to change. {hint}.")
    last = [tank.name for tank in tanks if tank.aeration][-1]
    for index in lacking:
        control: Driver | AmmoniaControl = Driver(OXYGEN, Distribution("fixed", change.amount))
        if change.key == "ammonia":
            control = AmmoniaControl.model_validate({"setpoint": f"{change.amount:f} mg/L", "at": last})
        tanks[index] = tanks[index].model_copy(
            update=dict.fromkeys(("kla", "air", "do", "ammonia")) | {change.key: control}
        )
    return line.model_copy(update={"tanks": tanks})


def _places(line: Line, change: Change) -> Iterator[Place]:
    """The places in the plant file whose values a change alters."""
    key = change.key
    at = change.at
    if key in ("air", "do", "ammonia"):
        chosen = _tanks(line, change)
        yield from (place for place in line.drivers if place[0] == "tanks" and place[1] in chosen)
    elif key == "recycle":
        yield from (("recycles", i, "flow") for i, recycle in enumerate(line.recycles) if at in (None, recycle.source))
    elif key == "volume":
        yield from (("tanks", index, key) for index, tank in enumerate(line.tanks) if at in (None, tank.name))
    elif change.kind != "name":
        yield ("factors", "nitrogen_load") if key == "load" else (key,)


class _ChangedModel(LineModel):
    """A line model with changes. A pump or set point is changed as its meter shows it, so members keep its error."""

    def __init__(self, line: Line, pinned: Mapping[str, Floats], changes: Mapping[Place, list[Change]]) -> None:
        super().__init__(line, pinned)
        self._multipliers = {
            place: float(np.prod([1 + change.amount for change in steps]))
            for place, steps in changes.items()
            if place not in self.inputs or place == ("flow",)
        }
        self._settings = {place: steps for place, steps in changes.items() if place not in self._multipliers}
        for place, multiplier in self._multipliers.items():
            if multiplier < SMALLEST:
                raise InputError(f"{changes[place][-1]}: this leaves next to nothing. Keep {SMALLEST:.0%} or more.")

    def stated(self, place: Place, standardised: Standardised) -> Floats:
        return super().stated(place, standardised) * self._multipliers.get(place, 1.0)

    def shown(self, place: Place, before: Floats) -> Floats:
        """What the meter at a place shows after the changes, if it showed ``before`` without them."""
        for change in self._settings.get(place, ()):
            before = change.applied(before)
        return before

    def value(self, place: Place, measured: Measured, standardised: Standardised) -> Floats:
        if place not in self._settings:
            return super().value(place, measured, standardised)
        signal = self.inputs[place].signal
        centre = self.inputs[place].value.centre
        one = np.ones((1, 1))
        error = super().value(place, {signal or "": one}, standardised) / centre if centre else one
        return self.shown(place, centre * (measured[signal] if signal else one)) * error


class Scenario(Dynamics):
    """A line's dynamics with ``changes`` applied in order. ``wasting`` multiplies each member's waste flow."""

    def __init__(self, base: Dynamics, changes: Sequence[Change]) -> None:
        line = base.line
        levers = line.levers()
        steps = defaultdict[Place, list[Change]](list)
        for change in changes:
            if change.key in ("air", "do", "ammonia"):
                line = _controlled(line, change)
            for place in _places(line, change):
                steps[place].append(change)
        self._changed = model = _ChangedModel(line, base.model.pinned, steps)
        for place in steps.keys() & model.inputs.keys():
            last = steps[place][-1]
            levers[last.key].check(last, float(model.shown(place, np.array(model.inputs[place].usual))))
        self._closed = {line.tank(change.at or "") for change in changes if change.key == "without"}
        if len(self._closed) == len(line.tanks):
            raise InputError("No tank would be left in service. Keep at least one.")
        super().__init__(base.line, base.zone, model=model)
        self.unknowns = base.unknowns
        self.wasting: Floats | float = 1.0

    def temperature(self, before: float) -> float:
        return float(self._changed.shown(("temperature",), np.array(before)))

    def initial_ensemble(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble at the scenario's start. A new ammonium controller starts from its tank's current oxygen."""
        state = State(ensemble.state.copy(), self.model.biology)
        rows = tank_rows(state)
        oxygen = state.biology.states.index(state.biology.oxygen)
        for tank, old, new in zip(rows, self.line.tanks, self.model.line.tanks, strict=True):
            if new.ammonia and not old.ammonia:
                tank[-1] = tank[oxygen]
        return replace(ensemble, state=state.values)

    def _run(self, members: Members, state: State, drivers: Drivers) -> Run:
        drivers = replace(drivers, waste_flow=drivers.waste_flow * self.wasting)
        if self._closed:
            return advance_without(self._closed, self.model.layout, members, state, drivers)
        return super()._run(members, state, drivers)
