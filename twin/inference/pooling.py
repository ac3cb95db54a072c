"""Combining independent sources on one positive quantity, any of which may be plain wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.inference.sampling import quantiles

Z95, Z995 = float(ndtri(0.95)), float(ndtri(0.995))
FAULT_PROBABILITY = 0.02  # that a source is further off than its own band allows
FAULT_SPREAD = 1.0  # such a source is then off by about a factor of e
NOTABLE_RATIO = 1.5


@dataclass(frozen=True)
class Band:
    q05: float
    q50: float
    q95: float

    @classmethod
    def of(cls, sample: Floats) -> Band:
        low, median, high = (max(float(value), 1e-6) for value in quantiles(sample, [0.05, 0.5, 0.95]))
        return cls(min(low, median * 0.999), median, max(high, median * 1.001))


@dataclass(frozen=True)
class Source:
    """A source's band, and whether its error is a factor (as against an amount added).

    ``far_low`` is its 0.5 % quantile, for a source whose lower tail is thinner than its band suggests.
    """

    band: Band
    relative: bool
    far_low: float | None = None

    def score(self, value: Floats) -> Floats:
        """Standard deviations between ``value`` and the median, with each side of the band keeping its own width."""
        low, median, high, at = (np.log(x) if self.relative else x for x in (*vars(self.band).values(), value))
        score = Z95 * (at - median) / np.where(at < median, median - low, high - median)
        if self.far_low is not None and self.far_low < self.band.q05:
            score = np.minimum(
                score, np.where(at < low, -Z95 - (Z995 - Z95) * (low - at) / (low - self.far_low), np.inf)
            )
        return np.asarray(score)

    def likelihood(self, value: Floats) -> Floats:
        """The good-and-bad-data mixture of Box and Tiao (1968)."""
        spread = (self.band.q95 - self.band.q05) / (2 * Z95 * self.band.q50)
        faulty = np.exp(-0.5 * (np.log(value / self.band.q50) / FAULT_SPREAD) ** 2) * min(spread / FAULT_SPREAD, 1)
        return np.asarray((1 - FAULT_PROBABILITY) * np.exp(-0.5 * self.score(value) ** 2) + FAULT_PROBABILITY * faulty)


def pool(sources: Sequence[Source], probabilities: Floats) -> Floats:
    """Quantiles of the posterior, with a prior that is flat in the logarithm.

    Sources that agree narrow each other. Two that flatly conflict give a band that spans both,
    where plain weighting would give a narrow one between them that neither supports.
    """
    reach = [np.linspace(-4, 4, 200) * np.log(s.band.q95 / s.band.q50) + np.log(s.band.q50) for s in sources]
    centres = [np.log(source.band.q50) for source in sources]
    grid = np.unique(np.concatenate([*reach, np.linspace(min(centres) - 3, max(centres) + 3, 400)]))
    grid = grid[(grid >= min(centres) - 3) & (grid <= max(centres) + 3)]
    density = np.prod([source.likelihood(np.exp(grid)) for source in sources], axis=0)
    cumulative = np.concatenate([[0], np.cumsum(np.diff(grid) * (density[1:] + density[:-1]))])
    return np.exp(np.interp(probabilities, cumulative / cumulative[-1], grid))


def disagreement(first: Source, second: Source) -> float:
    """Above 1 where each median lies outside the other's 90 % band and they differ by more than ``NOTABLE_RATIO``."""
    outside = [abs(float(a.score(np.array(b.band.q50)))) / Z95 for a, b in ((first, second), (second, first))]
    return min(*outside, abs(float(np.log(first.band.q50 / second.band.q50) / np.log(NOTABLE_RATIO))))
