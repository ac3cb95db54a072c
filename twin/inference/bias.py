"""The bias description: an error model in which a residual is an autocorrelated bias plus independent noise.

Villez, Del Giudice, Neumann and Rieckermann, "Accounting for erroneous model structures in biokinetic process
models", eqs. 1 to 6. It has three parameters:

- ``sigma``, the total standard deviation of the residuals, in their unit;
- ``alpha``, the share of their variance that is bias, from 0 to 1;
- ``tau``, the correlation time of the bias, in the unit of the times.

With the exponential kernel of eq. 2 the bias is an Ornstein-Uhlenbeck process, so a scalar Kalman filter gives the
exact likelihood in one pass, on uneven times too. In the shapes, K counts parameter sets and n times.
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
    """Independent priors on sigma, alpha and tau. The defaults are those of Villez et al., Table 1.

    Sigma is log-uniform over ``sigma_range``. Alpha has a beta distribution with ``alpha_shape``. Tau has a sine
    density between 0 and 2 T, where T is ``duration``, the length of the record. Giving a median makes sigma or tau
    log-normal within the same bounds; its spread is then the standard deviation of its logarithm.

    The sampler works in three unbounded "free" coordinates: the logarithms of the standard deviations of the noise and
    of the bias, and logit(tau / 2 T). Dense data determine only the noise and bias² / tau. In these coordinates the
    remaining ridge of the posterior is straight, which makes it easy to sample.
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
        log_noise, log_bias, logit_tau = free.T
        sigma = np.hypot(np.exp(log_noise), np.exp(log_bias))
        alpha = expit(2 * (log_bias - log_noise))
        tau = 2 * self.duration * expit(logit_tau)
        return sigma, alpha, tau

    def unconstrain(self, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
        """The inverse of ``constrain``."""
        noise = sigma * np.sqrt(1 - alpha)
        bias = sigma * np.sqrt(alpha)
        return np.column_stack([np.log(noise), np.log(bias), logit(tau / (2 * self.duration))])

    def log_density(self, free: Floats) -> Floats:
        """The log prior density of free coordinates ``[K, 3]``, with the transform's Jacobian, up to a constant."""
        log_noise, log_bias, logit_tau = free.T
        log_sigma = np.logaddexp(2 * log_noise, 2 * log_bias) / 2
        log_relative_tau = -np.logaddexp(0, -logit_tau)  # log(tau / 2 T)

        # The beta prior on alpha, and the Jacobian from log(tau) to its logit.
        density = 2 * self.alpha_shape[0] * (log_bias - log_sigma) + 2 * self.alpha_shape[1] * (log_noise - log_sigma)
        density += log_relative_tau - logit_tau
        if self.tau_median is None:
            # The sine is symmetric about tau = T, and is evaluated on the side near zero, where it keeps its precision.
            distance_to_bound = expit(-np.minimum(np.abs(logit_tau), 700))
            density += log_relative_tau + np.log(np.sin(np.pi * distance_to_bound))
        else:
            density -= ((log_relative_tau + math.log(2 * self.duration / self.tau_median)) / self.tau_spread) ** 2 / 2
        if self.sigma_median is not None:
            density -= ((log_sigma - math.log(self.sigma_median)) / self.sigma_spread) ** 2 / 2
        low, high = self.sigma_range
        return np.where((log_sigma >= math.log(low)) & (log_sigma <= math.log(high)), density, -np.inf)


def log_likelihood(times: Floats, residuals: Floats, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
    """The log likelihood (eq. 4) of each row of ``residuals[K, n]`` under its own sigma, alpha and tau, each ``[K]``.

    Times must not decrease. A NaN residual is a gap. Impossible values of sigma, alpha or tau give minus infinity.
    """
    times, residuals = _checked(times, residuals)
    errors = [np.ascontiguousarray(values, dtype=float) for values in (sigma, alpha, tau)]
    if any(values.shape != (len(residuals),) for values in errors):
        raise ValueError("sigma, alpha and tau need one value for each row of residuals")
    return _log_likelihood(times, residuals, *errors)


def whiten(times: Floats, columns: Floats, sigma: float, alpha: float, tau: float) -> Floats:
    """Remove the autocorrelation from each row of ``columns[m, n]``, giving its standardised Kalman innovations.

    If Σ is the covariance of the residuals, then whiten(a) @ whiten(b) = a Σ⁻¹ b. Ordinary least squares on whitened
    rows is therefore generalised least squares on the original ones.
    """
    return _whiten(*_checked(times, columns), float(sigma), float(alpha), float(tau))


def _checked(times: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Check the arrays and make them contiguous, because the compiled loops check no bounds."""
    times = np.ascontiguousarray(times, dtype=float)
    rows = np.ascontiguousarray(rows, dtype=float)
    if rows.ndim != 2 or rows.shape[1:] != times.shape:
        raise ValueError(f"expected rows of {len(times)} values, one for each time; got the shape {rows.shape}")
    if not (times[1:] >= times[:-1]).all():
        raise ValueError("times must be numbers that do not decrease")
    return times, rows


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _log_likelihood(times: Floats, residuals: Floats, sigma: Floats, alpha: Floats, tau: Floats) -> Floats:
    """A Kalman filter whose one state is the bias. Variances are in units of sigma², and steps in units of tau."""
    result = np.full(len(residuals), -np.inf)
    for row in range(len(residuals)):
        share = alpha[row]
        noise = 1 - alpha[row]
        rate = 1 / tau[row]
        if not (sigma[row] > 0 and 0 <= share <= 1 and tau[row] > 0):
            continue
        bias = 0.0
        variance = share
        cached_step = cached_decay = 0.0
        squares = log_determinant = 0.0
        determinant = 1.0
        count = 0
        for point in range(len(times)):
            # Forecast step: the bias loses the share ``decay`` of itself, and its variance relaxes towards alpha.
            step = (times[point] - times[max(point - 1, 0)]) * rate
            # The steps of an even grid differ by rounding alone: a first-order term is exact and saves the exponential.
            if not abs(step - cached_step) <= 1e-8 * min(cached_step, 1.0):
                cached_step = step
                cached_decay = -math.expm1(-step)
            decay = cached_decay + (1 - cached_decay) * (step - cached_step)
            bias *= 1 - decay
            variance = variance * (1 - decay) ** 2 + share * decay * (2 - decay)

            # Analysis step.
            innovation = residuals[row, point] - bias
            if math.isnan(residuals[row, point]):
                continue
            innovation_variance = variance + noise
            gain = variance / innovation_variance
            bias += gain * innovation
            variance = gain * noise

            # The determinant is a running product, whose logarithm is taken only when it is about to underflow.
            squares += innovation**2 / innovation_variance
            count += 1
            determinant *= innovation_variance
            if determinant < 1e-200:
                log_determinant += math.log(determinant)
                determinant = 1.0
        log_determinant += math.log(determinant) + count * math.log(2 * math.pi * sigma[row] ** 2)
        value = -(log_determinant + squares / sigma[row] ** 2) / 2
        if math.isfinite(value):
            result[row] = value
    return result


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _whiten(times: Floats, columns: Floats, sigma: float, alpha: float, tau: float) -> Floats:
    """The same Kalman filter as in ``_log_likelihood``. All the rows share one variance and one gain."""
    innovations = np.empty_like(columns)
    bias = np.zeros(len(columns))
    variance = alpha
    noise = max(1 - alpha, 1e-14)  # the floor keeps two readings at one time finite when there is no noise
    for point in range(len(times)):
        step = times[point] - times[max(point - 1, 0)]
        decay = -math.expm1(-step / tau) if step > 0 else 0.0
        variance = variance * (1 - decay) ** 2 + alpha * decay * (2 - decay)
        gain = variance / (variance + noise)
        innovation_sd = sigma * math.sqrt(variance + noise)
        for row in range(len(columns)):
            innovation = columns[row, point] - bias[row] * (1 - decay)
            innovations[row, point] = innovation / innovation_sd
            bias[row] = bias[row] * (1 - decay) + gain * innovation
        variance = gain * noise
    return innovations
