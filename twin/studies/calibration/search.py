"""The three calibration methods: ``inputs``, ``kinetics`` and ``joint``.

Each repeats one procedure in rounds: draw a Latin hypercube, simulate it, reject the sets that miss a target, and
weight the remaining, behavioural sets. The methods differ in what they vary and in where the next round samples.
Values are drawn as cumulative probabilities of their priors, so the range of any kind of prior narrows in the same way.

"Efficiency" is the Nash-Sutcliffe efficiency throughout.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any

import numpy as np
from scipy.special import ndtr

from connectors.errors import InputError
from twin.basics.arrays import Flags, Floats
from twin.inference import behavioural, glue, importance
from twin.inference.sampling import Draws
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.section.calibration import Calibration, TargetSettings
from twin.studies.calibration.batches import Simulator
from twin.studies.calibration.experiment import Experiment, Sets
from twin.studies.calibration.priors import Prior, priors, varies

# The values of these tuning constants are assumptions.
SCREENING_STEPS = 8  # values that each parameter takes in the one-at-a-time screening
ELITE_FRACTION = 0.1  # the best sets of a round, which decide where the next round samples
MIN_ELITE_SETS = 45
# The standard deviation of a target's observations is taken as at least this fraction of its accepted error,
# because the efficiency divides by their variance.
MIN_SD_FRACTION = 0.1
TARGET_EFFECTIVE_FRACTION = 0.05  # the search stops at an effective sample size of this fraction of a round's sets
MIN_EFFECTIVE_SIZE = 20  # with fewer, a single set decides where a 90 % band ends
# Weight of the penalty on mean errors beyond the accepted range. It guides the search while no set is behavioural.
RANGE_PENALTY = 10.0
# Decimals to which standard normal draws are rounded, so that rounding noise does not invalidate saved simulations.
DRAW_DECIMALS = 6

WHOLE_PRIOR = 0.0, 1.0
Ranges = dict[str, tuple[float, float]]  # for each parameter, the cumulative probabilities between which it is drawn


@dataclass(frozen=True, eq=False)
class Criteria:
    """What a behavioural set must meet. Each array has one entry per target."""

    ranges: Floats  # the accepted mean error ε, in the target's unit
    variances: Floats  # of the observations
    least_efficiencies: Floats


@dataclass(frozen=True, eq=False)
class Round:
    """The simulated sets of one round and their scores. Arrays are [targets, sets] unless noted."""

    number: int
    sets: Sets
    mean_errors: Floats
    efficiencies: Floats
    thresholds: Floats  # [targets], the lowest efficiency that passes
    passed: Flags
    log_likelihoods: Floats  # [sets]
    log_corrections: Floats  # [sets], the log importance weights: prior over proposal density
    sensitivities: dict[str, Floats] = field(default_factory=dict)  # by parameter, for each target

    @property
    def behavioural(self) -> Flags:
        return np.asarray(self.passed.all(axis=0))

    @property
    def weights(self) -> Floats:
        """The normalised weights of the behavioural sets."""
        return behavioural.weights((self.log_likelihoods + self.log_corrections)[self.behavioural])

    @property
    def effective_size(self) -> float:
        return behavioural.effective_size(self.weights) if self.behavioural.any() else 0.0

    @property
    def summed_efficiencies(self) -> Floats:
        return np.nan_to_num(self.efficiencies.sum(axis=0), nan=-np.inf)

    @property
    def best_sum(self) -> float:
        return float(self.summed_efficiencies.max())


@dataclass(frozen=True, eq=False)
class Search:
    priors: dict[str, Prior]
    criteria: Criteria
    rounds: list[Round]
    kept: Round


def _criteria(experiment: Experiment, settings: Calibration) -> Criteria:
    given = [(target, settings.targets.get(target.signal, TargetSettings())) for target in experiment.targets]
    ranges = np.array([target.accepted_error(experiment.span, own) for target, own in given])
    variances = [target.observed[target.during(experiment.span)].var() for target in experiment.targets]
    least = [-np.inf if own.efficiency is None else own.efficiency for _, own in given]
    return Criteria(ranges, np.maximum(variances, (MIN_SD_FRACTION * ranges) ** 2), np.array(least))


def search(simulator: Simulator, settings: Calibration, seed: int) -> Search:
    """Runs the chosen method until it stops or reaches the limit on rounds."""
    by_name = {prior.name: prior for prior in priors(simulator.experiment.line, settings)}
    sampler = _Sampler(simulator, by_name, _criteria(simulator.experiment, settings), Draws(settings.sets, seed))
    method = {"inputs": _inputs, "kinetics": _kinetics, "joint": _joint}[settings.method]
    rounds = list(islice(method(sampler), settings.rounds))
    if settings.method == "kinetics":
        kept = max(rounds, key=lambda r: (r.effective_size >= sampler.target_size, r.behavioural.any(), r.best_sum))
    else:
        kept = rounds[-1]  # which includes the sets of all earlier rounds
    return Search(by_name, sampler.criteria, rounds, kept)


class _Sampler:
    def __init__(self, simulator: Simulator, by_name: dict[str, Prior], criteria: Criteria, draws: Draws) -> None:
        self._simulator = simulator
        self._priors = by_name
        self.criteria = criteria
        self.draws = draws
        self.inputs = [name for name, prior in by_name.items() if prior.kind != "kinetic"]
        self.kinetics = [prior for prior in by_name.values() if prior.kind == "kinetic"]
        self.fixed = [name for name in self.inputs if not varies(by_name[name].distribution)]
        self.waves = [name for name, prior in by_name.items() if prior.kind == "wave"]
        self.target_size = max(TARGET_EFFECTIVE_FRACTION * draws.count, MIN_EFFECTIVE_SIZE)
        self.elite_count = max(round(ELITE_FRACTION * draws.count), MIN_ELITE_SETS)

    def simulate(self, number: int, probabilities: Sets, thresholds: Floats | None = None) -> Round:
        """Simulates and scores round ``number``. The sets are given as cumulative ``probabilities`` of their priors."""
        sets = {name: self._priors[name].quantile(place) for name, place in probabilities.items()}
        errors, squares = self._simulator.errors(f"Round {number}", sets)
        efficiencies = glue.efficiency(squares, self.criteria.variances)
        least = np.fmax(self.criteria.least_efficiencies, -np.inf if thresholds is None else thresholds)
        passed = behavioural.within_range(errors, self.criteria.ranges) & (efficiencies >= least[:, None])
        likelihoods = behavioural.log_likelihood(squares, self.criteria.ranges)
        return Round(number, sets, errors, efficiencies, least, passed, likelihoods, np.zeros(self.draws.count))

    def screen(self, number: int, ranges: Ranges, best: dict[str, float]) -> dict[str, Floats]:
        """The scaled sensitivity of each target's efficiency to each kinetic parameter (Cosenza et al.).

        One parameter at a time steps through its range. The others stay at ``best``, or at the plant file's values.
        """
        kinetics = self.kinetics
        if not kinetics:
            return {}
        model = LineModel(self._simulator.experiment.line)
        steps = (np.arange(SCREENING_STEPS) + 0.5) / SCREENING_STEPS
        values = np.array([p.quantile(np.interp(steps, (0, 1), ranges.get(p.name, WHOLE_PRIOR))) for p in kinetics])
        base = {name: self._priors[name].distribution.centre for name in self.inputs}
        base |= {prior.name: model.distribution(prior.name).centre for prior in kinetics} | best
        sets = {name: np.full(values.size, float(value)) for name, value in base.items()}
        for index, prior in enumerate(kinetics):
            sets[prior.name][index * SCREENING_STEPS : (index + 1) * SCREENING_STEPS] = values[index]
        _, mean_squares = self._simulator.errors(f"Screening {number}", sets)
        efficiencies = glue.efficiency(mean_squares, self.criteria.variances)
        scaled = glue.scaled_sensitivities(values, efficiencies.reshape(-1, *values.shape))
        return {prior.name: each for prior, each in zip(kinetics, scaled.T, strict=True)}


def _sensitive(sensitivities: dict[str, Floats]) -> list[str]:
    return [name for name, each in sensitivities.items() if each.max() > glue.SENSITIVE]


def _inputs(sampler: _Sampler) -> Iterator[Round]:
    """Varies the inputs. The first round is the method of Lindblom, Jeppsson and Sin (2020).

    More rounds follow only if it leaves too small an effective sample.
    """
    return _importance_sampling(sampler, sampler.inputs, {})


def _kinetics(sampler: _Sampler) -> Iterator[Round]:
    """Varies the kinetics by the iterative GLUE of Cosenza, Mannina and Viviani.

    They seek one best set. Three changes keep the prediction band from collapsing onto that set:

    - The influent's daily pattern, which they measured, is varied too.
    - A parameter that is no longer sensitive keeps its range, whereas they fix it.
    - Thresholds and ranges tighten no further than the targets' accepted errors require.
    """
    ranges = dict.fromkeys(sampler.fixed + sampler.waves, WHOLE_PRIOR)
    thresholds = None
    best: dict[str, float] = {}
    best_sums = []
    for number in count(1):
        sensitivities = sampler.screen(number, ranges, best)
        sensitive = _sensitive(sensitivities)
        if not sensitive and number == 1:
            raise InputError("No kinetic parameter that is free to vary changes the fit. Choose another --method.")
        ranges = ranges | {name: WHOLE_PRIOR for name in sensitive if name not in ranges}
        probabilities = {
            name: np.interp(sampler.draws.uniform(f"{name} {number}"), (0, 1), ends) for name, ends in ranges.items()
        }
        last = replace(sampler.simulate(number, probabilities, thresholds), sensitivities=sensitivities)
        yield last
        best_sums.append(last.best_sum)
        all_diverged = np.isinf(last.best_sum)
        if all_diverged or glue.stalled(best_sums) or (number > 1 and last.effective_size >= sampler.target_size):
            return
        best_index = last.summed_efficiencies.argmax()
        best = {name: float(values[best_index]) for name, values in last.sets.items()}
        # No threshold rejects a mean square error that is within ε² of the best set's.
        strictest = last.efficiencies[:, best_index] - sampler.criteria.ranges**2 / sampler.criteria.variances
        thresholds = np.minimum(glue.thresholds(last.efficiencies, sampler.elite_count), strictest)
        retained = (last.efficiencies >= thresholds[:, None]).all(axis=0)
        for name in sensitive + sampler.waves:
            if glue.informative(probabilities[name][retained], *ranges[name]):
                ranges[name] = glue.narrowed(probabilities[name][retained], *ranges[name])


def _joint(sampler: _Sampler) -> Iterator[Round]:
    """Varies inputs and kinetics together, and rejects and weights the sets as ``_inputs`` does."""
    sensitivities = sampler.screen(1, {}, {})
    sensitive = _sensitive(sensitivities)
    kinetics = [prior.name for prior in sampler.kinetics if prior.uncertain_online or prior.name in sensitive]
    return _importance_sampling(sampler, sampler.inputs + kinetics, sensitivities)


def _importance_sampling(sampler: _Sampler, names: list[str], sensitivities: dict[str, Floats]) -> Iterator[Round]:
    """Samples the prior first, and then by adaptive importance sampling. Each round includes all earlier sets.

    Behavioural sets lie along ridges where one parameter compensates for another. A correlated proposal can follow
    such a ridge, which narrowing each parameter's own range cannot. Proposals are in standard normal space.
    """
    proposals = [importance.Proposal.prior(len(names))]
    all_drawn = np.empty((len(names), 0))
    pooled: Round | None = None
    for number in count(1):
        normal = np.array([sampler.draws.normal(f"{name} {number}") for name in names])
        drawn = proposals[-1].place(normal).round(DRAW_DECIMALS)
        last = sampler.simulate(number, dict(zip(names, ndtr(drawn.clip(-4.5, 4.5)), strict=True)))
        all_drawn = np.hstack([all_drawn, drawn])
        pooled = replace(_pooled(pooled, last), log_corrections=importance.log_corrections(proposals, all_drawn))
        yield replace(pooled, sensitivities=sensitivities)
        all_diverged = np.isinf(pooled.best_sum)
        if all_diverged or pooled.effective_size >= sampler.target_size:
            return
        excess = np.maximum(np.abs(pooled.mean_errors) / sampler.criteria.ranges[:, None] - 1, 0)
        penalised = pooled.log_likelihoods - RANGE_PENALTY * (excess**2).sum(axis=0)
        proposals.append(importance.adapted(all_drawn, pooled.log_corrections, penalised, sampler.elite_count))


def _pooled(before: Round | None, last: Round) -> Round:
    if before is None:
        return last
    arrays = ("mean_errors", "efficiencies", "passed", "log_likelihoods")
    joined: dict[str, Any] = {key: np.hstack([getattr(before, key), getattr(last, key)]) for key in arrays}
    return replace(last, sets={name: np.append(before.sets[name], last.sets[name]) for name in last.sets}, **joined)
