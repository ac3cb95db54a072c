"""The two steps of the linear Kalman filter, by filterpy.

filterpy is imported at the first step. It loads scipy.stats, which would add most of a second to every command.
"""

from __future__ import annotations

from typing import Any


def predict(mean: Any, covariance: Any, transition: Any = 1, process_noise: Any = 0) -> tuple[Any, Any]:
    """The forecast step: the mean and covariance one time step later. The arguments are all arrays or all scalars."""
    from filterpy import kalman

    return kalman.predict(mean, covariance, transition, process_noise)


def update(
    mean: Any, covariance: Any, measured: Any, noise_covariance: Any, sensitivity: Any = None
) -> tuple[Any, Any]:
    """The analysis step: the mean and covariance given a measurement. ``sensitivity`` is the observation matrix H."""
    from filterpy import kalman

    return kalman.update(mean, covariance, measured, noise_covariance, sensitivity)
