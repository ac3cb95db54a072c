"""Parameter estimation for one model and one experiment.

``regress`` finds the least-squares fit. ``estimate`` then draws the parameters from their distribution under one of the
error ``METHODS``: "bias" is that of Villez et al., and the others follow Daebel et al.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import fdtri

from twin.basics.arrays import Floats
from twin.inference import widening
from twin.inference.bias import ErrorPrior
from twin.inference.bias_fit import fit_with_bias
from twin.inference.least_squares import Box, Regression, solve
from twin.inference.mcmc import sample
from twin.inference.mirroring import mirror
from twin.inference.residuals import share_white, stray
from twin.models.batch import Law
from twin.studies.batch_fits.kinetics import Kinetics

METHODS = ("bias", "iid", "pre-whitening", "post-whitening", "ssc", "subsampling", "mirroring", "gls")
# A fit needs this many more distinct times than it has parameters, to estimate the errors from. An assumption.
SPARE_READINGS = 4
# The effective sample size at which MCMC stops. An assumption: it leaves about 50 draws beyond each 5 % quantile.
EFFECTIVE_DRAWS = 1000
# Confidence of the F test that the model fits better than a constant. An assumption.
_DECAY_CONFIDENCE = 0.99
# Confidence of the F test that k or k_s lies below its upper bound. An assumption.
_BOUND_CONFIDENCE = 0.95

_UNBOUNDED = {
    "k": "k is unidentifiable: the readings set no upper limit on it. Sample more often while the curve falls",
    "k_s": "r_max and k_s are unidentifiable: the curve shows no saturation, only their ratio. "
    "Fit first-order, or repeat the experiment from a concentration well above k_s",
}
_FLAT = "the series is flat: it does not fall by more than its scatter. Check the column, or measure for longer"
_SLOWER_THAN_BACKGROUND = (
    "r_max and k_s are unidentifiable: the other bacteria alone would use the oxygen this fast. "
    "Check the unit of time, and give your sludge's rates with --set"
)


class UndeterminedError(ValueError):
    """The experiment cannot determine the model's parameters. The message says why, and what to do.

    ``outlier`` is the index of a reading far from the curve, which may be the cause, or None.
    """

    def __init__(self, reason: str, fit: Regression | None = None) -> None:
        super().__init__(reason)
        self.outlier = None if fit is None else stray(fit.residuals)


@dataclass(frozen=True)
class Result:
    """The outcome of one error method: draws of each parameter, by name.

    Draws with the same index form one parameter set, except after mirroring, which treats each parameter separately.
    ``reliable`` is false if the method failed to make the residuals white.
    """

    method: str
    draws: dict[str, Floats]
    remark: str = ""
    reliable: bool = True


def regress(kinetics: Kinetics, times: Floats, observed: Floats) -> Regression:
    """Fit by ordinary least squares, with ``times`` in hours.

    Raises ``UndeterminedError`` if the readings are too few, do not fall, or set no upper limit on a parameter.
    """
    needed = len(kinetics.parameters) + SPARE_READINGS
    distinct = len(np.unique(times))
    if distinct < needed:
        raise UndeterminedError(
            f"too few points: {kinetics.name} needs readings at {needed} times or more, and this has {distinct}. "
            "Sample more often"
        )
    if np.ptp(observed) <= 1e-12 * np.abs(observed).max() or observed.max() <= 0:
        raise UndeterminedError(_FLAT)
    trend = np.corrcoef(times, observed)[0, 1]
    if trend > max(0.5, 2.5 / math.sqrt(len(times))):  # noise alone gives a correlation of about 1 / sqrt(n)
        raise UndeterminedError(f"the series rises, and {kinetics.name} describes a decay. Check the columns")
    starts, bounds = kinetics.search(times, observed)
    fit = Regression.fit(times, observed, partial(kinetics.curves, times), starts, bounds)
    constant_squares = len(observed) * observed.var()
    if not _fits_better(fit, constant_squares, len(kinetics.parameters) - 1, _DECAY_CONFIDENCE):
        if trend < -0.9 and kinetics.law is Law.RESPIRATION:
            raise UndeterminedError(_SLOWER_THAN_BACKGROUND)
        raise UndeterminedError(_FLAT, fit)
    _check_bounded(kinetics, fit)
    return fit


def _fits_better(fit: Regression, simpler_squares: float, extra: int, confidence: float) -> bool:
    """The F test of ``fit`` against the residual sum of squares of a model with ``extra`` fewer parameters."""
    squares = fit.residuals @ fit.residuals
    freedom = fit.estimate.freedom
    critical_f = fdtri(extra, freedom, confidence)
    return bool(simpler_squares - squares > extra * critical_f * squares / freedom)


def _check_bounded(kinetics: Kinetics, fit: Regression) -> None:
    """Raise ``UndeterminedError`` if the model fits about as well with k or k_s fixed at its upper bound.

    That parameter's interval would then reflect only the bound of its prior.
    """
    best = fit.estimate.best
    box = fit.box
    if kinetics.law is Law.RESPIRATION and best[1] < 100 * box.low[1]:  # r_max is practically zero
        raise UndeterminedError(_SLOWER_THAN_BACKGROUND)
    name = "k_s" if "k_s" in kinetics.parameters else "k"
    index = kinetics.parameters.index(name)
    low = box.low.copy()
    low[index] = box.high[index]
    start = best.copy()
    if name == "k_s":
        # Raise r_max with k_s, so that the search starts with the same Monod rate at half the highest reading.
        peak = fit.observed.max()
        start[1] *= (box.high[index] + peak / 2) / (best[index] + peak / 2)
    at_bound = solve(fit.model, fit.observed, start[None], Box(low, box.high, box.size), 1e-5)
    if not _fits_better(fit, at_bound.squares[0], 1, _BOUND_CONFIDENCE):
        raise UndeterminedError(_UNBOUNDED[name], fit)


def error_prior(fit: Regression, tau: float | None) -> ErrorPrior:
    """The priors of sigma, alpha and tau (h), from Table 1 of Villez et al.

    The paper bounds sigma by exp(-12) and exp(12) g/m3. Here the bounds are relative to the highest reading, so that
    they suit any unit.
    """
    peak = float(fit.observed.max())
    return ErrorPrior(float(np.ptp(fit.times)), (peak * math.exp(-12), peak * math.exp(12)), tau_median=tau)


def estimate(
    kinetics: Kinetics,
    fit: Regression,
    method: str,
    seed: int,
    tau: float | None = None,
    effective: int = EFFECTIVE_DRAWS,
) -> Result:
    """Draw the parameters from their distribution under one of the error ``METHODS``.

    If ``tau`` (h) is given, the bias's correlation time has a log-normal prior with that median instead of the sine
    prior. ``effective`` is the effective sample size for the methods that use MCMC. Those may raise
    ``NotConvergedError``, and any method may raise ``UndeterminedError``.
    """
    random = np.random.default_rng(seed)
    if method == "bias":
        result = _with_bias(kinetics, fit, error_prior(fit, tau), seed, effective)
    elif method == "iid" and _far_from_linear(kinetics, fit):
        result = _independent(kinetics, fit, random, seed, effective)
    elif method == "mirroring":
        result = _mirrored(kinetics, fit, random)
    else:
        result = _linearised(kinetics, fit, method, random)
    for name, highest in zip(kinetics.parameters, fit.box.high, strict=True):
        if name in ("k_s", "k") and np.quantile(result.draws[name], 0.95) > highest / 2:
            reason = f"{name} is unidentifiable: with errors like these the readings set no upper limit on it"
            raise UndeterminedError(f"{reason}. Measure more often or more precisely, or fit a simpler model", fit)
    return result


def _with_bias(kinetics: Kinetics, fit: Regression, errors: ErrorPrior, seed: int, effective: int) -> Result:
    """Sample the joint posterior of the kinetic parameters and of sigma, alpha and tau (Villez et al.)."""
    box = fit.box
    start = np.maximum(fit.estimate.best, box.low + 0.1 * np.minimum(box.size, fit.estimate.standard_errors))

    def flat_log_prior(values: Floats) -> Floats:
        return np.where(box.holds(values), 0.0, -np.inf)

    posterior = fit_with_bias(fit.times, fit.observed, fit.model, start, flat_log_prior, errors, seed, effective)
    draws = dict(zip(kinetics.parameters, posterior.parameters.T, strict=True))
    return Result("bias", draws | {"sigma": posterior.sigma, "alpha": posterior.alpha, "tau": posterior.tau})


def _far_from_linear(kinetics: Kinetics, fit: Regression) -> bool:
    """Whether a positive parameter is too uncertain for a symmetric interval from its standard error.

    The limit, a standard error of a quarter of the estimate, is an assumption.
    """
    positive = [name != "offset" for name in kinetics.parameters]
    return bool((fit.estimate.standard_errors > fit.estimate.best / 4)[positive].any())


def _independent(kinetics: Kinetics, fit: Regression, random: np.random.Generator, seed: int, effective: int) -> Result:
    """Sample the exact posterior under independent normal errors.

    Sigma is integrated out for the MCMC, and then drawn from its distribution given each parameter set.
    """
    box = fit.box
    count = len(fit.times)

    def squares(values: Floats) -> Floats:
        """The residual sum of squares of each set, in blocks of about a million values to limit the memory."""
        blocks = np.array_split(values, 1 + len(values) * count // 1_000_000)
        return np.concatenate([((fit.observed - fit.model(block)) ** 2).sum(axis=1) for block in blocks])

    def log_posterior(values: Floats) -> Floats:
        log_likelihood = -count / 2 * np.log(squares(np.clip(values, box.low, box.high)))
        return np.where(box.holds(values), log_likelihood, -np.inf)

    scatter = np.minimum(fit.estimate.standard_errors, box.size / 4)
    near_best = fit.estimate.with_errors(scatter).draws(random, 100)
    starts = box.low + np.abs(near_best - box.low)  # reflected at the lower bounds
    values = sample(log_posterior, starts, seed, effective)[-5 * effective :]
    sigma = np.sqrt(squares(values) / random.chisquare(count, len(values)))
    draws = dict(zip(kinetics.parameters, values.T, strict=True)) | {"sigma": sigma}
    return Result("iid", draws, "sampled, because a parameter is too uncertain for a standard error")


def _linearised(kinetics: Kinetics, fit: Regression, method: str, random: np.random.Generator) -> Result:
    """Draw from the least-squares covariance as widened by ``method``, and drop the draws outside the bounds."""
    widened = {
        "iid": lambda: widening.Widened(fit.estimate, ""),
        "pre-whitening": lambda: widening.pre_whitening(fit, random),
        "post-whitening": lambda: widening.post_whitening(fit, random),
        "ssc": lambda: widening.squares_correction(fit),
        "subsampling": lambda: widening.subsampling(fit, random),
        "gls": lambda: widening.generalised_least_squares(fit),
    }[method]()
    values = widened.estimate.draws(random)
    within_bounds = values[fit.box.holds(values)]
    if len(within_bounds) < len(values) / 10:
        widest = kinetics.parameters[np.argmax(widened.estimate.standard_errors / (fit.box.high - fit.box.low))]
        raise UndeterminedError(
            f"{widest} is unidentifiable by this method: its standard error has no bound. Try --errors bias"
        )
    draws = dict(zip(kinetics.parameters, within_bounds.T, strict=True))
    if method == "iid":
        squares = fit.residuals @ fit.residuals
        draws["sigma"] = np.sqrt(squares / random.chisquare(fit.estimate.freedom, len(within_bounds)))
    return Result(method, draws, widened.remark, widened.reliable)


def _mirrored(kinetics: Kinetics, fit: Regression, random: np.random.Generator) -> Result:
    """Mirroring (Daebel et al.): let each parameter in turn vary during the experiment, to absorb the model error.

    Holding the other parameters fixed can make an interval narrower than that of least squares. The wider one is used.
    """
    draws = _linearised(kinetics, fit, "iid", random).draws
    count = 2 * (len(draws.pop("sigma")) // 2)
    draws = {name: values[:count] for name, values in draws.items()}
    if share_white(fit.residuals[None]):
        return Result("mirroring", draws, widening.ALREADY_WHITE)
    orders = []
    white = True
    for index, name in enumerate(kinetics.parameters):
        mirrored = mirror(fit, index, partial(_varied, kinetics, fit, index), random, count)
        values = np.clip(mirrored.draws, fit.box.low[index], fit.box.high[index])
        draws[name] = max(draws[name], values, key=_interval_width)
        orders.append(f"{mirrored.order} for {name}")
        white &= mirrored.white
    return Result("mirroring", draws, f"polynomials of order {', '.join(orders)}", white)


def _interval_width(draws: Floats) -> float:
    """The width of the 90 % interval."""
    return float(np.ptp(np.quantile(draws, [0.05, 0.95])))


def _varied(kinetics: Kinetics, fit: Regression, index: int, trajectories: Floats) -> Floats:
    """The curves ``[sets, times]`` if parameter ``index`` follows ``trajectories``, and the others are at their best.

    The initial concentration cannot change during an experiment, so it acts through the curve's sensitivity to it.
    """
    best = fit.estimate.best
    if index == 0:
        return fit.fitted + fit.slopes[0] * (trajectories - best[0])
    columns = [np.full((len(trajectories), 1), value) for value in best]
    columns[index] = trajectories
    return kinetics.varying_curves(fit.times, columns)
