"""An ensemble square-root filter. Ensembles have a row for each variable and a column for each member."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from twin.basics.arrays import Floats

OUTLIER = 3.0  # standard deviations; an observation further out counts as if its error were that much larger


def anomalies(ensemble: Floats) -> Floats:
    return np.asarray(ensemble - ensemble.mean(axis=-1, keepdims=True))


def assimilate(ensemble: Floats, predicted: Floats, observed: float, variance: float) -> float:
    """Update ``ensemble`` in place with one observation, and give the innovation in standard deviations.

    Whitaker and Hamill (2002), Monthly Weather Review 130, eq. 13.
    """
    spread, innovation = anomalies(predicted), observed - float(predicted.mean())
    prior = float(spread @ spread) / (len(spread) - 1)
    surprise = innovation / (prior + variance) ** 0.5
    total = max(prior + variance, (innovation / OUTLIER) ** 2)
    gain = ensemble @ spread / ((len(spread) - 1) * total)
    ensemble += np.outer(gain, innovation - spread / (1 + (1 - prior / total) ** 0.5))
    return float(surprise)


def assimilate_at_least(ensemble: Floats, predicted: Floats, bound: float, variance: float) -> None:
    """Update with an observation known only to be above ``bound``, to the moments of the truncated normal."""
    prior = float(predicted.var(ddof=1))
    deviation = (prior + variance) ** 0.5
    score = max((float(predicted.mean()) - bound) / deviation, -OUTLIER)
    if score < 5:
        shift = math.exp(-(score**2) / 2 - log_ndtr(score)) / math.sqrt(2 * math.pi)
        shrinkage = shift * (shift + score)
        observed = float(predicted.mean()) + deviation * shift / shrinkage
        assimilate(ensemble, predicted, observed, deviation**2 / shrinkage - prior)


def explained(target: Floats, by: Floats) -> Floats:
    """The part of the anomalies of ``target`` that is linear in the rows of ``by``."""
    basis = anomalies(by)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300
    weights = np.linalg.solve(basis @ basis.T + 1e-8 * np.eye(len(basis)), basis @ anomalies(target).T)
    return np.asarray(weights.T @ basis)


def unrelated_noise(generator: np.random.Generator, rows: int, ensemble: Floats) -> Floats:
    """Standard normal noise with no sample correlation to ``ensemble``, as far as its size allows.

    Chance correlations would otherwise pass for information, and over months shrink the slow variables to a point.
    """
    count = ensemble.shape[1]
    noise = anomalies(generator.standard_normal((rows, count)))
    noise -= explained(noise, ensemble[: 2 * count // 3])
    return np.asarray(noise / noise.std(axis=1, ddof=1, keepdims=True))
