"""The quantities that a what-if compares in a line: the effluent, MLSS and the aeration energy."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.comparison import Effect, Question, effect
from twin.processes.sludge.model.dynamics import EnsembleRun
from twin.processes.sludge.results import units
from twin.processes.sludge.section.line import EFFLUENT, Line

ENERGY = "aeration_energy"
# kWh for each m3 of tank and unit of KLa, as in the IWA benchmark: 8 g O2/m3 at saturation, and 1.8 kg O2 per kWh.
KWH_PER_KLA = 8 / 1_800


def doubts(line: Line, question: Question) -> list[str]:
    if line.biology != "asm2d" or all(change.key != "dosing" for change in question.changes):
        return []
    return [
        "ASM2d lets bound phosphate dissolve again, so below about 1 mg/L of phosphate more iron may seem not to help, "
        "or to harm. Confirm a change of the dose with a jar test."
    ]


def watched(line: Line) -> dict[str, tuple[str, str]]:
    """The substance and the place of each quantity."""
    substances = [name.removeprefix("effluent_") for name in units(line) if name.startswith("effluent_")]
    substances += [permit.of for permit in line.permits.values()]
    return {f"effluent_{name}": (name, EFFLUENT) for name in substances} | {"mlss": ("tss", line.tanks[-1].name)}


def aeration_energy(simulated: EnsembleRun) -> Floats:
    """The aeration's power in kWh/d: [slots, members]."""
    return np.asarray(KWH_PER_KLA * (simulated.run.kla * simulated.members.volumes).sum(axis=1))


def effects(base: dict[str, Floats], scenario: dict[str, Floats], independent: float | None = None) -> list[Effect]:
    """The effect on each quantity, from each member's time mean in the two cases."""
    found = []
    for name, means in base.items():
        unit = "kWh/d" if name == ENERGY else "mg/L"
        # Lower is better for all but MLSS, which has no better direction.
        found.append(effect(name, unit, means, scenario[name], 0 if name == "mlss" else -1, independent))
    return found
