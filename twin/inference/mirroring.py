"""Mirroring: blame the residuals' whole pattern on one parameter (Daebel et al., section 2.5 and eq. 13)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from twin.basics.arrays import Floats
from twin.inference.least_squares import Box, Model, Regression, solve
from twin.inference.residuals import share_white

HIGHEST_ORDER = 6


@dataclass(frozen=True)
class Mirrored:
    """The values that the parameter takes over the record, the polynomial's order, and whether it sufficed."""

    draws: Floats
    order: int
    white: bool


def mirror(fit: Regression, index: int, varying: Model, random: np.random.Generator, count: int) -> Mirrored:
    """Make parameter ``index`` a polynomial of the fitted curve, of rising order until the residuals are white.

    ``varying`` maps that parameter's courses ``[K, n]`` to curves, the others staying at their best values.
    """
    level = 2 * (fit.fitted - fit.fitted.min()) / np.ptp(fit.fitted) - 1
    low, high = fit.box.low[index], fit.box.high[index]
    coefficients = fit.estimate.best[[index]]
    for order in range(1, max(1, min(HIGHEST_ORDER, len(level) // 4)) + 1):
        basis = legvander(level, order).T

        def model(values: Floats, basis: Floats = basis) -> Floats:
            return varying(np.clip(values @ basis, low, high))

        unbounded = np.full(order + 1, np.inf)
        box = Box(-unbounded, unbounded, np.full(order + 1, fit.box.size[index]))
        solution = solve(model, fit.observed, np.append(coefficients, 0.0)[None], box, 1e-5)
        coefficients = solution.best[0]
        if white := bool(share_white(solution.residuals)):
            break
    moments = random.integers(len(level), size=count)
    return Mirrored(np.vecdot(solution.estimate().draws(random, count), basis.T[moments]), order, white)
