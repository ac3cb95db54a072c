"""Calibrates the tilburg example on the first 35 days of its record, and gives the fit on the other 15.

The record is looked for in TWIN_TEST_DATA. Arguments go to ``twin calibrate``.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from replay.examples import FOLDER

DATA = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")

if __name__ == "__main__":
    if not (record := DATA / "tilburg" / "online.csv").exists():
        print(f"Skipped: {record} is absent.")
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        arguments = [FOLDER / "tilburg" / "plant.toml", record, "--days", "35", "--out", folder, *sys.argv[1:]]
        sys.exit(subprocess.call([sys.executable, "-m", "twin", "calibrate", *arguments]))
