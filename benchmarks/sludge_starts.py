"""How a new twin's probabilities of compliance fare in its first hours, with its wait for the filter taken out."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pandas as pd

from benchmarks.sludge_forecasts import DATA, RECORDS
from replay.examples import FOLDER
from tests.simulated.line import simulate_line
from tests.simulated.upsets import plant_with_permits
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.cli import archives
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.sludge import process

STARTS, APART = 24, 37 * SLOTS_PER_HOUR  # so that every hour of the day has its start
AGES = [0, 2, 4, 8, 24]


def held(readings, permit):
    """By the end of each slot, whether the probe's rolling mean then kept the limit for a day."""
    probe = pd.Series({r.time: r.value for r in readings if r.signal == permit.signals[0]})
    slots = probe.groupby(-(-probe.index // SLOT) * SLOT).mean()
    slots = slots.reindex(range(int(slots.index[0]), int(slots.index[-1]), int(SLOT)))
    window = round(permit.window / SLOT)
    worst = (
        slots.rolling(window, min_periods=(window + 1) // 2)
        .mean()
        .rolling(SLOTS_PER_DAY, min_periods=SLOTS_PER_DAY // 2)
        .max()
    )
    return (worst <= permit.limit_value).where(worst.notna()).shift(-SLOTS_PER_DAY)


def cases(plant, readings, number):
    start = readings[0].time + (SLOTS_PER_DAY + number * APART) * SLOT
    (line,) = plant.sludge.values()
    truths = {f"probability_{key}": held(readings, permit) for key, permit in line.permits.items()}
    for tick in harness.run(Engine(plant), [r for r in readings if start <= r.time < start + SLOTS_PER_DAY * SLOT]):
        for estimate in tick.estimates:
            if estimate.quantity in truths:
                yield (tick.time - start) / 3_600, estimate.mean, truths[estimate.quantity].get(tick.time)


def show(title, rows):
    table = pd.DataFrame(rows, columns=["hours", "stated", "held"], dtype=float).dropna()
    table["brier"] = (table.stated - table.held) ** 2
    table["far off"] = (table.stated - table.held).abs() > 0.7
    means = table.groupby(pd.cut(table.pop("hours"), AGES, right=False)).mean()
    print(title, means.round(2), sep="\n", flush=True)


if __name__ == "__main__":
    process.FIRST_HOURS = 0
    plants = [simulate_line(300 + number, days=40, loss_day=40).readings for number in range(STARTS)]
    show("simulated", [row for n, each in enumerate(plants) for row in cases(plant_with_permits(), each, n)])
    for name, record in RECORDS.items():
        plant, stream = archives.load(FOLDER / name / "plant.toml", [str(DATA / record)])
        readings = list(stream)
        show(name, [row for number in range(STARTS) for row in cases(plant, readings, number)])
