"""``twin check`` on archives of growing size, against a Python that runs ``pandas.read_csv`` on the same file.

Both are whole processes, with their start-up. The CPU time is the least of five runs, and the memory is the process's
peak. One plant file has only the table's signals, and one also has the line of the BSM1 example.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

TWIN = Path(sys.executable).with_name("twin")
SIGNALS = [f"probe_{number}" for number in range(10)]
ROWS = 500_000
RUNS = 5
PLAIN, GERMAN, LONG = "plain", "decimal commas, dd.mm.yyyy", "long, shuffled"
TABLES = [(PLAIN, ROWS), (PLAIN, 4 * ROWS), (GERMAN, ROWS), (LONG, ROWS // 10)]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def write_archive(path: Path, shape: str, rows: int) -> None:
    spelling = "%d.%m.%Y %H:%M" if shape == GERMAN else "%Y-%m-%d %H:%M:%S"
    times = pd.date_range("2020-01-01", periods=rows, freq="min").strftime(spelling).rename("time")
    frame = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (rows, len(SIGNALS))).round(4), times, SIGNALS)
    if shape == LONG:
        frame = frame.melt(var_name="tag", ignore_index=False).sample(frac=1, random_state=0)
    frame.to_csv(path, **({"sep": ";", "decimal": ","} if shape == GERMAN else {}))


def write_plants(folder: Path) -> tuple[Path, Path]:
    """A plant file of signals alone, and one with a line as well."""
    signals = "".join(f'\n[signals.{name}]\nunit = "mg/L"\n' for name in SIGNALS)
    (folder / "signals.toml").write_text(f'version = 1\nname = "works"\n{signals}')
    subprocess.run([TWIN, "init", folder / "line", "--example", "bsm1"], check=True, capture_output=True)
    with (folder / "line/plant.toml").open("a") as stream:
        stream.write(signals)
    return folder / "signals.toml", folder / "line/plant.toml"


def run_once(command: list[object]) -> Cost:
    """Linux hands a process's peak memory on to those that it starts, so a small Python stands in between."""
    measuring = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", measuring, *map(str, command)], text=True, env=one_thread)
    output, _, usage = printed.strip().rpartition("\n")
    seconds, kilobytes = map(float, usage.split())
    return Cost(seconds, kilobytes / 1024, output)


def least_cost(*command: object) -> Cost:
    return min((run_once(list(command)) for _ in range(RUNS)), key=lambda cost: cost.seconds)


def compare(plant_file: Path, archive: Path, shape: str, rows: int) -> str:
    write_archive(archive, shape, rows)
    options = ", sep=';', decimal=','" if shape == GERMAN else ""
    ours = least_cost(TWIN, "check", plant_file, archive, "--json")
    theirs = least_cost(sys.executable, "-c", f"import pandas; pandas.read_csv({str(archive)!r}{options})")
    [found] = json.loads(ours.output)["archives"]
    readings = sum(signal["readings"] for signal in found["signals"].values())
    if readings != rows * len(SIGNALS):
        raise SystemExit(f"{shape}: {readings:,} readings were found, of {rows * len(SIGNALS):,}")
    return (
        f"{shape}, {readings:,} readings: twin check takes {ours.seconds:.1f} s and {ours.megabytes:.0f} MB,"
        f" pandas {theirs.seconds:.1f} s and {theirs.megabytes:.0f} MB."
        f" The ratio is {ours.seconds / theirs.seconds:.1f}."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        signals_only, with_line = write_plants(Path(folder))
        archive = Path(folder, "archive.csv")
        for shape, rows in TABLES:
            print(compare(signals_only, archive, shape, rows))
        print("With a line:", compare(with_line, archive, PLAIN, ROWS))
