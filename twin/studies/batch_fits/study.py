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
from twin.studies.batch_fits.findings import Tank, Verdict, diagnose_residuals, steady_tank, unidentifiable
from twin.studies.batch_fits.fitting import Result, UndeterminedError, estimate, regress
from twin.studies.batch_fits.kinetics import Kinetics


@dataclass(frozen=True)
class Design:
    """A continuous stirred tank to predict: its dilution rate and, if known, the maximum growth rate, both in 1/h."""

    dilution: float
    growth: float | None


@dataclass(frozen=True)
class Study:
    """Everything that is reported about one experiment. The first of the ``results`` is the main one."""

    experiment: Experiment
    kinetics: Kinetics
    fit: Regression
    results: list[Result]
    refusals: dict[str, str]  # the reason for each method that gave no result
    verdict: Verdict
    design: Design | None
    tau: float | None  # the prior median of the bias's correlation time (h), if the user gave one

    def unit(self, parameter: str) -> str:
        units = {"r_max": f"{self.experiment.unit}/h", "k": "1/h", "alpha": "", "tau": "h"}
        return units.get(parameter, self.experiment.unit)

    def tank(self, result: Result) -> Tank | None:
        if self.design is None:
            return None
        return steady_tank(self.kinetics.law, result, self.design.dilution, self.design.growth)

    @property
    def doubts(self) -> list[str]:
        """Warnings about the result and about the assumptions behind it."""
        main = self.results[0]
        warnings = []
        for name in unidentifiable(main):
            limit = f"{np.quantile(main.draws[name], 0.95):.2g} {self.unit(name)}"
            advice = " Measure more often where the curve bends, until it levels off." if name == "k_s" else ""
            warnings.append(f"{name} is unidentifiable: the readings say only that it is below about {limit}.{advice}")
        if self.verdict.outlier is not None:
            warnings.append(_outlier_warning(self.experiment, self.verdict.outlier))
        if failed := [result.method for result in self.results if not result.reliable]:
            warnings.append(f"These methods are unreliable, as the residuals never became white: {', '.join(failed)}.")
        if self.kinetics.law is Law.RESPIRATION and self.kinetics.respirometer == Respirometer():
            warnings.append(
                "r_max and k_s are those of the ammonium oxidisers, and assume a published sludge's rates for the "
                "other bacteria. Give your own with --set."
            )
        if self.design and self.design.growth is None:
            warnings.append(
                "The stirred tank uses r_max as the growth rate, which is right only for 1 mg/L of biomass at a yield "
                "of 1. Otherwise give --growth-rate."
            )
        return warnings


def run_study(
    experiment: Experiment,
    kinetics: Kinetics,
    methods: Sequence[str],
    design: Design | None,
    tau: float | None,
    seed: int,
) -> Study:
    """Fit the experiment with each of the error ``methods``. A method that fails is an error only if all of them do.

    ``tau`` is the prior median of the bias's correlation time (h), if the user knows it.
    """
    place = f"{experiment.path}, {experiment.column}"
    if kinetics.law is Law.RESPIRATION and experiment.unit != "mg/L":
        raise InputError(f"{place}: respirometry needs oxygen in mg/L, not {experiment.unit}. Convert the column.")
    try:
        fit = regress(kinetics, experiment.times, experiment.values)
    except UndeterminedError as error:
        raise _input_error(experiment, error) from None
    results = []
    refusals = {}
    for method in methods:
        try:
            results.append(estimate(kinetics, fit, method, seed, tau))
        except UndeterminedError as error:
            if len(methods) == 1:
                raise _input_error(experiment, error) from None
            refusals[method] = str(error)
        except NotConvergedError as error:
            refusals[method] = f"the fit did not converge: {error}"
    if not results:
        advice = "The readings may not determine every parameter: try a simpler model, or compare with --errors all"
        raise ServiceError(f"{place}: {refusals[methods[0]]}. {advice}.")
    return Study(experiment, kinetics, fit, results, refusals, diagnose_residuals(fit, results), design, tau)


def _input_error(experiment: Experiment, error: UndeterminedError) -> InputError:
    suspect = "" if error.outlier is None else f" {_outlier_warning(experiment, error.outlier)}"
    return InputError(f"{experiment.path}, {experiment.column}: {error}.{suspect}")


def _outlier_warning(experiment: Experiment, index: int) -> str:
    reading = f"{experiment.values[index]:g} {experiment.unit} on line {experiment.lines[index]}"
    return f"The reading of {reading} lies far from the curve and distorts the fit: check it first."
