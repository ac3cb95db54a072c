"""Simulated Bardenpho plants, whose kinetics, volumes and sewage differ from their plant file.

``python -m tests.simulated.bardenpho`` prints the archive of the ``bardenpho`` example.
"""

from __future__ import annotations

import numpy as np

from replay.examples import FOLDER
from tests.simulated.line import SETTLING_IN, SimulatedLine, settled_in, wander, weather
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.models.sludge.asm2d import ASM2D
from twin.models.sludge.fractions import Fractions
from twin.models.sludge.simulation import Drivers, Members, advance, steady_state
from twin.processes.plant_file import load_plant
from twin.processes.sludge.model.line_model import LineModel

PLANT_FILE = FOLDER / "bardenpho" / "plant.toml"
# Multiples of ASM2d's defaults. The twin takes the last five as certain.
KINETICS = {"mu_A": 1.15, "K_NH": 0.8, "q_PHA": 1.25, "q_PP": 0.85, "Y_PO4": 0.9, "b_PAO": 1.1, "eta_fe": 0.8}
KINETICS |= {"k_PRE": 0.7, "mu_H": 1.2, "q_fe": 0.8, "mu_PAO": 1.1, "K_PS": 1.5, "eta_PAO": 0.8}
VOLUMES = (1_350.0, 2_700.0, 3_000.0, 3_000.0, 1_500.0, 600.0)
FRACTIONS = Fractions(readily_biodegradable=0.21, particulate_inert=0.11, acetate=0.3)
# Each probe's substance and tank, and the standard deviations of its bias and its noise in mg/L.
PROBES = {"nh4": ("nh4", 3, 0.2, 0.06), "no3": ("no3", 5, 0.3, 0.12), "po4": ("po4", 5, 0.05, 0.03)}
PROBES |= {"mlss": ("tss", 5, 60.0, 30.0)}


def simulate_bardenpho(seed: int, days: int, rise_day: int | None = None, rise: float = 0.4) -> SimulatedLine:
    """From the start of ``rise_day``, counted from 0, the sewage holds more phosphorus by the share ``rise``."""
    generator, works = np.random.default_rng(seed), LineModel(load_plant(PLANT_FILE).sludge["line"])
    slots, stated = (SETTLING_IN + days) * SLOTS_PER_DAY, works.line.influent.analyses
    flow, cod, nitrogen, temperature = weather(generator, slots)
    risen = np.arange(slots) >= (slots if rise_day is None else (SETTLING_IN + rise_day) * SLOTS_PER_DAY)
    phosphorus = 1.1 * nitrogen * np.exp(wander(generator, slots, 0.08, 12)) * (1 + rise * risen)
    strengths = {"cod": cod, "tkn": nitrogen, "tp": phosphorus}
    analyses = {key: stated[key].usual * strength for key, strength in strengths.items()}
    influent = works.sewage(analyses, FRACTIONS).T
    parameters = {name: ASM2D.parameters[name] * multiple for name, multiple in KINETICS.items()}
    members = Members(np.array(VOLUMES)[:, None], parameters)

    def drivers(span: slice) -> Drivers:
        measured = {"temperature": temperature[span, None]}
        return works.drivers(SLOT, flow[span, None], influent[span, :, None], members, measured, {})

    start = steady_state(
        ASM2D, works.layout, members, drivers(slice(SLOTS_PER_DAY * 2 // 3, SLOTS_PER_DAY * 2 // 3 + 1))
    )
    run = advance(ASM2D, works.layout, members, start, drivers(slice(None)))

    signals = {"flow": flow * (1 + 0.01 * generator.standard_normal(slots)), "temperature": temperature}
    truth = {f"effluent_{name}": run.effluent[..., 0] @ ASM2D.composite(name) for name in ("tn", "po4", "tp")}
    truth["phosphorus_load"] = analyses["tp"] * flow / 1_000
    for name, (substance, tank, bias, noise) in PROBES.items():
        truth[f"bias_{name}"] = bias * generator.standard_normal() + wander(generator, slots, bias / 3, 500)
        truth[name] = run.tanks[:, tank, :, 0] @ ASM2D.composite(substance)
        signals[name] = np.maximum(truth[name] + truth[f"bias_{name}"] + noise * generator.standard_normal(slots), 0)
    samples = {"lab_po4": (truth["po4"], 1), "lab_tp": (truth["effluent_tp"], SLOTS_PER_DAY)}
    for name, (values, length) in (samples | {"lab_tp_influent": (analyses["tp"], SLOTS_PER_DAY)}).items():
        found = np.convolve(values, np.full(length, 1 / length))[:slots] * (1 + 0.05 * generator.standard_normal(slots))
        signals[name] = np.where(np.arange(1, slots + 1) % (2 * SLOTS_PER_DAY) == 32, found, np.nan)
    return settled_in(signals, truth)


def example() -> SimulatedLine:
    return simulate_bardenpho(seed=0, days=21, rise_day=14)


if __name__ == "__main__":
    print(example().archive, end="")
