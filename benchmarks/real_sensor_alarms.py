"""Every sensor alarm that the real records raise with default settings, and the readings that are refused.

Give the names of records to replay only those. Forecasts and fits are turned down, for no check depends on them.
"""

import logging
import os
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from connectors.archive import Stream, read_archive
from connectors.records import iso
from replay import examples
from twin.engine import Engine
from twin.plant.loading import parse_plant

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


def replay(name):
    plant_file, archive = RECORDS[name]
    text = re.sub(r"(?m)^(\[sludge\.\w+\])$", r'\1\nforecast = "model"', plant_file.read_text(encoding="utf-8"))
    engine = Engine(parse_plant(text))
    ticks = []
    for reading in Stream([read_archive(archive, engine.plant.archive_layout)]):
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
        for result in pool.map(replay, sys.argv[1:] or RECORDS):
            print(result, flush=True)
