"""Warnings and probabilities on simulated plants that lose 30 % of their nitrifiers' activity. Takes a few minutes."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from tests.simulated.upsets import reliability, trial

PLANTS, DAYS, LOSS_DAY = 16, 24, 18


def spread(hours):
    return f"median {np.median(hours):.1f} h, {min(hours):.1f} to {max(hours):.1f}"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(partial(trial, days=DAYS, loss_day=LOSS_DAY), range(100, 100 + PLANTS)))
    detected = [t.detected for t in trials if t.detected is not None]
    print(f"Loss detected in {len(detected)} of {PLANTS} plants after: {spread(detected)}")
    print(f"False detections in {PLANTS * LOSS_DAY} days: {sum(t.false_detections for t in trials)}")
    broken = [t for t in trials if t.broken is not None]
    for alarm in ("detected", "warned"):
        leads = [t.broken - time for t in broken if (time := getattr(t, alarm)) is not None and time < t.broken]
        print(f"Permit broken in {len(broken)}; {alarm} before it in {len(leads)}, by: {spread(leads)}")
    for stated, held, cases in reliability(trials, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.01]):
        print(f"Stated {stated:.2f}, held {held:.2f}, {cases} cases")
    for quantity in trials[0].covered:
        print(f"{quantity}: {100 * np.mean([t.covered[quantity] for t in trials]):.0f} % in the 90 % band")
