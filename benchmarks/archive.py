"""Reading archives of growing size, against pandas.read_csv. Each run has a process of its own, for its peak memory."""

import multiprocessing
import re
import tempfile
import time
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.archive import Column, Layout, Stream, read_archive
from twin.plant.archives import compare_units

SIGNALS = [f"probe_{number}" for number in range(10)]
ROWS = 15_000


def write(path: Path, rows: int, shape: str) -> None:
    times = pd.date_range("2020-01-01", periods=rows, freq="min", name="time").strftime("%Y-%m-%d %H:%M:%S")
    frame = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (rows, len(SIGNALS))).round(4), times, SIGNALS)
    if shape == "long, shuffled":
        frame = frame.melt(var_name="tag", ignore_index=False).sample(frac=1, random_state=0)
    frame.to_csv(path)


def ours(path: Path) -> int:
    layout = Layout({name: Column(name) for name in SIGNALS}, UTC, compare_units)
    return sum(1 for _ in Stream([read_archive(path, layout)]))


def peer(path: Path) -> int:
    frame = pd.read_csv(path, parse_dates=["time"]).sort_values("time")
    return int(frame.select_dtypes("float").count().sum())


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(reader, path: Path) -> tuple[int, float, float]:
    before, start = peak_megabytes(), time.process_time()
    return reader(path), time.process_time() - start, peak_megabytes() - before


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1, None, (), 1) as pool:
        for shape in ("wide", "long, shuffled"):
            seconds = []
            for rows in (ROWS, 10 * ROWS):
                write(path := Path(folder, "archive.csv"), rows, shape)
                (count, own, memory), (expected, theirs, their_memory) = (
                    pool.apply(measure, (reader, path)) for reader in (ours, peer)
                )
                if count != expected:
                    raise SystemExit(f"{count} readings of {expected}")
                seconds.append(own)
                print(
                    f"{shape}: {count:,} readings in {own:.2f} s and {memory:.0f} MB;"
                    f" {own / theirs:.1f} times as long as pandas, which takes {their_memory:.0f} MB"
                )
            print(f"{shape}: ten times the archive takes {seconds[1] / seconds[0]:.1f} times as long")
