"""Predicted against true effects of actions, on simulated plants whose nitrifiers are weakened. Takes a few minutes."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.simulated.actions import Upset

PLANTS, LOSS_DAY = 12, 6
ACTIONS = ("air=+30%", "air=-30%", "recycle=+26%", "recycle=-50%", "waste_flow=-50%")


def trial(seed):
    upset = Upset(seed, LOSS_DAY)
    return upset.advice(), [outcome for action in ACTIONS for outcome in upset.what_if(action)]


def score(name, outcomes):
    right = sum(each.predicted.q50 * each.true > 0 for each in outcomes)
    error = np.median([abs(each.predicted.q50 / each.true - 1) for each in outcomes])
    covered = sum(each.covered for each in outcomes)
    print(
        f"{name}: of {len(outcomes)}, {covered} in the 90 % band, {right} of the right sign; median error {error:.0%}"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, range(200, 200 + PLANTS)))
    score("Advice", [advice for advice, _ in trials if advice])
    for action in ACTIONS:
        score(action, [each for _, outcomes in trials for each in outcomes if each.action == action])
