"""The benchmark plant with input factors and kinetics that a calibration is to find.

Its loads also wander, differ at weekends and are diluted at once by rain, none of which a calibration can follow.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tests.simulated.line import PLANT_FILE, PROBES, SETTLING_IN, SimulatedLine, settled_in, weather
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.models.sludge.asm1 import ASM1, influent_states
from twin.models.sludge.simulation import Drivers, Members, advance, steady_state
from twin.processes.plant_file import load_plant
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.section.line import Line

FACTORS = ("nitrogen_load", "cod_to_tn", "temperature", "waste_flow")


def simulate_hidden(seed: int, days: int, hidden: Mapping[str, float], line: Line | None = None) -> SimulatedLine:
    """``hidden`` has the names of an ensemble: any kinetics, and ``FACTORS``. The probes have noise but no bias.

    ``line`` is a variant of the benchmark's, with the same tanks.
    """
    generator, works = np.random.default_rng(seed), LineModel(line or load_plant(PLANT_FILE).sludge["line"])
    slots, stated = (SETTLING_IN + days) * SLOTS_PER_DAY, works.line.influent
    load, organic, warmth, wasting = (hidden.get(f"factors.{name}", 1.0) for name in FACTORS)
    kinetics = {name: hidden.get(f"kinetics.{name.casefold()}", usual) for name, usual in ASM1.parameters.items()}
    flow, cod, nitrogen, temperature = weather(generator, slots)
    cod, nitrogen = load * organic * cod / np.median(cod), load * nitrogen / np.median(nitrogen)
    analyses = stated.cod.usual * cod, stated.tkn.usual * nitrogen, stated.nh4.usual * nitrogen
    influent = influent_states(*analyses, None, works.fractions).T
    members = Members(works.members({}, {}).volumes, kinetics)

    def drivers(span: slice) -> Drivers:
        measured = {"temperature": warmth * temperature[span, None]}
        usual = works.drivers(SLOT, flow[span, None], influent[span, :, None], members, measured, {})
        return replace(usual, waste_flow=wasting * usual.waste_flow)

    start = steady_state(
        ASM1, works.layout, members, drivers(slice(SLOTS_PER_DAY * 2 // 3, SLOTS_PER_DAY * 2 // 3 + 1))
    )
    tanks = advance(ASM1, works.layout, members, start, drivers(slice(slots))).tanks[..., 0]
    signals, truth = {"flow": flow, "temperature": temperature}, {}
    for name, (substance, tank, _, noise) in PROBES.items():
        truth[name] = tanks[:, tank] @ ASM1.composite(substance)
        signals[name] = np.maximum(truth[name] + noise * generator.standard_normal(slots), 0)
    return settled_in(signals, truth)
