"""The experiment of Villez et al.: Monod and Tessier kinetics fitted to Tessier data, and the tank designed from them.

Usage: bias_paper.py [NOISE_DRAWS]
"""

import sys

import numpy as np

from twin.models.batch import steady_substrate
from twin.studies.batch_fits.fitting import Result, estimate, regress
from twin.studies.batch_fits.kinetics import MODELS

TIMES = np.linspace(0, 8, 481)
AFFINITIES = np.arange(0.1, 1.6, 0.2)
DILUTION = 0.5
CASES = [(model, errors) for model in ("tessier", "monod") for errors in ("iid", "bias")]


def fitted(model: str, errors: str, k_s: float, noise: float, draw: int) -> Result:
    truth = MODELS["tessier"].curves(TIMES, np.array([[5.0, 1.0, k_s]]))[0]
    observed = truth + np.random.default_rng([draw, round(10 * k_s)]).normal(0, noise, len(TIMES))
    return estimate(MODELS[model], regress(MODELS[model], TIMES, observed), errors, draw)


def design_ratio(model: str, result: Result, k_s: float) -> np.ndarray:
    """The 99 % interval of the predicted over the true steady substrate, with r_max known (section 2.4)."""
    draws = result.draws["k_s"]
    predicted = steady_substrate(MODELS[model].law, DILUTION, np.ones(len(draws)), draws)
    return np.quantile(predicted / (-k_s * np.log(1 - DILUTION)), [0.005, 0.995])


def print_estimates(repeats: int) -> None:
    print(f"Noise 0.01, K 0.7; medians over {repeats} draws of the noise")
    for model, errors in CASES:
        results = [fitted(model, errors, 0.7, 0.01, draw) for draw in range(repeats)]
        medians = {name: np.median([np.median(each.draws[name]) for each in results]) for name in results[0].draws}
        width = np.median([np.ptp(design_ratio(model, each, 0.7)) for each in results])
        print(f"{model:8}{errors:5}", *(f"{name} {value:.3f}" for name, value in medians.items()), f"width {width:.3f}")


def print_coverage(noise: float, repeats: int) -> None:
    print(f"\nNoise {noise}: how many of {repeats} 99 % design intervals hold the truth (median ends over the truth)")
    print("K  ", *(f"{model + ' ' + errors:>18}" for model, errors in CASES), "  alpha: tessier, monod")
    for k_s in AFFINITIES:
        cells, alphas = [], []
        for model, errors in CASES:
            results = [fitted(model, errors, k_s, noise, draw) for draw in range(repeats)]
            low, high = np.array([design_ratio(model, each, k_s) for each in results]).T
            cells.append(f"{np.sum((low <= 1) & (high >= 1)):6} ({np.median(low):.2f}-{np.median(high):.2f})")
            if errors == "bias":
                alphas.append(f"{np.median([np.median(each.draws['alpha']) for each in results]):.2f}")
        print(f"{k_s:.1f}", *cells, "  ", *alphas, flush=True)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if sys.argv[1:] else 5
    print_estimates(repeats)
    print_coverage(0.01, repeats)
    print_coverage(0.1, repeats)
