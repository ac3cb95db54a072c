"""The methods, each as rounds of one procedure: draw a Latin hypercube, simulate, reject and weight.

They differ in what is varied, and in where the next round looks. Values are drawn as probabilities of their priors, so
that a normal prior narrows as a uniform one does.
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

STEPS = 8  # values of each parameter in a screening
STEERING, FEWEST_STEERING = 0.1, 45  # the share of a round's sets, and the least number, that steer the next
RESOLVED = 0.1  # of a target's range: observations that vary less are taken to vary this much
ENOUGH = 0.05  # of a round's sets: the effective sample size at which a search stops
FEWEST_EFFECTIVE = 20  # with fewer, one set decides where a 90 % band ends
REPULSION = 10.0  # steers away from mean errors that are out of range, before any set is within all
DIGITS = 6  # of a score, so that a last bit of difference between runs does not void the saved work
WHOLE = 0.0, 1.0

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Criteria:
    """For each target."""

    ranges: Floats
    variances: Floats
    least_efficiencies: Floats


@dataclass(frozen=True, eq=False)
class Round:
    """Arrays are [targets, sets]."""

    number: int
    sets: Sets
    mean_errors: Floats
    efficiencies: Floats
    thresholds: Floats  # [targets]
    passed: Flags
    log_likelihoods: Floats  # [sets]
    log_corrections: Floats  # [sets], for not being drawn from the prior
    sensitivities: dict[str, Floats] = field(default_factory=dict)  # by parameter, for each target

    @property
    def behavioural(self) -> Flags:
        return np.asarray(self.passed.all(axis=0))

    @property
    def weights(self) -> Floats:
        """Of the behavioural sets."""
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
    given = [(each, settings.targets.get(each.signal, TargetSettings())) for each in experiment.targets]
    ranges = np.array([target.acceptable(experiment.span, own) for target, own in given])
    variances = [target.observed[target.during(experiment.span)].var() for target in experiment.targets]
    least = [-np.inf if own.efficiency is None else own.efficiency for _, own in given]
    return Criteria(ranges, np.maximum(variances, (RESOLVED * ranges) ** 2), np.array(least))


def search(simulator: Simulator, settings: Calibration, seed: int) -> Search:
    known = {prior.name: prior for prior in priors(simulator.experiment.line, settings)}
    sampler = _Sampler(simulator, known, _criteria(simulator.experiment, settings), Draws(settings.sets, seed))
    rounds = list(
        islice({"inputs": _inputs, "kinetics": _kinetics, "joint": _joint}[settings.method](sampler), settings.rounds)
    )
    best = max(rounds, key=lambda r: (r.effective_size >= sampler.enough, r.behavioural.any(), r.best_sum))
    return Search(known, sampler.criteria, rounds, best if settings.method == "kinetics" else rounds[-1])


class _Sampler:
    def __init__(self, simulator: Simulator, known: dict[str, Prior], criteria: Criteria, draws: Draws) -> None:
        self._simulator, self._known, self.criteria, self.draws = simulator, known, criteria, draws
        self.inputs = [name for name, prior in known.items() if prior.kind != "kinetic"]
        self.kinetics = [prior for prior in known.values() if prior.kind == "kinetic"]
        self.fixed = [name for name in self.inputs if not varies(known[name].distribution)]
        self.waves = [name for name, prior in known.items() if prior.kind == "wave"]
        self.enough = max(ENOUGH * draws.count, FEWEST_EFFECTIVE)
        self.steering = max(round(STEERING * draws.count), FEWEST_STEERING)

    def simulate(self, number: int, places: Sets, thresholds: Floats | None = None) -> Round:
        """``places`` are probabilities of the priors."""
        sets = {name: self._known[name].quantile(place) for name, place in places.items()}
        errors, squares = self._simulator.errors(f"Round {number}", sets)
        efficiencies = glue.efficiency(squares, self.criteria.variances)
        least = np.fmax(self.criteria.least_efficiencies, -np.inf if thresholds is None else thresholds)
        passed = behavioural.within_range(errors, self.criteria.ranges) & (efficiencies >= least[:, None])
        likelihoods = behavioural.log_likelihood(squares, self.criteria.ranges)
        return Round(number, sets, errors, efficiencies, least, passed, likelihoods, np.zeros(self.draws.count))

    def screen(self, number: int, ranges: Ranges, best: dict[str, float]) -> dict[str, Floats]:
        """One parameter at a time through its range, with all else at ``best`` or as the plant file has it."""
        if not (kinetics := self.kinetics):
            return {}
        steps, works = (np.arange(STEPS) + 0.5) / STEPS, LineModel(self._simulator.experiment.line)
        values = np.array([p.quantile(np.interp(steps, (0, 1), ranges.get(p.name, WHOLE))) for p in kinetics])
        base = {name: self._known[name].distribution.centre for name in self.inputs}
        base |= {prior.name: works.distribution(prior.name).centre for prior in kinetics} | best
        sets = {name: np.full(values.size, float(value)) for name, value in base.items()}
        for index, prior in enumerate(kinetics):
            sets[prior.name][index * STEPS : (index + 1) * STEPS] = values[index]
        efficiencies = glue.efficiency(self._simulator.errors(f"Screening {number}", sets)[1], self.criteria.variances)
        scaled = glue.scaled_sensitivities(values, efficiencies.reshape(-1, *values.shape))
        return {prior.name: each for prior, each in zip(kinetics, scaled.T, strict=True)}


def _sensitive(sensitivities: dict[str, Floats]) -> list[str]:
    return [name for name, each in sensitivities.items() if each.max() > glue.SENSITIVE]


def _inputs(sampler: _Sampler) -> Iterator[Round]:
    """The first round is Lindblom, Jeppsson and Sin (2020). Others follow only if it leaves too few sets."""
    return _aimed(sampler, sampler.inputs, {})


def _kinetics(sampler: _Sampler) -> Iterator[Round]:
    """Cosenza, Mannina and Viviani, who seek one best set. Three changes keep the band from closing on it.

    The daily wave, which they measured, is varied too. A parameter that ceases to be sensitive keeps its range, where
    they fix it. And neither thresholds nor ranges tighten further than the targets' own ranges call for.
    """
    ranges, thresholds = dict.fromkeys(sampler.fixed + sampler.waves, WHOLE), None
    best: dict[str, float] = {}
    best_sums = []
    for number in count(1):
        sensitive = _sensitive(sensitivities := sampler.screen(number, ranges, best))
        if not sensitive and number == 1:
            raise InputError("No kinetic parameter that is free to vary changes the fit. Choose another --method.")
        ranges = ranges | {name: WHOLE for name in sensitive if name not in ranges}
        places = {
            name: np.interp(sampler.draws.uniform(f"{name} {number}"), (0, 1), ends) for name, ends in ranges.items()
        }
        yield (last := replace(sampler.simulate(number, places, thresholds), sensitivities=sensitivities))
        best_sums.append(last.best_sum)
        if np.isinf(last.best_sum) or glue.stalled(best_sums) or (number > 1 and last.effective_size >= sampler.enough):
            return
        leader = last.summed_efficiencies.argmax()
        best = {name: float(values[leader]) for name, values in last.sets.items()}
        as_good = last.efficiencies[:, leader] - sampler.criteria.ranges**2 / sampler.criteria.variances
        thresholds = np.minimum(glue.thresholds(last.efficiencies, sampler.steering), as_good)
        retained = (last.efficiencies >= thresholds[:, None]).all(axis=0)
        for name in sensitive + sampler.waves:
            if glue.informative(places[name][retained], *ranges[name]):
                ranges[name] = glue.narrowed(places[name][retained], *ranges[name])


def _joint(sampler: _Sampler) -> Iterator[Round]:
    """Inputs and kinetics together, with the rejection and the weights of ``_inputs``."""
    sensitive = _sensitive(sensitivities := sampler.screen(1, {}, {}))
    kinetics = [prior.name for prior in sampler.kinetics if prior.doubted or prior.name in sensitive]
    return _aimed(sampler, sampler.inputs + kinetics, sensitivities)


def _aimed(sampler: _Sampler, names: list[str], sensitivities: dict[str, Floats]) -> Iterator[Round]:
    """From the prior, and then by importance sampling. Each round holds all sets so far.

    The behavioural sets lie along ridges where one value makes up for another, which narrowed ranges cannot follow.
    """
    proposals, scores = [importance.Proposal.prior(len(names))], np.empty((len(names), 0))
    pooled: Round | None = None
    for number in count(1):
        drawn = proposals[-1].place(np.array([sampler.draws.normal(f"{name} {number}") for name in names]))
        drawn = drawn.round(DIGITS)
        last = sampler.simulate(number, dict(zip(names, ndtr(drawn.clip(-4.5, 4.5)), strict=True)))
        scores = np.hstack([scores, drawn])
        pooled = replace(_pooled(pooled, last), log_corrections=importance.log_corrections(proposals, scores))
        yield replace(pooled, sensitivities=sensitivities)
        if np.isinf(pooled.best_sum) or pooled.effective_size >= sampler.enough:
            return
        excess = np.maximum(np.abs(pooled.mean_errors) / sampler.criteria.ranges[:, None] - 1, 0)
        guide = pooled.log_likelihoods - REPULSION * (excess**2).sum(axis=0)
        proposals.append(importance.adapted(scores, pooled.log_corrections, guide, sampler.steering))


def _pooled(before: Round | None, last: Round) -> Round:
    if before is None:
        return last
    arrays = ("mean_errors", "efficiencies", "passed", "log_likelihoods")
    joined: dict[str, Any] = {key: np.hstack([getattr(before, key), getattr(last, key)]) for key in arrays}
    return replace(last, sets={name: np.append(before.sets[name], last.sets[name]) for name in last.sets}, **joined)
