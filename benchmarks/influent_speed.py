"""The processor time of 100 generated years, and of writing them, against pandas writing the same tables."""

import io
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from twin.studies.influent.model import read_model
from twin.studies.influent.writing import table
from twin.studies.influent.years import make_year

YEARS = 100


def command(*arguments: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "twin", "influent", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def each(function, repeats: int) -> float:
    function(0)
    start = time.process_time()
    for number in range(repeats):
        function(number)
    return (time.process_time() - start) / repeats


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command("fit", "--dry-flow", "800 m3/h", "--area", "150 ha", "--out", folder)
        whole, model = command("generate", folder, "--years", YEARS, "--out", folder), read_model(folder)
    frame = pd.read_csv(io.StringIO(table(make_year(model, 0, 1))))
    peer = YEARS * each(lambda _: frame.to_csv(index=False, float_format="%.5g"), 5)
    print(f"twin influent generate --years {YEARS}: {whole:.1f} s, with its start and its files")
    print(f"of which making the years: {YEARS * each(lambda number: make_year(model, 0, number), 20):.1f} s")
    print(f"pandas only writing such files: {peer:.1f} s, so the command takes {whole / peer:.2f} times that")
