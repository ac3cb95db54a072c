"""The base class, field types and small statistical functions that the parts of the influent model share.

Throughout this package, a ``clock`` holds local wall-clock times as seconds since 1970, and ``noons`` holds one such
time for each day.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field
from scipy.signal import lfilter

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, harmonics

Positive = Annotated[float, Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e3)]
Coefficient = Annotated[float, Field(ge=-1e3, le=1e3)]
Probability = Annotated[float, Field(ge=0, le=1)]
Autocorrelation = Annotated[float, Field(ge=0, lt=1)]  # at a lag of one step
Seasonal = Annotated[list[Coefficient], Field(min_length=5, max_length=5)]  # the weights of ``seasons``


class Part(BaseModel):
    """A part of ``model.json``. The field names of every subclass are a stored format."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def seasons(clock: Floats) -> Floats:
    """The seasonal regression terms as [times, 5]: a constant, and two sines and two cosines of the year."""
    return np.column_stack([np.ones(len(clock)), harmonics(clock, YEAR, 2)])


def months(clock: Floats) -> NDArray[np.int64]:
    """The month of each time, with January as 0."""
    return clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12


def red_noise(shocks: Floats, autocorrelation: float) -> Floats:
    """A stationary AR(1) series of unit variance, driven by the standard normal ``shocks``."""
    gain = (1 - autocorrelation**2) ** 0.5
    return np.asarray(lfilter([gain], [1, -autocorrelation], shocks, zi=[(1 - gain) * shocks[0]])[0])


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's correlation where both series are known. It is NaN with under three pairs or a constant series."""
    known = np.isfinite(first + second)
    if known.sum() < 3 or not (np.ptp(first[known]) and np.ptp(second[known])):
        return np.nan
    return float(np.corrcoef(first[known], second[known])[0, 1])


def lag_one(values: Floats) -> float:
    return correlation(values[1:], values[:-1])


def block_means(values: Floats, steps: int) -> Floats:
    """The mean of each block of ``steps`` values, or NaN unless more than half of the block is known."""
    blocks = values.reshape(-1, steps)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.where(counts > steps / 2, np.nansum(blocks, axis=1) / np.maximum(counts, 1), np.nan)
