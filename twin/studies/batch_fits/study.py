"""An experiment fitted by one or more methods, with everything that is reported about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from connectors.errors import InputError, ServiceError
from twin.inference.least_squares import Regression
from twin.inference.mcmc import NotConvergedError
from twin.models.batch import Law, Respirometer
from twin.studies.batch_fits.experiment import Experiment
from twin.studies.batch_fits.findings import Tank, Verdict, judge, steady_tank, undetermined
from twin.studies.batch_fits.fitting import Result, UndeterminedError, estimate, regress
from twin.studies.batch_fits.kinetics import Kinetics


@dataclass(frozen=True)
class Design:
    """A stirred tank's dilution rate, and the culture's highest growth rate if it is known; both in 1/h."""

    dilution: float
    growth: float | None


@dataclass(frozen=True)
class Study:
    """``refusals`` holds the reason for each method that gave no result; ``tau`` is its prior median, if given."""

    experiment: Experiment
    kinetics: Kinetics
    fit: Regression
    results: list[Result]
    refusals: dict[str, str]
    verdict: Verdict
    design: Design | None
    tau: float | None

    def unit(self, parameter: str) -> str:
        own = {"r_max": f"{self.experiment.unit}/h", "k": "1/h", "alpha": "", "tau": "h"}
        return own.get(parameter, self.experiment.unit)

    def tank(self, result: Result) -> Tank | None:
        if self.design is None:
            return None
        return steady_tank(self.kinetics.law, result, self.design.dilution, self.design.growth)

    @property
    def doubts(self) -> list[str]:
        lead, found = self.results[0], []
        for name in undetermined(lead):
            limit = f"{np.quantile(lead.draws[name], 0.95):.2g} {self.unit(name)}"
            mend = " Measure more often where the curve bends, until it levels off." if name == "k_s" else ""
            found.append(f"{name} is unidentifiable: the readings say only that it is below about {limit}.{mend}")
        if (stray := self.verdict.stray) is not None:
            found.append(_stray_doubt(self.experiment, stray))
        if failed := [result.method for result in self.results if not result.reliable]:
            found.append(f"Unreliable, because the residuals never became white: {', '.join(failed)}.")
        if self.kinetics.law is Law.RESPIRATION and self.kinetics.respirometer == Respirometer():
            assumed = (
                "r_max and k_s are the ammonium oxidisers', given a published sludge's rates for the other bacteria."
            )
            found.append(f"{assumed} Give your own with --set.")
        if self.design and self.design.growth is None:
            assumed = "The tank takes r_max as the growth rate, which holds only for 1 mg/L of biomass at a yield of 1."
            found.append(f"{assumed} Otherwise give --growth-rate.")
        return found


def run_study(
    experiment: Experiment,
    kinetics: Kinetics,
    methods: Sequence[str],
    design: Design | None,
    tau: float | None,
    seed: int,
) -> Study:
    place = f"{experiment.path}, {experiment.column}"
    if kinetics.law is Law.RESPIRATION and experiment.unit != "mg/L":
        raise InputError(f"{place}: respirometry needs oxygen in mg/L, not {experiment.unit}. Convert the column.")
    try:
        fit = regress(kinetics, experiment.times, experiment.values)
    except UndeterminedError as error:
        raise _refusal(experiment, error) from None
    results, refusals = [], {}
    for method in methods:
        try:
            results.append(estimate(kinetics, fit, method, seed, tau))
        except UndeterminedError as error:
            if len(methods) == 1:
                raise _refusal(experiment, error) from None
            refusals[method] = str(error)
        except NotConvergedError as error:
            refusals[method] = f"the fit did not converge: {error}"
    if not results:
        mend = "The readings may leave a parameter open: try a simpler model, or compare with --errors all"
        raise ServiceError(f"{place}: {refusals[methods[0]]}. {mend}.")
    return Study(experiment, kinetics, fit, results, refusals, judge(fit, results), design, tau)


def _refusal(experiment: Experiment, error: UndeterminedError) -> InputError:
    suspect = "" if error.stray is None else f" {_stray_doubt(experiment, error.stray)}"
    return InputError(f"{experiment.path}, {experiment.column}: {error}.{suspect}")


def _stray_doubt(experiment: Experiment, index: int) -> str:
    reading = f"{experiment.values[index]:g} {experiment.unit} on line {experiment.lines[index]}"
    return f"The reading of {reading} lies far from the curve and distorts the fit: check it first."
