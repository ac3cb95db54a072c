"""One experiment, one model, and the parameters' uncertainty under each description of the errors."""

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
SPARE_READINGS = 4  # beyond one for each parameter
EFFECTIVE_DRAWS = 1000

_UNBOUNDED = {
    "k": "k is unidentifiable: the readings set no upper limit on it. Sample more often while the curve falls",
    "k_s": "r_max and k_s are unidentifiable: the curve shows no saturation, only their ratio. "
    "Fit first-order, or repeat the experiment from a concentration well above k_s",
}
_SLOWER_THAN_BACKGROUND = (
    "r_max and k_s are unidentifiable: the other bacteria alone would use the oxygen this fast. "
    "Check the unit of time, and give your sludge's rates with --set"
)


class UndeterminedError(ValueError):
    """The experiment cannot determine the model. The message says why and what to do."""

    def __init__(self, reason: str, fit: Regression | None = None) -> None:
        super().__init__(reason)
        self.stray = None if fit is None else stray(fit.residuals)


@dataclass(frozen=True)
class Result:
    """Draws of each parameter by name; those of one index belong together, except after mirroring."""

    method: str
    draws: dict[str, Floats]
    remark: str = ""
    reliable: bool = True


def regress(kinetics: Kinetics, times: Floats, observed: Floats) -> Regression:
    """Ordinary least squares, refused where the readings cannot support the model."""
    needed = len(kinetics.parameters) + SPARE_READINGS
    if (distinct := len(np.unique(times))) < needed:
        raise UndeterminedError(
            f"too few points: {kinetics.name} needs readings at {needed} times or more, and this has {distinct}. "
            "Sample more often"
        )
    flat = "the series is flat: it does not fall by more than its scatter. Check the column, or measure for longer"
    if np.ptp(observed) <= 1e-12 * np.abs(observed).max() or observed.max() <= 0:
        raise UndeterminedError(flat)
    if np.corrcoef(times, observed)[0, 1] > max(0.5, 2.5 / math.sqrt(len(times))):
        raise UndeterminedError(f"the series rises, and {kinetics.name} describes a decay. Check the columns")
    fit = Regression.fit(times, observed, partial(kinetics.curves, times), *kinetics.search(times, observed))
    if not _beats(fit, len(observed) * observed.var(), len(kinetics.parameters) - 1, 0.99):
        if np.corrcoef(times, observed)[0, 1] < -0.9 and kinetics.law is Law.RESPIRATION:
            raise UndeterminedError(_SLOWER_THAN_BACKGROUND)
        raise UndeterminedError(flat, fit)
    _check_bounded(kinetics, fit)
    return fit


def _beats(fit: Regression, rival_squares: float, extra: int, confidence: float) -> bool:
    """The F test against a model with ``extra`` fewer parameters."""
    squares, freedom = fit.residuals @ fit.residuals, fit.estimate.freedom
    return bool(rival_squares - squares > extra * fdtri(extra, freedom, confidence) * squares / freedom)


def _check_bounded(kinetics: Kinetics, fit: Regression) -> None:
    """Refuse a parameter that could be as large as it likes and fit as well: its interval would be the prior's."""
    best, box = fit.estimate.best, fit.box
    if kinetics.law is Law.RESPIRATION and best[1] < 100 * box.low[1]:
        raise UndeterminedError(_SLOWER_THAN_BACKGROUND)
    name = "k_s" if "k_s" in kinetics.parameters else "k"
    index = kinetics.parameters.index(name)
    low, start = box.low.copy(), best.copy()
    low[index] = box.high[index]
    if name == "k_s":
        peak = fit.observed.max()
        start[1] *= (box.high[index] + peak / 2) / (best[index] + peak / 2)
    limit = solve(fit.model, fit.observed, start[None], Box(low, box.high, box.size), 1e-5)
    if not _beats(fit, limit.squares[0], 1, 0.95):
        raise UndeterminedError(_UNBOUNDED[name], fit)


