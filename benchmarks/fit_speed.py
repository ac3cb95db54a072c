"""The whole command ``twin fit monod`` on 500 points, and its fit against the paper's chain of dense likelihoods."""

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from bias_likelihood import covariance, dense, seconds

from twin.studies.batch_fits.fitting import estimate, regress
from twin.studies.batch_fits.kinetics import MODELS

TIMES = np.linspace(0, 8, 500)
OBSERVED = MODELS["tessier"].curves(TIMES, np.array([[5.0, 1.0, 0.7]]))[0] + np.random.default_rng(0).normal(
    0, 0.01, 500
)
PAPER_STEPS = 20_000  # Villez et al., section 2.3


def command(folder: str, *options: str) -> tuple[float, float]:
    """Seconds of CPU and by the clock."""
    arguments = [sys.executable, "-m", "twin", "fit", "monod", "batch.csv", *options]
    before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.perf_counter() - start


if __name__ == "__main__":
    monod = MODELS["monod"]
    ours = seconds(lambda: estimate(monod, regress(monod, TIMES, OBSERVED), "bias", 0), 1)
    theirs = PAPER_STEPS * seconds(partial(dense, covariance(TIMES), OBSERVED), 50)
    print(
        f"the fit: {ours:.1f} s; {PAPER_STEPS:,} dense likelihoods: {theirs:.0f} s, {theirs / ours:.0f} times as long"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "batch.csv"), np.column_stack([TIMES, OBSERVED]), "%.4f", ",")
        for title, options in (("with its picture", []), ("--json", ["--json"])):
            cpu, clock = np.median([command(folder, *options) for _ in range(3)], axis=0)
            print(f"the command, {title}: {cpu:.1f} s of CPU, {clock:.1f} s by the clock")
