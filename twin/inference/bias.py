"""The bias description: a residual is an autocorrelated bias plus independent noise.

Villez, Del Giudice, Neumann and Rieckermann, "Accounting for erroneous model structures in biokinetic
process models", eqs. 1 to 6. ``sigma`` is the residuals' total standard deviation, ``alpha`` the bias's share
of their variance and ``tau`` its time scale, in the unit of the times. The kernel is the exponential one of
eq. 2. The bias is then an Ornstein-Uhlenbeck process, and a scalar Kalman filter gives the exact likelihood.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np
from scipy.special import expit, logit

from twin.basics.arrays import Floats


@dataclass(frozen=True)
class ErrorPrior:
    """Independent priors on sigma, alpha and tau; the defaults are those of Table 1.

    ``duration`` is the table's T, the length of the record: tau has a sine density between 0 and 2 T. Sigma is
    log-uniform over ``sigma_range``, and alpha beta-distributed with ``alpha_shape``. A median makes sigma or tau
    log-normal within the same bounds, the spread being the standard deviation of its logarithm.

    The three free coordinates are the logarithms of the noise's and of the bias's standard deviation, and
    logit(tau / 2 T). Dense data fix the noise and bias² / tau, which leaves a straight ridge in these.
    """

    duration: float
    sigma_range: tuple[float, float] = (math.exp(-12), math.exp(12))
    alpha_shape: tuple[float, float] = (1.0, 1.0)
    sigma_median: float | None = None
    sigma_spread: float = 1.0
    tau_median: float | None = None
    tau_spread: float = 1.0

    def constrain(self, free: Floats) -> tuple[Floats, Floats, Floats]:
        """Sigma, alpha and tau at free coordinates ``[K, 3]``."""
        noise, bias, scale = free.T
        return np.hypot(np.exp(noise), np.exp(bias)), expit(2 * (bias - noise)), 2 * self.duration * expit(scale)

    def unconstrain(self, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
        """The inverse of ``constrain``."""
        noise, bias = sigma * np.sqrt(1 - alpha), sigma * np.sqrt(alpha)
        return np.column_stack([np.log(noise), np.log(bias), logit(tau / (2 * self.duration))])

    def log_density(self, free: Floats) -> Floats:
        """Of free coordinates ``[K, 3]``, with the transform's Jacobian, up to a constant."""
        noise, bias, scale = free.T
        log_sigma = np.logaddexp(2 * noise, 2 * bias) / 2
        log_share = -np.logaddexp(0, -scale)
        density = 2 * self.alpha_shape[0] * (bias - log_sigma) + 2 * self.alpha_shape[1] * (noise - log_sigma)
        density += log_share - scale
        if self.tau_median is None:
            density += log_share + np.log(np.sin(np.pi * expit(-np.minimum(np.abs(scale), 700))))
        else:
            density -= ((log_share + math.log(2 * self.duration / self.tau_median)) / self.tau_spread) ** 2 / 2
        if self.sigma_median is not None:
            density -= ((log_sigma - math.log(self.sigma_median)) / self.sigma_spread) ** 2 / 2
        low, high = self.sigma_range
        return np.where((log_sigma >= math.log(low)) & (log_sigma <= math.log(high)), density, -np.inf)


def log_likelihood(times: Floats, residuals: Floats, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
    """Eq. 4 for each row of ``residuals[K, n]`` under its own ``sigma[K]``, ``alpha[K]`` and ``tau[K]``.

    Times must not decrease. A NaN residual is a gap. Impossible values of the three give minus infinity.
    """
    times, residuals = _series(times, residuals)
    errors = [np.ascontiguousarray(values, dtype=float) for values in (sigma, alpha, tau)]
    if any(values.shape != (len(residuals),) for values in errors):
        raise ValueError("sigma, alpha and tau need one value for each row of residuals")
    return _log_likelihood(times, residuals, *errors)


def whiten(times: Floats, columns: Floats, sigma: float, alpha: float, tau: float) -> Floats:
    """The standardised innovations of each row of ``columns[m, n]``, so that whiten(a) @ whiten(b) = a Σ⁻¹ b."""
    return _whiten(*_series(times, columns), float(sigma), float(alpha), float(tau))


def _series(times: Floats, rows: Floats) -> tuple[Floats, Floats]:
    times, rows = np.ascontiguousarray(times, dtype=float), np.ascontiguousarray(rows, dtype=float)
    if rows.ndim != 2 or rows.shape[1:] != times.shape:
        raise ValueError(f"expected rows of {len(times)} values, one for each time; got the shape {rows.shape}")
    if not (times[1:] >= times[:-1]).all():
        raise ValueError("times must be numbers that do not decrease")
    return times, rows


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _log_likelihood(times: Floats, residuals: Floats, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
    result = np.full(len(residuals), -np.inf)
    for row in range(len(residuals)):
        share, noise, rate = alpha[row], 1 - alpha[row], 1 / tau[row]
        if not (sigma[row] > 0 and 0 <= share <= 1 and tau[row] > 0):
            continue
        bias, variance = 0.0, share
        known_step, known_loss = 0.0, 0.0
        squares, determinant, log_determinant, count = 0.0, 1.0, 0.0, 0
        for point in range(len(times)):
            step = (times[point] - times[max(point - 1, 0)]) * rate
            # The steps of an even grid differ by rounding alone: a first-order term is exact and saves the exponential.
            if not abs(step - known_step) <= 1e-8 * min(known_step, 1.0):
                known_step, known_loss = step, -math.expm1(-step)
            loss = known_loss + (1 - known_loss) * (step - known_step)
            bias *= 1 - loss
            variance = variance * (1 - loss) ** 2 + share * loss * (2 - loss)
            innovation = residuals[row, point] - bias
            if math.isnan(residuals[row, point]):
                continue
            total = variance + noise
            gain = variance / total
            bias += gain * innovation
            variance = gain * noise
            squares += innovation**2 / total
            count += 1
            determinant *= total
            if determinant < 1e-200:
                determinant, log_determinant = 1.0, log_determinant + math.log(determinant)
        log_determinant += math.log(determinant) + count * math.log(2 * math.pi * sigma[row] ** 2)
        value = -(log_determinant + squares / sigma[row] ** 2) / 2
        if math.isfinite(value):
            result[row] = value
    return result


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _whiten(times: Floats, columns: Floats, sigma: float, alpha: float, tau: float) -> Floats:
    innovations = np.empty_like(columns)
    bias = np.zeros(len(columns))
    # The floor keeps two readings at one time finite when there is no noise.
    variance, noise = alpha, max(1 - alpha, 1e-14)
    for point in range(len(times)):
        step = times[point] - times[max(point - 1, 0)]
        loss = -math.expm1(-step / tau) if step > 0 else 0.0
        variance = variance * (1 - loss) ** 2 + alpha * loss * (2 - loss)
        gain, deviation = variance / (variance + noise), sigma * math.sqrt(variance + noise)
        for row in range(len(columns)):
            innovation = columns[row, point] - bias[row] * (1 - loss)
            innovations[row, point] = innovation / deviation
            bias[row] = bias[row] * (1 - loss) + gain * innovation
        variance = gain * noise
    return innovations
