"""A simulated plant with hidden values, and ``twin calibrate`` on it. An ideal settler makes it quick."""

import tempfile
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from unittest.mock import patch

from click.testing import CliRunner

from tests.lines import edited
from tests.simulated.hidden import simulate_hidden
from twin.cli.calibrate import calibrate
from twin.processes.plant_file import parse_plant

PLANT = edited('settler = { area = "1500 m2", height = "4 m" }\n', "", '"385 m3/d"', '"300 m3/d"')
INPUTS = {"factors.nitrogen_load": 0.88, "factors.cod_to_tn": 1.1, "factors.waste_flow": 0.9}
BRIEFLY = "--method", "inputs", "--sets", "192", "--rounds", "1"
RESULTS = "ensemble.json", "summary.json", "report.html"


@cache
def _archive(hidden, days):
    return simulate_hidden(0, days, dict(hidden), parse_plant(PLANT).sludge["line"]).archive


def calibrated(folder, *flags, hidden=INPUTS, days=7, plant=PLANT, progress=None):
    """The command's result. Its files are in the folder ``calibration``."""
    (folder / "plant.toml").write_text(plant, encoding="utf-8")
    (folder / "archive.csv").write_text(_archive(tuple(hidden.items()), days))
    arguments = [folder / "plant.toml", folder / "archive.csv", *flags]
    arguments += [] if "--scheduler" in flags else ["--workers", 1]
    with patch("twin.cli.terminal.progress", lambda: nullcontext(progress)) if progress else nullcontext():
        return CliRunner().invoke(calibrate, list(map(str, arguments)), catch_exceptions=False)


def results(folder):
    return {name: (folder / "calibration" / name).read_text(encoding="utf-8") for name in RESULTS}


@cache
def brief():
    """The result and the files of a short calibration that nothing disturbed."""
    with tempfile.TemporaryDirectory() as name:
        return calibrated(Path(name), *BRIEFLY), results(Path(name))
