"""What a what-if looks at in a line: the effluent, the sludge and the aeration's energy."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.comparison import Effect, Question, effect
from twin.processes.sludge.model.dynamics import Passage
from twin.processes.sludge.results import units
from twin.processes.sludge.section.line import EFFLUENT, Line

ENERGY = "aeration_energy"
KWH_PER_KLA = 8 / 1_800  # for each m3, as in the IWA benchmark: 8 g/m3 at saturation, and 1.8 kg of oxygen a kWh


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


def aeration_energy(passage: Passage) -> Floats:
    """kWh/d: [slots, members]."""
    return np.asarray(KWH_PER_KLA * (passage.run.kla * passage.members.volumes).sum(axis=1))


def effects(base: dict[str, Floats], scenario: dict[str, Floats], independent: float | None = None) -> list[Effect]:
    """From each quantity's mean over the time, by member."""
    return [
        effect(
            name, "kWh/d" if name == ENERGY else "mg/L", means, scenario[name], 0 if name == "mlss" else -1, independent
        )
        for name, means in base.items()
    ]
