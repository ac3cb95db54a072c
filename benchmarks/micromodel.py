"""10,000 parameter sets: the exact micromodel against the paper's nested sampling of 10,000 organisms each."""

import time

import numpy as np

from twin.inference.sampling import Draws
from twin.models.inactivation import lethal_dose
from twin.plant.distributions import Distribution
from twin.processes.ozone.assessment import Members, Scenario

SETS = ORGANISMS = 10_000
SCENARIO = Scenario(
    inlet=Distribution("uniform", 0.5, 0.7),
    decay=Distribution("normal", 2, 0.2),
    flow=Distribution("normal", 1200, 60),
    volume=Distribution("fixed", 860),
    tanks=Distribution("discrete", 4, 8),
    temperature=Distribution("fixed", 5),
)


def exact(seed: int) -> np.ndarray:
    """With a new seed, so that drawing the parameter sets is timed too."""
    return SCENARIO.members(Draws(SETS, seed)).active


def nested(members: Members) -> np.ndarray:
    random, (chamber,) = np.random.default_rng(0), members.chambers
    dose = lethal_dose(members.temperature, *map(members.draws.normal, ("lethal_rate", "lethal_lag")), True)
    active = np.empty(SETS)
    for index, (tanks, each) in enumerate(zip(chamber.tanks, chamber.residence_time / chamber.tanks, strict=True)):
        residuals = members.inlet[index] / (1 + members.decay[index] * each) ** np.arange(1, tanks + 1)
        exposure = random.exponential(60 * each, (ORGANISMS, int(tanks))) @ residuals
        active[index] = np.mean(exposure < dose.lag[index] + random.exponential(1 / dose.rate[index], ORGANISMS))
    return active


def timed(function, argument):
    start = time.perf_counter()
    return function(argument), time.perf_counter() - start


if __name__ == "__main__":
    ours = exact(0)
    fast = np.median([timed(exact, seed)[1] for seed in range(1, 22)])
    theirs, slow = timed(nested, SCENARIO.members(Draws(SETS, 0)))
    print(f"exact {1000 * fast:.1f} ms, nested sampling {slow:.1f} s: {slow / fast:.0f} times faster")
    print(f"root mean square difference {np.sqrt(np.mean((ours - theirs) ** 2)):.4f} (the sampling's own noise)")
