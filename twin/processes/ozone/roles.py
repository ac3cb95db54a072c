"""The settings with which each continuous signal of a contactor is validated."""

from __future__ import annotations

from dataclasses import replace

from twin.plant.distributions import Measure
from twin.plant.fields import CONCENTRATION, PH, Measured
from twin.processes.inputs import WATER_TEMPERATURE, Inertia, Role
from twin.processes.ozone.electrodes import LEAST_OZONE
from twin.processes.ozone.hydraulics import volume
from twin.processes.ozone.section import Contactor

ELECTRODE = Measure("mg/L", -0.5, 20)  # an offset may take a reading below zero
# Assumptions for a buffered natural water. A rise of either means faster decay, and is accepted at once.
PH_ROLE = Role(PH, 0.3, danger=1, inertia=Inertia(step=0.5, margin=1.0, daily=0.3))
DOC_ROLE = Role(CONCENTRATION, 0.3, danger=1, inertia=Inertia(step=1.0, margin=2.0, daily=0.5))  # mg/L


def roles(contactor: Contactor, stopped_below: float) -> dict[str, Role]:
    """The role of each signal. More flow and less ozone are accepted at once, because they mean less disinfection."""
    possible_flow = Measure("m3/h", -stopped_below, 360 * volume(contactor))  # a residence time of at least 10 s
    values: list[tuple[object, Role]] = [
        (contactor.flow, Role(possible_flow, stopped_below, "noisy", stops=True, danger=1, watched=True)),
        (contactor.temperature, replace(WATER_TEMPERATURE, steps=False)),
    ]
    if lab := contactor.laboratory:
        values += [(lab.ph, PH_ROLE), (lab.doc, DOC_ROLE)]
    measured = {value.signal: role for value, role in values if isinstance(value, Measured)}
    residual = Role(ELECTRODE, LEAST_OZONE, "noisy", stops=True, danger=-1, watched=True)
    return measured | {electrode.signal: residual for electrode in contactor.electrodes}