def error_prior(fit: Regression, tau: float | None) -> ErrorPrior:
    """Table 1 of Villez et al., with the range of sigma counted from the highest reading so that any unit will do."""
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
    """Raises ``UndeterminedError``, and where it samples also ``NotConvergedError``.

    ``tau`` (h) replaces the sine prior on the bias's time scale by a log-normal one with that median.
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
    box = fit.box
    start = np.maximum(fit.estimate.best, box.low + 0.1 * np.minimum(box.size, fit.estimate.standard_errors))

    def flat(values: Floats) -> Floats:
        return np.where(box.holds(values), 0.0, -np.inf)

    posterior = fit_with_bias(fit.times, fit.observed, fit.model, start, flat, errors, seed, effective)
    draws = dict(zip(kinetics.parameters, posterior.parameters.T, strict=True))
    return Result("bias", draws | {"sigma": posterior.sigma, "alpha": posterior.alpha, "tau": posterior.tau})


def _far_from_linear(kinetics: Kinetics, fit: Regression) -> bool:
    """A standard error describes a positive parameter only while it is small beside it."""
    positive = [name != "offset" for name in kinetics.parameters]
    return bool((fit.estimate.standard_errors > fit.estimate.best / 4)[positive].any())


def _independent(kinetics: Kinetics, fit: Regression, random: np.random.Generator, seed: int, effective: int) -> Result:
    """The exact posterior under independent errors, in which sigma integrates out."""
    box, count = fit.box, len(fit.times)

    def squares(values: Floats) -> Floats:
        blocks = np.array_split(values, 1 + len(values) * count // 1_000_000)
        return np.concatenate([((fit.observed - fit.model(block)) ** 2).sum(axis=1) for block in blocks])

    def log_posterior(values: Floats) -> Floats:
        return np.where(box.holds(values), -count / 2 * np.log(squares(np.clip(values, box.low, box.high))), -np.inf)

    near = fit.estimate.with_errors(np.minimum(fit.estimate.standard_errors, box.size / 4)).draws(random, 100)
    values = sample(log_posterior, box.low + np.abs(near - box.low), seed, effective)[-5 * effective :]
    sigma = np.sqrt(squares(values) / random.chisquare(count, len(values)))
    draws = dict(zip(kinetics.parameters, values.T, strict=True)) | {"sigma": sigma}
    return Result("iid", draws, "sampled, because a parameter is too uncertain for a standard error")


def _linearised(kinetics: Kinetics, fit: Regression, method: str, random: np.random.Generator) -> Result:
    widened = {
        "iid": lambda: widening.Widened(fit.estimate, ""),
        "pre-whitening": lambda: widening.pre_whitening(fit, random),
        "post-whitening": lambda: widening.post_whitening(fit, random),
        "ssc": lambda: widening.squares_correction(fit),
        "subsampling": lambda: widening.subsampling(fit, random),
        "gls": lambda: widening.generalised_least_squares(fit),
    }[method]()
    values = widened.estimate.draws(random)
    possible = values[fit.box.holds(values)]
    if len(possible) < len(values) / 10:
        widest = kinetics.parameters[np.argmax(widened.estimate.standard_errors / (fit.box.high - fit.box.low))]
        raise UndeterminedError(
            f"{widest} is unidentifiable by this method: its standard error has no bound. Try --errors bias"
        )
    draws = dict(zip(kinetics.parameters, possible.T, strict=True))
    if method == "iid":
        draws["sigma"] = np.sqrt(fit.residuals @ fit.residuals / random.chisquare(fit.estimate.freedom, len(possible)))
    return Result(method, draws, widened.remark, widened.reliable)


def _mirrored(kinetics: Kinetics, fit: Regression, random: np.random.Generator) -> Result:
    """Each parameter in turn. Holding the others fixed can narrow an interval; the ordinary one then stands."""
    draws = _linearised(kinetics, fit, "iid", random).draws
    count = 2 * (len(draws.pop("sigma")) // 2)
    draws = {name: values[:count] for name, values in draws.items()}
    if share_white(fit.residuals[None]):
        return Result("mirroring", draws, widening.ALREADY_WHITE)
    orders, white = [], True
    for index, name in enumerate(kinetics.parameters):
        mirrored = mirror(fit, index, partial(_varied, kinetics, fit, index), random, count)
        values = np.clip(mirrored.draws, fit.box.low[index], fit.box.high[index])
        draws[name] = max(draws[name], values, key=lambda each: np.ptp(np.quantile(each, [0.05, 0.95])))
        orders.append(f"{mirrored.order} for {name}")
        white &= mirrored.white
    return Result("mirroring", draws, f"polynomials of order {', '.join(orders)}", white)


def _varied(kinetics: Kinetics, fit: Regression, index: int, courses: Floats) -> Floats:
    """An initial value cannot change on the way, so its course acts through the curve's sensitivity to it."""
    best = fit.estimate.best
    if index == 0:
        return fit.fitted + fit.slopes[0] * (courses - best[0])
    columns = [np.full((len(courses), 1), value) for value in best]
    columns[index] = courses
    return kinetics.varying_curves(fit.times, columns)
