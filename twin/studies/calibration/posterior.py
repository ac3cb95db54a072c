"""The weighted behavioural sets, and how they fit the record beside sets from the prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.sampling import Draws, weighted_quantiles
from twin.processes.sludge.section.ensemble import Calibrated
from twin.studies.calibration.batches import Simulator
from twin.studies.calibration.search import Search
from twin.studies.calibration.targets import Target

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
PRIOR_SETS, MOST_SETS = 128, 512  # that are simulated for a band


@dataclass(frozen=True, eq=False)
class Bands:
    """The quantiles at ``LEVELS`` of what the sets predict: [levels, observations]."""

    target: Target
    prior: Floats
    posterior: Floats


def ensemble_of(found: Search, line: str, biology: str) -> Calibrated | None:
    kept = found.kept
    if not (chosen := kept.behavioural).any():
        return None
    return Calibrated(line, biology, kept.weights, {name: values[chosen] for name, values in kept.sets.items()})


def bands(simulator: Simulator, found: Search, ensemble: Calibrated, seed: int) -> list[Bands]:
    draws = Draws(PRIOR_SETS, seed)
    prior = simulator.predict(
        "Prior", {name: found.priors[name].quantile(draws.uniform(name)) for name in ensemble.values}
    )
    sets, weights = ensemble.values, ensemble.weights
    if len(weights) > MOST_SETS:
        sets, weights = ensemble.members(MOST_SETS), np.ones(MOST_SETS)
    posterior = simulator.predict("Posterior", sets)
    return [
        Bands(
            target,
            weighted_quantiles(before.T, np.ones(PRIOR_SETS), LEVELS),
            weighted_quantiles(after.T, weights, LEVELS),
        )
        for target, before, after in zip(simulator.experiment.targets, prior, posterior, strict=True)
    ]
