"""Vector autoregression by least squares, with its order chosen by Schwarz's criterion.

Neumaier and Schneider (2001), as Talebizadeh et al. use it. Series are [steps, channels] with a mean of zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_lyapunov

from twin.basics.arrays import Floats

ROWS_A_COEFFICIENT = 10
SLOWEST = 0.999  # the largest root that is let stand


@dataclass(frozen=True)
class Autoregression:
    weights: list[list[list[float]]]  # [lag, channel, channel that it follows]
    noise: list[list[float]]  # covariance

    def __post_init__(self) -> None:
        channels = len(self.noise)
        if np.shape(self.noise) != (channels, channels) or np.shape(self.weights)[1:] != (channels, channels):
            raise ValueError("its matrices differ in size")
        if _largest_root(np.array(self.weights)) >= 1 or np.linalg.eigvalsh(self.noise).min() <= 0:
            raise ValueError("it is not a stationary process")

    @property
    def order(self) -> int:
        return len(self.weights)

    @property
    def covariance(self) -> Floats:
        """Of the series itself."""
        companion, channels = _companion(np.array(self.weights)), len(self.noise)
        noise = np.pad(self.noise, (0, len(companion) - channels))
        return np.asarray(solve_discrete_lyapunov(companion, noise)[:channels, :channels])

    def with_covariance(self, wanted: Floats) -> Autoregression:
        """The channels mixed as little as it takes. Directions that would have no variance keep a trace."""
        sizes = np.sqrt(np.diag(own := self.covariance))
        scale = np.outer(sizes, sizes)
        mixing = sizes[:, None] * _power(wanted / scale, 0.5) @ _power(own / scale, -0.5) / sizes
        weights, noise = mixing @ np.array(self.weights) @ np.linalg.inv(mixing), mixing @ self.noise @ mixing.T
        return Autoregression(weights.tolist(), ((noise + noise.T) / 2).tolist())

    def simulate(self, steps: int, generator: np.random.Generator) -> Floats:
        """From rest, so the first steps vary too little."""
        shocks = generator.standard_normal((steps, len(self.noise))) @ np.linalg.cholesky(self.noise).T
        return _recur(np.array(self.weights), shocks)


def fit_autoregression(series: Floats, highest: int) -> Autoregression | None:
    """Stretches with a NaN are left out, and all orders are judged on the same rows. None if too few remain."""
    channels, complete = series.shape[1], np.isfinite(series).all(axis=1)
    for reach in range(min(highest, len(series) - 1), 0, -1):
        usable = sliding_window_view(complete, reach + 1).all(axis=1)
        if usable.sum() >= max(ROWS_A_COEFFICIENT * reach * channels, complete.sum() / 2 * (reach > 1)):
            break
    else:
        return None
    rows = np.flatnonzero(usable) + reach
    lagged = np.hstack([series[rows - lag] for lag in range(reach + 1)])
    products = lagged.T @ lagged / len(rows)
    products += np.diag(1e-9 * products.diagonal() + 1e-12)  # channels may be constant, or copies of each other
    fits = [_least_squares(products, channels, order) for order in range(1, reach + 1)]
    penalty = np.log(len(rows)) / len(rows)
    weights, noise = min(fits, key=lambda fit: np.linalg.slogdet(fit[1])[1] + penalty * fit[0].size)
    damping = min(SLOWEST / max(_largest_root(weights), 1e-9), 1.0) ** np.arange(1, len(weights) + 1)
    return Autoregression((weights * damping[:, None, None]).tolist(), noise.tolist())


def _least_squares(products: Floats, channels: int, order: int) -> tuple[Floats, Floats]:
    now, past = slice(channels), slice(channels, channels * (order + 1))
    solved: Floats = np.asarray(np.linalg.solve(products[past, past], products[past, now]))
    noise = products[now, now] - products[now, past] @ solved
    return solved.reshape(order, channels, channels).transpose(0, 2, 1), (noise + noise.T) / 2


def _power(covariance: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * values.clip(1e-3) ** exponent @ vectors.T)


def _companion(weights: Floats) -> Floats:
    order, channels = weights.shape[:2]
    return np.vstack([np.hstack(list(weights)), np.eye((order - 1) * channels, order * channels)])


def _largest_root(weights: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(_companion(weights))).max())


@numba.njit(cache=True, nogil=True)
def _recur(weights: Floats, series: Floats) -> Floats:
    for step in range(len(series)):
        for lag in range(min(len(weights), step)):
            for channel in range(series.shape[1]):
                for other in range(series.shape[1]):
                    series[step, channel] += weights[lag, channel, other] * series[step - 1 - lag, other]
    return series
