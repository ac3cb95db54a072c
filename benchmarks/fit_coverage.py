"""How often each method's 90 % intervals hold the truth, with the right model and autocorrelated errors.

Usage: fit_coverage.py [EXPERIMENTS [TAU_HOURS|varied [METHOD...]]]

With "varied", each experiment has its own alpha and tau, drawn from the priors of Villez et al.
The method "bias+tau" is told the time scale, as by ``--tau``.
"""

import sys
import time

import numpy as np

from twin.inference.mcmc import NotConvergedError
from twin.studies.batch_fits.fitting import METHODS, UndeterminedError, estimate, regress
from twin.studies.batch_fits.kinetics import MODELS

MONOD = MODELS["monod"]
TRUTH = np.array([5.0, 1.0, 0.7])
TIMES = np.linspace(0, 8, 97)
SIGMA, ALPHA = 0.05, 0.8


def experiment(seed: int, tau: float | None) -> np.ndarray:
    """The errors come from the dense covariance matrix, which shares no code with the fit."""
    alpha = ALPHA
    if tau is None:
        alpha, share = np.random.default_rng([2, seed]).random(2)
        tau = 2 * TIMES[-1] / np.pi * np.arccos(1 - 2 * share)
    covariance = SIGMA**2 * ((1 - alpha) * np.eye(len(TIMES)) + alpha * np.exp(-np.abs(TIMES[:, None] - TIMES) / tau))
    errors = np.linalg.cholesky(covariance) @ np.random.default_rng([1, seed]).standard_normal(len(TIMES))
    return MONOD.curves(TIMES, TRUTH[None])[0] + errors


def intervals(method: str, count: int, tau: float | None) -> np.ndarray:
    """``[experiment, low and high, parameter]``; NaN where the fit was refused, which counts as a miss."""
    bounds = np.full((count, 2, len(TRUTH)), np.nan)
    told = tau if method.endswith("+tau") else None
    for seed in range(count):
        try:
            draws = estimate(
                MONOD, regress(MONOD, TIMES, experiment(seed, tau)), method.removesuffix("+tau"), seed, told, 400
            ).draws
        except (NotConvergedError, UndeterminedError):
            continue
        bounds[seed] = np.quantile([draws[name] for name in MONOD.parameters], [0.05, 0.95], axis=1)
    return bounds


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    tau = None if sys.argv[2:3] in ([], ["varied"]) else float(sys.argv[2])
    print(f"{count} experiments, tau {tau or 'varied'}\n{'':15} s0    r_max k_s   width of k_s  refused  CPU s each")
    for method in sys.argv[3:] or METHODS:
        start = time.process_time()
        low, high = intervals(method, count, tau).transpose(1, 0, 2)
        covered = " ".join(f"{100 * share:5.1f}" for share in ((low <= TRUTH) & (high >= TRUTH)).mean(axis=0))
        width, refused = np.nanmedian((high - low)[:, 2]), np.isnan(low[:, 0]).sum()
        print(
            f"{method:14} {covered} {width:10.3f} {refused:10} {(time.process_time() - start) / count:10.2f}",
            flush=True,
        )
