"""Ensemble Markov chain Monte Carlo that returns draws only once they have converged."""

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

LARGEST_R_HAT = 1.05
_FIRST_CHECK = 80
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
    """Draws ``[draws, d]`` from a density, of which at least ``effective`` are as good as independent.

    ``log_posterior`` takes points ``[K, d]`` and returns ``[K]``. ``start[W, d]`` places the walkers: 64 or
    more do best, spread roughly like the posterior. The first third of the chain is discarded; the rest must have
    a split R-hat of at most 1.05 in every coordinate's place and spread. A NaN density anywhere refuses the run.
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
    moving, random = (np.random.RandomState(np.random.MT19937([seed, stream])) for stream in range(2))
    state = emcee.State(start, log_prob=checked(start), random_state=moving.get_state(), copy=True)
    if not np.isfinite(state.log_prob).any():
        raise NotConvergedError("every starting value is impossible under the posterior")
    jumps = _Jumps()
    moves = [(emcee.moves.DEMove(), 0.25), (emcee.moves.MHMove(jumps), 0.75)]
    sampler = emcee.EnsembleSampler(walkers, dimensions, checked, moves=moves, vectorize=True)
    # Without blobs to unpack, emcee's walk through the results one by one is only overhead.
    sampler.compute_log_prob = lambda points: (checked(points), None)

    chain = [state.coords.copy()]
    reason = "too few steps were allowed"
    while len(chain) < most_steps:
        steps = min(max(_SHORTEST_ROUND, len(chain) // 3), most_steps - len(chain))
        with np.errstate(all="ignore"):
            jumps.learn(chain, random)
            for moved in sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True):
                chain.append(moved.coords.copy())
        state = moved
        if len(chain) < _FIRST_CHECK // 3:
            _recall_stragglers(state, random)
        elif len(chain) >= _FIRST_CHECK:
            kept = np.array(chain[len(chain) // 3 :])
            reason = _objection(kept, effective) if np.isfinite(state.log_prob).all() else "some walkers are lost"
            if not reason:
                return kept[:: max(1, len(kept) * walkers // (20 * effective))].reshape(-1, dimensions)
    raise NotConvergedError(f"after {len(chain)} steps {reason}")


def split_r_hat(chain: Floats) -> Floats:
    """Each coordinate's spread over all half-walks against that within one, for ``chain[steps, W, d]``.

    Gelman et al., Bayesian Data Analysis, 3rd edition, eq. 11.4.
    """
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[-half:]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return np.sqrt((half - 1) / half + halves.mean(axis=0).var(axis=0, ddof=1) / within)


def effective_size(chain: Floats) -> Floats:
    """How many independent draws each coordinate of ``chain[steps, W, d]`` is worth.

    Autocorrelations about the mean of all walkers are summed up to the first negative pair (Geyer's rule).
    """
    steps, walkers, _ = chain.shape
    length = fft.next_fast_len(2 * steps, real=True)
    power = np.abs(fft.rfft(chain - chain.mean(axis=(0, 1)), length, axis=0)) ** 2
    covariance = fft.irfft(power.mean(axis=1), length, axis=0)[: steps - steps % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    memory = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    return steps * walkers / np.maximum(memory, 1)


def _objection(chain: Floats, effective: int) -> str:
    """Why the chain will not do, or nothing.

    Normal scores of ranks keep the checks valid under heavy tails, and their size exposes a cloud that keeps growing.
    """
    if not np.isfinite(chain).all() or (np.ptp(chain, axis=0) == 0).any():
        return "some walkers have not moved"
    flat = chain.reshape(-1, chain.shape[2])
    order = np.argsort(flat, axis=0)
    scores: Floats = np.empty_like(flat)
    np.put_along_axis(scores, order, ndtri((np.arange(len(flat)) + 0.5) / len(flat))[:, None], axis=0)
    scores = scores.reshape(chain.shape)
    if (r_hat := max(split_r_hat(scores).max(), split_r_hat(np.abs(scores)).max())) > LARGEST_R_HAT:
        return f"the walkers still disagree (R-hat {r_hat:.3f}, where {LARGEST_R_HAT} is the most allowed)"
    if (size := effective_size(scores).min()) < effective:
        return f"the draws are worth {size:.0f} independent ones, where {effective} are needed"
    return ""


def _recall_stragglers(state: emcee.State, random: np.random.RandomState) -> None:
    """Move walkers stranded where the density is negligible onto others; done only in the discarded part."""
    reference = np.median(state.log_prob[np.isfinite(state.log_prob)])
    stranded = state.log_prob < reference - 15 - 2 * state.coords.shape[1]
    hosts = random.choice(np.flatnonzero(~stranded), stranded.sum())
    state.coords[stranded], state.log_prob[stranded] = state.coords[hosts], state.log_prob[hosts]


class _Jumps:
    """Proposals that ignore where a walker is, drawn from a mixture fitted to the chain so far.

    One accepted jump forgets the walker's past, which takes differential evolution some ten steps. The mixture
    is refitted at ever longer intervals and is fixed in between.
    """

    def __init__(self) -> None:
        self.mixture: StudentMixture | None = None

    def learn(self, chain: list[Floats], random: np.random.RandomState) -> None:
        with suppress(np.linalg.LinAlgError):
            self.mixture = fit_mixture(np.concatenate(chain[len(chain) // 3 :]), self.mixture, random)

    def __call__(self, walkers: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        if self.mixture is None:
            return walkers, np.zeros(len(walkers))
        proposed = self.mixture.draw(len(walkers), random)
        density = self.mixture.log_density(np.concatenate([walkers, proposed]))
        return proposed, density[: len(walkers)] - density[len(walkers) :]
