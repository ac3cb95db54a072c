"""Vector autoregression, fitted by least squares with its order chosen by Schwarz's Bayesian criterion.

The influent generator uses it for the random part of dry weather, as Talebizadeh et al. do, after Neumaier and
Schneider (2001). A series is [steps, channels] with a mean of zero; each channel is one variable in its own unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_lyapunov

from twin.basics.arrays import Floats

# An order is tried only if there are this many time steps for each coefficient of a channel. A rule of thumb.
ROWS_PER_COEFFICIENT = 10
# A fit is damped until its largest root is at most this. A root of 1 would not be stationary; the margin is an
# assumption.
LARGEST_ROOT = 0.999


@dataclass(frozen=True)
class Autoregression:
    """x[t] = weights[0] @ x[t − 1] + weights[1] @ x[t − 2] + ... + noise. Lists let it be saved as JSON."""

    weights: list[list[list[float]]]  # [lag, predicted channel, predicting channel]
    noise: list[list[float]]  # the covariance of the noise, [channels, channels]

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
        """The stationary covariance of the series, from the discrete Lyapunov equation."""
        companion = _companion(np.array(self.weights))
        channels = len(self.noise)
        noise = np.pad(self.noise, (0, len(companion) - channels))
        return np.asarray(solve_discrete_lyapunov(companion, noise)[:channels, :channels])

    def with_covariance(self, target: Floats) -> Autoregression:
        """This process with its channels mixed linearly, so that its stationary covariance becomes ``target``.

        Symmetric square roots keep the mixing small. A direction in which ``target`` has no variance keeps a little.
        """
        current = self.covariance
        sds = np.sqrt(np.diag(current))
        scale = np.outer(sds, sds)
        mixing = sds[:, None] * _matrix_power(target / scale, 0.5) @ _matrix_power(current / scale, -0.5) / sds
        weights = mixing @ np.array(self.weights) @ np.linalg.inv(mixing)
        noise = mixing @ self.noise @ mixing.T
        return Autoregression(weights.tolist(), ((noise + noise.T) / 2).tolist())

    def simulate(self, steps: int, generator: np.random.Generator) -> Floats:
        """A random series [steps, channels]. It starts from zero, so its first steps vary too little."""
        shocks = generator.standard_normal((steps, len(self.noise))) @ np.linalg.cholesky(self.noise).T
        return _recur(np.array(self.weights), shocks)


def fit_autoregression(series: Floats, highest_order: int) -> Autoregression | None:
    """The best stationary process up to ``highest_order``, or None if the series has too few complete steps.

    Steps with a NaN among their lags are left out, and all orders are compared on the same steps.
    """
    channels = series.shape[1]
    complete = np.isfinite(series).all(axis=1)
    for lags in range(min(highest_order, len(series) - 1), 0, -1):
        usable = sliding_window_view(complete, lags + 1).all(axis=1)
        enough_rows = usable.sum() >= ROWS_PER_COEFFICIENT * lags * channels
        keeps_half = usable.sum() >= complete.sum() / 2  # each gap costs more rows the more lags there are
        if enough_rows and (keeps_half or lags == 1):
            break
    else:
        return None
    rows = np.flatnonzero(usable) + lags
    lagged = np.hstack([series[rows - lag] for lag in range(lags + 1)])
    products = lagged.T @ lagged / len(rows)
    products += np.diag(1e-9 * products.diagonal() + 1e-12)  # channels may be constant, or copies of each other

    def schwarz_criterion(fit: tuple[Floats, Floats]) -> float:
        weights, noise = fit
        return float(np.linalg.slogdet(noise)[1] + np.log(len(rows)) / len(rows) * weights.size)

    fits = [_least_squares(products, channels, order) for order in range(1, lags + 1)]
    weights, noise = min(fits, key=schwarz_criterion)
    return Autoregression(_damped(weights).tolist(), noise.tolist())


def _damped(weights: Floats) -> Floats:
    """Weights with no root beyond ``LARGEST_ROOT``. Multiplying lag k by c to the k multiplies every root by c."""
    factor = min(LARGEST_ROOT / max(_largest_root(weights), 1e-9), 1.0)
    damping = factor ** np.arange(1, len(weights) + 1)
    return weights * damping[:, None, None]


def _least_squares(products: Floats, channels: int, order: int) -> tuple[Floats, Floats]:
    """The weights and the noise covariance at one order, from the mean products of the lagged series."""
    now = slice(channels)
    past = slice(channels, channels * (order + 1))
    solved: Floats = np.asarray(np.linalg.solve(products[past, past], products[past, now]))
    noise = products[now, now] - products[now, past] @ solved
    return solved.reshape(order, channels, channels).transpose(0, 2, 1), (noise + noise.T) / 2


def _matrix_power(covariance: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * values.clip(1e-3) ** exponent @ vectors.T)


def _companion(weights: Floats) -> Floats:
    """The transition matrix of the equivalent first-order process, whose state holds all the lags."""
    order, channels = weights.shape[:2]
    return np.vstack([np.hstack(list(weights)), np.eye((order - 1) * channels, order * channels)])


def _largest_root(weights: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(_companion(weights))).max())


@numba.njit(cache=True, nogil=True)
def _recur(weights: Floats, series: Floats) -> Floats:
    """Turn a series of noise into the autoregressive series, in place."""
    for step in range(len(series)):
        for lag in range(min(len(weights), step)):
            for channel in range(series.shape[1]):
                for other in range(series.shape[1]):
                    series[step, channel] += weights[lag, channel, other] * series[step - 1 - lag, other]
    return series
