"""The bias description's likelihood against a dense Cholesky factorisation, and its cost as the record grows."""

import time
from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from twin.inference.bias import log_likelihood

SIGMA, ALPHA, TAU = 0.3, 0.8, 0.5


def recursive(times: np.ndarray, residuals: np.ndarray) -> float:
    return log_likelihood(times, residuals[None], np.array([SIGMA]), np.array([ALPHA]), np.array([TAU]))[0]


def covariance(times: np.ndarray) -> np.ndarray:
    return SIGMA**2 * ((1 - ALPHA) * np.eye(len(times)) + ALPHA * np.exp(-np.abs(times[:, None] - times) / TAU))


def dense(matrix: np.ndarray, residuals: np.ndarray) -> float:
    """Building the matrix is not charged to it."""
    root = cholesky(matrix, lower=True, check_finite=False)
    white = solve_triangular(root, residuals, lower=True, check_finite=False)
    return -(white @ white + len(white) * np.log(2 * np.pi)) / 2 - np.log(root.diagonal()).sum()


def seconds(function, repeats: int) -> float:
    function()
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats


def record(count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(seed)
    return np.sort(random.uniform(0, 8, count)), random.normal(0, SIGMA, count)


if __name__ == "__main__":
    records = [record(count, count) for count in range(100, 2001, 100)]
    worst = max(abs(recursive(times, values) - dense(covariance(times), values)) for times, values in records)
    print(f"largest difference on 20 uneven grids of up to 2,000 points: {worst:.1e}")
    times, values = record(2000)
    slow, fast = seconds(partial(dense, covariance(times), values), 5), seconds(partial(recursive, times, values), 2000)
    print(f"2,000 uneven points: {1e6 * fast:.0f} µs, dense {1e3 * slow:.0f} ms: {slow / fast:.0f} times faster")
    for count in (2000, 10_000, 100_000):
        times, values = record(count)
        grids = (times, np.linspace(0, 8, count))
        uneven, even = (1e9 * seconds(partial(recursive, grid, values), 10**7 // count) / count for grid in grids)
        print(f"{count:7,} points: {uneven:.1f} ns a point on uneven times, {even:.1f} ns on even ones")
