"""Mirroring: attribute all the structure in a fit's residuals to one parameter that varies during the experiment.

The range of values that the parameter must take is then a measure of its uncertainty.
Neumann (2007), Diss. ETH 16975, chapter 5 (Daebel et al.), section 2.5 and eq. 13.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from twin.basics.arrays import Floats
from twin.inference.least_squares import Box, Model, Regression, solve
from twin.inference.residuals import share_white

HIGHEST_ORDER = 6  # of the polynomial. An assumption.


@dataclass(frozen=True)
class Mirrored:
    draws: Floats  # of the parameter, at random times of the record and with the polynomial's uncertainty
    order: int  # of the polynomial
    white: bool  # whether the residuals pass the tests of white noise at that order


def mirror(fit: Regression, index: int, varying: Model, random: np.random.Generator, count: int) -> Mirrored:
    """Make parameter ``index`` a polynomial of the fitted value, raising the order until the residuals are white.

    ``varying`` maps K time courses of that parameter ``[K, n]`` to curves ``[K, n]``, with the other parameters at
    their best values. The result has ``count`` draws.
    """
    level = 2 * (fit.fitted - fit.fitted.min()) / np.ptp(fit.fitted) - 1  # from −1 to 1, for Legendre polynomials
    low = fit.box.low[index]
    high = fit.box.high[index]
    coefficients = fit.estimate.best[[index]]
    highest_order = max(1, min(HIGHEST_ORDER, len(level) // 4))
    for order in range(1, highest_order + 1):
        basis = legvander(level, order).T

        def model(values: Floats, basis: Floats = basis) -> Floats:
            return varying(np.clip(values @ basis, low, high))

        unbounded = np.full(order + 1, np.inf)
        box = Box(-unbounded, unbounded, np.full(order + 1, fit.box.size[index]))
        solution = solve(model, fit.observed, np.append(coefficients, 0.0)[None], box, 1e-5)
        coefficients = solution.best[0]
        white = bool(share_white(solution.residuals))
        if white:
            break
    random_times = random.integers(len(level), size=count)
    polynomials = solution.estimate().draws(random, count)
    return Mirrored(np.vecdot(polynomials, basis.T[random_times]), order, white)
