"""Simulated tracer curves, made by methods that share nothing with the fits. Units: metres and seconds."""

import numpy as np
from scipy.linalg import expm


def sewer(times, length, velocity, dispersion, dead_zone=0.0, exchange=1 / 120):
    """A slug's concentration downstream with a peak of one, by solving the transport equation in Fourier space.

    ``dead_zone`` is stagnant water over flowing water, which it renews at the rate ``exchange`` (1/s).
    """
    period = 4 * max(times[-1], 2 * length / velocity)
    rate = 2j * np.pi * np.fft.rfftfreq(2**14, period / 2**14)
    root = np.sqrt(velocity**2 + 4 * dispersion * rate * (1 + dead_zone * exchange / (rate + exchange)))
    curve = np.fft.irfft(np.exp(length * (velocity - root) / (2 * dispersion)) / root)
    return np.interp(times, np.arange(2**14) * period / 2**14, curve / curve.max())


def tanks(times, mean, count):
    """The pulse (1/s) and step responses of a row of tanks, from their mass balances."""
    balances = count / mean * (np.eye(count, k=-1) - np.eye(count))
    held = expm(np.maximum(times, 0)[:, None, None] * balances)[:, :, 0]
    return np.where(times > 0, held[:, -1] * count / mean, 0), 1 - held.sum(axis=1)


def errors(times, seed, noise=0.01, wander=0.0, memory=60.0):
    """Independent noise, and a baseline that wanders with the time scale ``memory``."""
    covariance = noise**2 * np.eye(len(times)) + wander**2 * np.exp(-np.abs(times[:, None] - times) / memory)
    return np.linalg.cholesky(covariance) @ np.random.default_rng([7, seed]).standard_normal(len(times))
