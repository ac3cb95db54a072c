"""What the parts of a model file share."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field
from scipy.signal import lfilter

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, harmonics

Positive = Annotated[float, Field(gt=0, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e3)]
Moderate = Annotated[float, Field(ge=-1e3, le=1e3)]
Chance = Annotated[float, Field(ge=0, le=1)]
Memory = Annotated[float, Field(ge=0, lt=1)]
Seasonal = Annotated[list[Moderate], Field(min_length=5, max_length=5)]  # the weights of ``seasons``


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def seasons(clock: Floats) -> Floats:
    """[times, 5]: one, two sines and two cosines."""
    return np.column_stack([np.ones(len(clock)), harmonics(clock, YEAR, 2)])


def months(clock: Floats) -> NDArray[np.int64]:
    """January is 0."""
    return clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12


def red_noise(shocks: Floats, memory: float) -> Floats:
    """Standard normal like the ``shocks``, with a lag-1 correlation of ``memory``."""
    gain = (1 - memory**2) ** 0.5
    return np.asarray(lfilter([gain], [1, -memory], shocks, zi=[(1 - gain) * shocks[0]])[0])


def correlation(first: Floats, second: Floats) -> float:
    """Over the places where both are known. NaN if there are too few, or if one is constant."""
    known = np.isfinite(first + second)
    if known.sum() < 3 or not (np.ptp(first[known]) and np.ptp(second[known])):
        return np.nan
    return float(np.corrcoef(first[known], second[known])[0, 1])


def lag_one(values: Floats) -> float:
    return correlation(values[1:], values[:-1])


def block_means(values: Floats, steps: int) -> Floats:
    """Of each ``steps`` values of which over half are known."""
    blocks = values.reshape(-1, steps)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.where(counts > steps / 2, np.nansum(blocks, axis=1) / np.maximum(counts, 1), np.nan)
