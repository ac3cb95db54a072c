"""How soon each planted fault is found on simulated plants, and how often each check fires on sound ones."""

import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tests.lines import BSM1
from tests.simulated import contactor, faults, line
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant

logging.disable(logging.WARNING)
DAY = 86_400
# Each fault, the checks that count as finding it, and the hours for which it lasts.
CASES = {
    "out of range": (["range"], 2),
    "bad quality": (["source"], 2),
    "maintenance": (["maintenance"], 2),
    "silent": (["stale"], 2),
    "spike": (["spike"], 2),
    "step": (["step", "jump"], 2),
    "erratic": (["erratic"], 12),
    "frozen": (["stuck", "clipped"], 24),
    "stuck with jitter": (["stuck", "still", "clipped"], 24),
    "stuck with noise": (["stuck", "still", "clipped"], 24),
    "dead": (["dead", "stuck", "still"], 24),
    "drift": (["drift"], 7 * 24),
    "clipped": (["clipped"], 0),
    "disagreement": (["disagreement"], 12),
}
EXTRA = '\n[signals.{0}_service]\nunit = "1"\n[signals.second]\nunit = "mg/L"\nstale_after = "45 min"\n'


def sludge(seed):
    text = BSM1.replace("[schedule]", '[schedule]\nrefit = "never"')
    text = text.replace("[sludge.line]", '[sludge.line]\nforecast = "model"')
    text = text.replace("\nnh4 = { unit", '\nnh4 = { maintenance = "nh4_service", duplicate = "second", unit')
    return text + EXTRA.format("nh4"), line.simulate_line(seed, 14).readings, "nh4", 6.0, 0.06


def ozone(seed):
    generator = np.random.default_rng(seed)
    text = contactor.plant_text().replace('"30 min"', '"15 min"')
    text = text.replace("[signals.a]", '[signals.a]\nmaintenance = "a_service"\nduplicate = "second"')
    plant = parse_plant(text + EXTRA.format("a")).ozone["contactor"]
    operation = contactor.random_operation(generator, 14 * 24)
    readings = contactor.SimulatedContactor(plant, operation, generator).readings(grab_every_hours=24)
    return text + EXTRA.format("a"), readings, "a", 1.0, 0.005


def statuses(engine, readings):
    return [health for tick in harness.run(engine, readings) for health in tick.sensors]


def trial(kind, seed):
    text, readings, signal, size, noise = kind(seed)
    plant, readings = parse_plant(text), faults.duplicated(readings, signal, "second", noise)
    start = readings[0].time + 6 * DAY + 900 * np.random.default_rng(seed).integers(96)
    sound = statuses(engine := Engine(plant), [r for r in readings if r.time < start - 900 + 1])
    checkpoint, rest = engine.checkpoint(), [r for r in readings if r.time >= start - 900 + 1]
    sound += statuses(engine, rest)
    delays = {}
    for fault, (checks, hours) in CASES.items():
        if fault == "clipped":
            top = np.quantile([r.value for r in readings if r.signal == signal and r.time < start], 0.9)
            given = faults.clipped([r for r in readings if r.time < start], signal, top)
            began = next(
                r.time for r in given if r.signal == signal and r.value == top and r.time > given[0].time + DAY
            )
            delays[fault] = faults.delay(statuses(Engine(plant), given), signal, checks, began)
            continue
        given = [
            r for r in rest if r.time < start + 3_600 * hours and (r.signal != "second" or fault == "disagreement")
        ]
        planted = ("step", size / 3) if fault == "disagreement" else (fault, size)
        given = faults.inject(given, signal, planted[0], start, hours, planted[1])
        delays[fault] = faults.delay(statuses(Engine(plant, checkpoint), given), signal, checks, start)
    return delays, Counter(health.check for health in sound), 2 * len(engine.health)


if __name__ == "__main__":
    plants = int(sys.argv[1]) if len(sys.argv) > 1 else 6
    with ProcessPoolExecutor(2) as pool:
        for kind in (sludge, ozone):
            delays, false, weeks = zip(*pool.map(trial, [kind] * plants, range(plants)), strict=True)
            false = sum(false, Counter())
            print(f"{kind.__name__}: {plants} plants, {sum(weeks)} sound signal-weeks")
            for fault, (checks, _) in CASES.items():
                found = [each[fault] for each in delays if each[fault] is not None]
                hours = f"median {np.median(found):.2f} h, longest {max(found):.2f} h" if found else "never"
                print(
                    f"  {fault:18} {len(found)} found, {hours}; false a signal-week {false[checks[0]] / sum(weeks):.3f}"
                )
            print(f"  all statuses on sound signals: {dict(false)}")
