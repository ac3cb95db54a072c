"""``twin --help`` against a Python that does nothing."""

import statistics
import subprocess
import sys
import time
from pathlib import Path


def median_time(*command: object) -> float:
    times = []
    for _ in range(11):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


if __name__ == "__main__":
    ours, bare = median_time(Path(sys.executable).with_name("twin"), "--help"), median_time(sys.executable, "-c", "")
    print(f"twin --help {ours:.2f} s, {ours / bare:.1f} times a bare Python start")
