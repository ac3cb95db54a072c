"""Combines independent estimates of one positive quantity, allowing that any of them may be grossly wrong.

The ozone process uses it to combine the decay constants from the laboratory, the batch reactor and the electrodes.
All values are in the unit of that quantity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles

# The 95 % and 99.5 % quantiles of the standard normal distribution.
Z95 = float(ndtri(0.95))
Z995 = float(ndtri(0.995))
# The prior probability that a source has a gross error, which its own band does not describe. An assumption.
FAULT_PROBABILITY = 0.02
# The standard deviation of the logarithm of such an error, so it is about a factor of e. An assumption.
FAULT_SPREAD = 1.0
# Two medians whose ratio is below this never count as disagreeing, however narrow their bands. An assumption.
NOTABLE_RATIO = 1.5
# The posterior is computed this far beyond the outermost medians, in natural logarithms: three times FAULT_SPREAD.
_GRID_MARGIN = 3


@dataclass(frozen=True)
class Band:
    """The median and the 90 % interval of a positive quantity."""

    q05: float
    q50: float
    q95: float

    @classmethod
    def of(cls, sample: Floats) -> Band:
        """The band of a Monte Carlo sample, kept above zero and at least 0.1 % wide on each side."""
        low, median, high = (max(float(value), 1e-6) for value in quantiles(sample, [0.05, 0.5, 0.95]))
        return cls(min(low, median * 0.999), median, max(high, median * 1.001))


@dataclass(frozen=True)
class Source:
    """One estimate of the quantity."""

    band: Band
    relative: bool  # whether its error is multiplicative; otherwise it is additive
    far_low: float | None = None  # its 0.5 % quantile, if its lower tail is thinner than the band suggests

    def score(self, value: Floats) -> Floats:
        """The z-score of ``value`` in a split normal distribution: each side of the median has its own width."""
        points = (self.band.q05, self.band.q50, self.band.q95, value)
        low, median, high, at = (np.log(point) if self.relative else point for point in points)
        score = Z95 * (at - median) / np.where(at < median, median - low, high - median)
        if self.far_low is not None and self.far_low < self.band.q05:
            tail_score = -Z95 - (Z995 - Z95) * (low - at) / (low - self.far_low)
            score = np.minimum(score, np.where(at < low, tail_score, np.inf))
        return np.asarray(score)

    def likelihood(self, value: Floats) -> Floats:
        """The likelihood of ``value``, up to a constant: the good-and-bad-data mixture of Box and Tiao (1968)."""
        relative_sd = (self.band.q95 - self.band.q05) / (2 * Z95 * self.band.q50)
        if_sound = np.exp(-0.5 * self.score(value) ** 2)
        fault_score = np.log(value / self.band.q50) / FAULT_SPREAD
        if_faulty = np.exp(-0.5 * fault_score**2) * min(relative_sd / FAULT_SPREAD, 1)
        return np.asarray((1 - FAULT_PROBABILITY) * if_sound + FAULT_PROBABILITY * if_faulty)


def pool(sources: Sequence[Source], probabilities: Floats) -> Floats:
    """Quantiles of the posterior given all the sources, with a prior that is flat in the logarithm.

    Sources that agree give a narrower band than any one of them. Two that conflict give a band that spans both,
    whereas inverse-variance weighting would give a narrow band between them that neither supports.
    """
    grid = _log_grid([source.band for source in sources])
    density = np.prod([source.likelihood(np.exp(grid)) for source in sources], axis=0)
    trapezoids = np.diff(grid) * (density[1:] + density[:-1])
    cumulative = np.concatenate([[0], np.cumsum(trapezoids)])
    return np.exp(np.interp(probabilities, cumulative / cumulative[-1], grid))


def _log_grid(bands: Sequence[Band]) -> Floats:
    """Logarithms at which to evaluate the posterior: evenly over the whole range, and densely around each median."""
    centres = [np.log(band.q50) for band in bands]
    lowest = min(centres) - _GRID_MARGIN
    highest = max(centres) + _GRID_MARGIN
    dense = [np.linspace(-4, 4, 200) * np.log(band.q95 / band.q50) + np.log(band.q50) for band in bands]
    grid = np.unique(np.concatenate([*dense, np.linspace(lowest, highest, 400)]))
    return grid[(grid >= lowest) & (grid <= highest)]


def disagreement(first: Source, second: Source) -> float:
    """How strongly two sources conflict (dimensionless).

    It exceeds 1 when each median lies outside the other's 90 % band and their ratio is beyond ``NOTABLE_RATIO``.
    """
    outside_first = abs(float(first.score(np.array(second.band.q50)))) / Z95
    outside_second = abs(float(second.score(np.array(first.band.q50)))) / Z95
    difference = abs(float(np.log(first.band.q50 / second.band.q50) / np.log(NOTABLE_RATIO)))
    return min(outside_first, outside_second, difference)
