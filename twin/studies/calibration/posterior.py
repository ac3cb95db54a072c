"""The posterior ensemble of weighted behavioural sets, and its prediction bands beside those of the prior."""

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
# Sets that are simulated to draw a band. Both numbers are assumptions that trade precision for run time.
PRIOR_SETS = 128
MAX_POSTERIOR_SETS = 512  # a larger ensemble is resampled to this size


@dataclass(frozen=True, eq=False)
class Bands:
    """The quantiles at ``LEVELS`` of what the sets predict: [levels, observations]."""

    target: Target
    prior: Floats
    posterior: Floats


def ensemble_of(found: Search, line: str, biology: str) -> Calibrated | None:
    """The behavioural sets of the kept round with their weights, or None if there are none."""
    kept = found.kept
    chosen = kept.behavioural
    if not chosen.any():
        return None
    return Calibrated(line, biology, kept.weights, {name: values[chosen] for name, values in kept.sets.items()})


def bands(simulator: Simulator, found: Search, ensemble: Calibrated, seed: int) -> list[Bands]:
    """Simulates the whole record with prior and with posterior sets, and gives the bands of each target."""
    draws = Draws(PRIOR_SETS, seed)
    prior_sets = {name: found.priors[name].quantile(draws.uniform(name)) for name in ensemble.values}
    prior = simulator.predict("Prior", prior_sets)
    sets = ensemble.values
    weights = ensemble.weights
    if len(weights) > MAX_POSTERIOR_SETS:
        sets = ensemble.members(MAX_POSTERIOR_SETS)
        weights = np.ones(MAX_POSTERIOR_SETS)
    posterior = simulator.predict("Posterior", sets)
    return [
        Bands(
            target,
            weighted_quantiles(before.T, np.ones(PRIOR_SETS), LEVELS),
            weighted_quantiles(after.T, weights, LEVELS),
        )
        for target, before, after in zip(simulator.experiment.targets, prior, posterior, strict=True)
    ]
