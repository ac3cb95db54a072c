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
from twin.calibration.batches import Simulator
from twin.calibration.experiment import Experiment, Sets
from twin.calibration.priors import Prior, priors, varies
from twin.inference import behavioural, glue, importance
from twin.inference.behavioural import Flags
from twin.inference.sampling import Draws
from twin.plant.calibration import Calibration, TargetSettings
from twin.plant.distributions import Floats
from twin.processes.sludge.works import Works

STEPS = 8  # values of each parameter in a screening
STEERING, FEWEST_STEERING = 0.1, 45  # the share of a round's sets, and the least number, that steer the next
RESOLVED = 0.1  # of a target's range: observations that vary less are taken to vary this much
ENOUGH = 0.05  # of a round's sets: the effective sample size at which the joint method stops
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
    best = max(rounds, key=lambda each: (each.behavioural.any(), each.best_sum))
    return Search(known, sampler.criteria, rounds, best if settings.method == "kinetics" else rounds[-1])


class _Sampler:
    def __init__(self, simulator: Simulator, known: dict[str, Prior], criteria: Criteria, draws: Draws) -> None:
        self._simulator, self._known, self.criteria, self.draws = simulator, known, criteria, draws
        self.inputs = [name for name, prior in known.items() if prior.kind != "kinetic"]
        self.kinetics = [prior for prior in known.values() if prior.kind == "kinetic"]
        self.fixed = [name for name in self.inputs if not varies(known[name].distribution)]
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
        steps, works = (np.arange(STEPS) + 0.5) / STEPS, Works(self._simulator.experiment.line)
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
    """Lindblom, Jeppsson and Sin (2020)."""
    yield sampler.simulate(1, {name: sampler.draws.uniform(f"{name} 1") for name in sampler.inputs})


def _kinetics(sampler: _Sampler) -> Iterator[Round]:
    """Cosenza, Mannina and Viviani. A parameter that ceases to be sensitive keeps its range, where they fix it."""
    ranges, thresholds = dict.fromkeys(sampler.fixed, WHOLE), None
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
        if np.isinf(last.best_sum) or glue.stalled(best_sums):
            return
        best = {name: float(values[last.summed_efficiencies.argmax()]) for name, values in last.sets.items()}
        thresholds = glue.thresholds(last.efficiencies, sampler.steering)
        retained = (last.efficiencies >= thresholds[:, None]).all(axis=0)
        for name in sensitive:
            if glue.informative(places[name][retained], *ranges[name]):
                ranges[name] = glue.narrowed(places[name][retained], *ranges[name])


def _joint(sampler: _Sampler) -> Iterator[Round]:
    """Inputs and kinetics together, with the rejection and the weights of ``_inputs``. Rounds hold all sets so far.

    The behavioural sets lie along ridges where one value makes up for another, which narrowed ranges cannot follow.
    """
    sensitive = _sensitive(sensitivities := sampler.screen(1, {}, {}))
    names = sampler.inputs + [prior.name for prior in sampler.kinetics if prior.doubted or prior.name in sensitive]
    proposals, scores = [importance.Proposal.prior(len(names))], np.empty((len(names), 0))
    pooled: Round | None = None
    for number in count(1):
        drawn = proposals[-1].place(np.array([sampler.draws.normal(f"{name} {number}") for name in names]))
        drawn = drawn.round(DIGITS)
        last = sampler.simulate(number, dict(zip(names, ndtr(drawn.clip(-4.5, 4.5)), strict=True)))
        scores = np.hstack([scores, drawn])
        pooled = replace(_pooled(pooled, last), log_corrections=importance.log_corrections(proposals, scores))
        yield replace(pooled, sensitivities=sensitivities)
        if np.isinf(pooled.best_sum) or pooled.effective_size >= ENOUGH * sampler.draws.count:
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
