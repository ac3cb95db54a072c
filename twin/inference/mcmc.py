"""Markov chain Monte Carlo with an ensemble of walkers (emcee), which returns draws only once they have converged.

In the shapes, W counts walkers, d dimensions and K points.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.inference.mixture import StudentMixture, fit_mixture

if TYPE_CHECKING:
    import emcee

LARGEST_R_HAT = 1.05  # a conventional limit for convergence
# The chain runs in rounds, and the proposal is refitted before each. These numbers of steps are assumptions.
_FIRST_CHECK = 80  # convergence is not tested on a shorter chain
_SHORTEST_ROUND = 12


class NotConvergedError(RuntimeError):
    """The draws cannot be trusted; the message says why."""


def sample(
    log_posterior: Callable[[Floats], Floats],
    start: Floats,
    seed: int,
    effective: int = 400,
    most_steps: int = 6000,
) -> Floats:
    """Draws ``[draws, d]`` with an effective sample size of at least ``effective``, or ``NotConvergedError``.

    ``log_posterior`` takes points ``[K, d]`` and returns ``[K]``; a NaN from it is an error. ``start[W, d]`` places the
    walkers, of which 64 or more work best, spread roughly like the posterior.

    A quarter of the steps are differential evolution, and the rest are independence proposals. The first third of the
    chain is discarded as burn-in. The rest must have a split R-hat of at most 1.05 for the location and the spread of
    every coordinate.
    """
    import emcee  # here, because loading it slows the start of every command

    def checked(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(log_posterior(points), dtype=float)
        if not (values < np.inf).all():
            raise NotConvergedError("the posterior is not a number for some values of the parameters")
        return values

    walkers, dimensions = start.shape
    if walkers < 2 * dimensions + 4:
        raise ValueError(f"{dimensions} dimensions need at least {2 * dimensions + 4} walkers")
    if not np.isfinite(start).all():
        raise NotConvergedError("the starting values are not numbers")
    emcee_random = np.random.RandomState(np.random.MT19937([seed, 0]))
    random = np.random.RandomState(np.random.MT19937([seed, 1]))
    state = emcee.State(start, log_prob=checked(start), random_state=emcee_random.get_state(), copy=True)
    if not np.isfinite(state.log_prob).any():
        raise NotConvergedError("every starting value is impossible under the posterior")
    proposal = _IndependenceProposal()
    moves = [(emcee.moves.DEMove(), 0.25), (emcee.moves.MHMove(proposal), 0.75)]
    sampler = emcee.EnsembleSampler(walkers, dimensions, checked, moves=moves, vectorize=True)
    # Without blobs to unpack, emcee's walk through the results one by one is only overhead.
    sampler.compute_log_prob = lambda points: (checked(points), None)

    chain = [state.coords.copy()]
    reason = "too few steps were allowed"
    while len(chain) < most_steps:
        steps = min(max(_SHORTEST_ROUND, len(chain) // 3), most_steps - len(chain))
        with np.errstate(all="ignore"):
            proposal.refit(chain, random)
            for moved in sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True):
                chain.append(moved.coords.copy())
        state = moved
        if len(chain) < _FIRST_CHECK // 3:
            _move_stuck_walkers(state, random)
        elif len(chain) >= _FIRST_CHECK:
            kept = np.array(chain[len(chain) // 3 :])
            if np.isfinite(state.log_prob).all():
                reason = _why_not_converged(kept, effective)
            else:
                reason = "some walkers are still at impossible values"
            if not reason:
                thinning = max(1, len(kept) * walkers // (20 * effective))
                return kept[::thinning].reshape(-1, dimensions)
    raise NotConvergedError(f"after {len(chain)} steps {reason}")


def split_r_hat(chain: Floats) -> Floats:
    """The potential scale reduction factor of each coordinate of ``chain[steps, W, d]``. It tends to 1 on convergence.

    Each walker's chain is split in two, and the variance between the halves is compared with that within them.
    Gelman et al., Bayesian Data Analysis, 3rd edition, eq. 11.4.
    """
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[-half:]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return np.sqrt((half - 1) / half + halves.mean(axis=0).var(axis=0, ddof=1) / within)


def effective_size(chain: Floats) -> Floats:
    """The effective sample size of each coordinate of ``chain[steps, W, d]``.

    Autocorrelations about the mean of all walkers are summed up to the first negative pair (Geyer's rule).
    """
    steps, walkers, _ = chain.shape
    length = fft.next_fast_len(2 * steps, real=True)
    power = np.abs(fft.rfft(chain - chain.mean(axis=(0, 1)), length, axis=0)) ** 2
    covariance = fft.irfft(power.mean(axis=1), length, axis=0)[: steps - steps % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    before_first_negative = np.cumprod(pairs > 0, axis=0)
    autocorrelation_time = 2 * (pairs * before_first_negative).sum(axis=0) - 1
    return steps * walkers / np.maximum(autocorrelation_time, 1)


def _why_not_converged(chain: Floats, effective: int) -> str:
    """The reason why the chain has not converged, or an empty string if it has.

    The checks use rank-normalised draws, so they stay valid under heavy tails. R-hat of the absolute values detects a
    chain whose spread keeps growing.
    """
    if not np.isfinite(chain).all() or (np.ptp(chain, axis=0) == 0).any():
        return "some walkers have not moved"
    scores = _rank_normalised(chain)
    r_hat = max(split_r_hat(scores).max(), split_r_hat(np.abs(scores)).max())
    if r_hat > LARGEST_R_HAT:
        return f"the walkers still disagree (R-hat {r_hat:.3f}, where {LARGEST_R_HAT} is the most allowed)"
    size = effective_size(scores).min()
    if size < effective:
        return f"the effective sample size is {size:.0f} draws, where {effective} are needed"
    return ""


def _rank_normalised(chain: Floats) -> Floats:
    """Each draw replaced by the standard normal quantile of its rank among all draws of that coordinate."""
    draws = chain.reshape(-1, chain.shape[2])
    normal_quantiles = ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    scores: Floats = np.empty_like(draws)
    np.put_along_axis(scores, np.argsort(draws, axis=0), normal_quantiles[:, None], axis=0)
    return scores.reshape(chain.shape)


def _move_stuck_walkers(state: emcee.State, random: np.random.RandomState) -> None:
    """Move walkers that are stuck where the density is negligible to the places of others. For the burn-in only."""
    reference = np.median(state.log_prob[np.isfinite(state.log_prob)])
    stuck = state.log_prob < reference - 15 - 2 * state.coords.shape[1]
    hosts = random.choice(np.flatnonzero(~stuck), stuck.sum())
    state.coords[stuck] = state.coords[hosts]
    state.log_prob[stuck] = state.log_prob[hosts]


class _IndependenceProposal:
    """Metropolis-Hastings proposals from a mixture fitted to the chain so far, whatever a walker's present place.

    One accepted proposal makes a walker independent of its past, which takes differential evolution some ten steps.
    The mixture is refitted at ever longer intervals and is fixed in between.
    """

    def __init__(self) -> None:
        self.mixture: StudentMixture | None = None

    def refit(self, chain: list[Floats], random: np.random.RandomState) -> None:
        with suppress(np.linalg.LinAlgError):
            self.mixture = fit_mixture(np.concatenate(chain[len(chain) // 3 :]), self.mixture, random)

    def __call__(self, walkers: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """The proposed places, and the logarithm of the Hastings ratio for each."""
        if self.mixture is None:
            return walkers, np.zeros(len(walkers))
        proposed = self.mixture.draw(len(walkers), random)
        density = self.mixture.log_density(np.concatenate([walkers, proposed]))
        return proposed, density[: len(walkers)] - density[len(walkers) :]
