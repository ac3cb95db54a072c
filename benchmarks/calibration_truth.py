"""Calibrates simulated plants whose input factors and kinetics are hidden, and counts what the bands hold.

Each method meets the kind of value that it varies. Arguments choose the methods.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.simulated.hidden import FACTORS, simulate_hidden
from tests.simulated.line import PLANT_FILE
from twin.basics.tasks import run_sequentially
from twin.models.sludge.asm1 import ASM1
from twin.processes.plant_file import parse_plant
from twin.studies.calibration.batches import Simulator
from twin.studies.calibration.experiment import prepare
from twin.studies.calibration.outputs import RESUME, write_calibration
from twin.studies.calibration.record import read_record
from twin.studies.calibration.resuming import SavedSimulations

PLANTS, DAYS, SETS = 6, 14, 512
SPREADS = {"nitrogen_load": 0.15, "cod_to_tn": 0.15, "temperature": 0.08, "waste_flow": 0.15}
KINETICS = {"mu_A": 0.3, "b_A": 0.4, "K_NH": 0.5, "K_OA": 0.5, "eta_g": 0.2, "b_H": 0.4}


def hide(seed, method):
    generator = np.random.default_rng([seed, 1])
    inputs = {f"factors.{name}": 1 + SPREADS[name] * generator.uniform(-1, 1) for name in FACTORS}
    kinetics = {
        f"kinetics.{name.casefold()}": ASM1.parameters[name] * np.exp(spread * generator.uniform(-1, 1))
        for name, spread in KINETICS.items()
    }
    return {"inputs": inputs, "kinetics": kinetics, "joint": inputs | kinetics}[method]


def calibrated(seed, hidden, method):
    plant = parse_plant(f'{PLANT_FILE.read_text()}\n[calibration]\nmethod = "{method}"\nsets = {SETS}\n')
    record = read_record(plant, "line", simulate_hidden(seed, DAYS, hidden).readings)
    experiment = prepare(plant.sludge["line"], plant.timezone, record, plant.calibration)
    with tempfile.TemporaryDirectory() as name:
        simulator = Simulator(experiment, run_sequentially, SavedSimulations(Path(name, RESUME), ""), lambda *_: None)
        return write_calibration(plant, "line", simulator, Path(name))


if __name__ == "__main__":
    for method in sys.argv[1:] or ("inputs", "kinetics", "joint"):
        held, coverages, widths, sizes = [], [], [], []
        for seed in range(PLANTS):
            summary = calibrated(seed, hidden := hide(seed, method), method)
            if summary.refusal:
                continue
            sizes.append(summary.effective_size)
            found = [(hidden[each.name], each.posterior) for each in summary.values if each.name in hidden]
            held += [band.q05 <= truth <= band.q95 for truth, band in found]
            coverages += [each.held_out.coverage for each in summary.targets]
            widths += [each.held_out.band_width / each.held_out.prior_band_width for each in summary.targets]
        print(
            f"{method}: {len(sizes)} of {PLANTS} plants calibrated, with a median effective size "
            f"of {np.median(sizes):.0f}. The 90 % bands hold {sum(held)} of {len(held)} hidden values and "
            f"{np.mean(coverages):.0%} of held-out observations, at {np.median(widths):.0%} of the prior's width.",
            flush=True,
        )
