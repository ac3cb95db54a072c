"""A simulated town whose parameters are known, and records of it."""

import numpy as np

from twin.processes.sewer.section import Sewer
from twin.studies.influent.defaults import default_model
from twin.studies.influent.records import Record
from twin.studies.influent.years import NEW_YEAR

TOWN = {"dry_flow": "400 m3/h", "area": "90 ha", "initial_loss": "1.5 mm", "permanent_loss": "3 mm/d"}
TOWN |= {"travel_time": "1.5 h", "infiltration_area": "30 ha", "infiltration_time": "80 h"}
TANK = {"volume": "3000 m3", "onflow": "1800 m3/h"}
SOLIDS = {"most": 80.0, "accumulation": 0.15, "erosion": 0.12, "exponent": 1.2, "cod": 1.0, "tn": 0.02, "tp": 0.004}


def town():
    """All its draws are the same."""
    model = default_model(Sewer(**TOWN, tank=TANK))
    catchment = model.catchment | {name: [0.0] * model.draws for name in ("spring", "winter")}
    solids = {name: [value] * model.draws for name, value in SOLIDS.items()}
    return model.model_copy(update={"catchment": catchment, "wash_off": solids})


def record(values, step=900.0):
    return Record("simulated", NEW_YEAR, np.array(values, float), step, "UTC", [])
