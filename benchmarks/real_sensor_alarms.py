"""Every sensor alarm that the real records raise with default settings, and the readings that are refused.

Give the names of records to replay only those. Forecasts and fits are turned down, for no check depends on them.
With ``--tight`` each ammonium, nitrate and phosphate probe gets a permit on its daily mean, with its mean over the
record as the limit. Such a plant hovers around its limits, which is when a fall is most readily doubted.
"""

import logging
import os
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from connectors.archive import Stream, read_archive
from connectors.records import iso
from replay import examples
from twin.engine.core import Engine
from twin.processes.permits.section import Permit
from twin.processes.plant_file import parse_plant

logging.disable(logging.WARNING)
DATA = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
RECORDS = {
    "zurich": (examples.FOLDER / "zurich" / "plant.toml", examples.FOLDER / "zurich" / "archive.csv"),
    "avedore": (DATA / "avedore" / "plant.toml", DATA / "avedore" / "tank1.csv"),
    "avedore_2024": (DATA / "avedore" / "plant.toml", DATA / "avedore" / "tank1_2024.csv"),
    "eindhoven": (DATA / "eindhoven" / "plant.toml", DATA / "eindhoven" / "online.csv"),
    "tilburg": (examples.FOLDER / "tilburg" / "plant.toml", DATA / "tilburg" / "online.csv"),
    "boulder": (examples.FOLDER / "boulder" / "plant.toml", DATA / "boulder" / "basin3.csv"),
    "boulder_phosphorus": (DATA / "boulder" / "phosphorus.toml", DATA / "boulder" / "phosphorus.csv"),
}


def with_tight_permits(plant, readings):
    lines = {}
    for name, line in plant.sludge.items():
        permits = {}
        for probe in (probe for probe in line.forecast_sensors if probe.signal == probe.measures):
            limit = float(np.mean([reading.value for reading in readings if reading.signal == probe.signal]))
            keys = {"of": probe.measures, "signals": [probe.signal], "statistic": "mean", "window": "24 h"}
            permits[probe.signal] = Permit(limit=f"{limit} mg/L", **keys)
        lines[name] = line.model_copy(update={"permits": permits})
    return plant.model_copy(update={"sludge": lines})


def replay(name, tight):
    plant_file, archive = RECORDS[name]
    text = re.sub(r"(?m)^(\[sludge\.\w+\])$", r'\1\nforecast = "model"', plant_file.read_text(encoding="utf-8"))
    plant = parse_plant(text)
    readings = list(Stream([read_archive(archive, plant.archive_layout)]))
    engine, ticks = Engine(with_tight_permits(plant, readings) if tight else plant), []
    for reading in readings:
        ticks += [engine.tick(due) for due in engine.ticks_before(reading.time)]
        engine.observe([reading])
    raised = [event for tick in ticks for event in tick.alarms if event.event == "raised"]
    faults = [event for event in raised if event.alarm.startswith(("sensor_fault/", "twin_failed/"))]
    refused = Counter(f"{reading.signal} {check}" for tick in ticks for reading, check in tick.dismissed)
    statuses = Counter(e.status for tick in ticks for e in tick.estimates if e.quantity.startswith("probability_"))
    lines = [f"{name}: {len(faults)} sensor alarms; readings refused: {dict(refused)}; verdicts: {dict(statuses)}"]
    lines += [f"  {iso(event.time)[:16]} {event.message.split('. ')[0]}" for event in faults]
    return "\n".join(lines)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        names = [word for word in sys.argv[1:] if word != "--tight"] or RECORDS
        for result in pool.map(partial(replay, tight="--tight" in sys.argv), names):
            print(result, flush=True)
