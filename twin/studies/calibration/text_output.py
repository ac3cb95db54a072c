"""The results of a calibration in words: the headline, the tables, the warnings and the reason for a failure."""

from __future__ import annotations

from collections.abc import Iterator

from twin.presentation.numbers import figure
from twin.presentation.text import aligned
from twin.studies.calibration.experiment import Experiment
from twin.studies.calibration.search import MIN_EFFECTIVE_SIZE
from twin.studies.calibration.summary import Summary, TargetSummary

# The limits at which a warning is given. All are assumptions.
MAX_DIVERGED_FRACTION = 0.1  # of the sets
MAX_FILLED_FRACTION = 0.1  # of an input signal's quarter hours
MIN_COVERAGE = 0.5  # fraction of the observations inside the 90 % band


def refusal(summary: Summary) -> str:
    """Why no set is behavioural."""
    if summary.rounds[summary.kept_round - 1].failed == summary.sets:
        return "No set is behavioural: every simulation diverged. Check the line's flows and volumes, and their units."
    rejecting_all = [each for each in summary.targets if each.rejected == summary.sets]
    worst = max(summary.targets, key=lambda each: (each.rejected, each.rejected_alone))
    causes = " ".join(_rejection(each, summary.sets) for each in rejecting_all or [worst])
    advice = (
        "Check that signal and the plant file. Otherwise widen the priors or the target's range, "
        "or list the signal in ignore under [calibration]"
    )
    if not rejecting_all:
        others = [f"{each.signal} {each.rejected}" for each in summary.targets if each.rejected and each is not worst]
        causes += f" The remaining sets failed other targets, which rejected this many each: {', '.join(others)}."
        advice += ", or try more --sets or --rounds"
    return f"No set is behavioural. {causes} {advice}."


def _rejection(target: TargetSummary, sets: int) -> str:
    count = f"all {sets}" if target.rejected == sets else f"{target.rejected} of the {sets}"
    reasons = []
    if target.out_of_range:
        errors = f"{figure(target.lowest_mean_error)} to {figure(target.highest_mean_error)} {target.unit}"
        reasons.append(f"the mean error (model minus observed) was {errors}, and ±{figure(target.range)} is accepted")
    if target.rejected > target.out_of_range:
        reasons.append(
            f"the best efficiency was {figure(target.best_efficiency)}, and {figure(target.threshold)} is needed"
        )
    return f"{target.signal} ({target.title}) rejected {count} sets: {'; '.join(reasons)}."


def doubts(summary: Summary, experiment: Experiment) -> Iterator[str]:
    """Warnings about the ensemble, about its fit and about the data."""
    at_an_end = [each.label for each in summary.values if each.at_an_end and not each.name.startswith("wave")]
    if 0 < summary.effective_size < MIN_EFFECTIVE_SIZE:
        yield (
            f"The effective sample size is only {summary.effective_size:.1f}, so the uncertainty bands are too narrow, "
            "here and in any twin or what-if that starts from this ensemble. "
            "Use more --sets or --rounds, or wider ranges for the targets."
        )
    elif at_an_end:
        yield (
            f"The calibrated values of {', '.join(at_an_end)} are concentrated at one end of the prior. "
            "The true value may lie outside the prior, or these values compensate for an error in the plant file."
        )
    yield from _fit_warnings(summary)
    diverged = summary.rounds[summary.kept_round - 1].failed
    if diverged > MAX_DIVERGED_FRACTION * summary.sets:
        yield f"The simulations of {diverged} sets diverged, and they were rejected."
    if experiment.unused:
        yield f"Not used, because of too few observations in the calibration period: {', '.join(experiment.unused)}."
    for signal, filled in experiment.record.filled.items():
        fraction = filled / len(experiment.record.slots)
        if fraction > MAX_FILLED_FRACTION:
            yield f"{100 * fraction:.0f} % of the model input {signal} was missing or invalid, and was filled in."


def _fit_warnings(summary: Summary) -> Iterator[str]:
    fits = {}
    for target in summary.targets:
        if fit := target.held_out or target.calibration:
            fits[target.signal] = fit
        error = (target.held_out.mean_error or 0) if target.held_out else 0
        if abs(error) > target.range:
            amount = f"{figure(abs(error))} {target.unit} too {'high' if error > 0 else 'low'}"
            yield f"On the held-out days the model's {target.signal} is {amount}; ±{figure(target.range)} is accepted."
    when = "On the held-out days" if summary.held_out else "In the calibration period"
    if poor := [signal for signal, fit in fits.items() if (fit.efficiency or 0) < 0]:
        yield f"{when} the model fits {', '.join(poor)} worse than the observed mean does (efficiency below 0)."
    if missed := [signal for signal, fit in fits.items() if fit.coverage < MIN_COVERAGE]:
        yield f"{when} the 90 % band contains less than half of the observations of {', '.join(missed)}."
    if summary.behavioural and not summary.held_out:
        yield "No days were held out, so the calibration has not been validated on independent data."


def headline(summary: Summary) -> str:
    rounds = f" in round {summary.kept_round} of {len(summary.rounds)}" if summary.method == "kinetics" else ""
    rest = f", with {figure(summary.held_out.days)} more held out" if summary.held_out else ""
    return (
        f"Calibrated on {figure(summary.period.days)} days{rest}. {summary.behavioural} of {summary.sets} sets are "
        f"behavioural{rounds}, with an effective sample size of {summary.effective_size:.1f}."
    )


def tables(summary: Summary) -> list[str]:
    """The lines of two tables for a terminal: the calibrated values, and the fit to each target."""
    values = [["value", "unit", "prior, 90 %", "median", "posterior, 90 %"]]
    for value in summary.values:
        after = value.posterior
        if after and not value.name.startswith("wave"):
            before, band = (f"{figure(each.q05)} to {figure(each.q95)}" for each in (value.prior, after))
            values.append([value.label, "" if value.unit == "1" else value.unit, before, figure(after.q50), band])
    fits = [["target", "period", "mean", "mean error", "RMSE", "prior RMSE", "NSE", "band", "prior band", "in band"]]
    for target in summary.targets:
        for label, fit in (("calibration", target.calibration), ("held out", target.held_out)):
            if fit:
                numbers = fit.observed_mean, fit.mean_error, fit.rmse, fit.prior_rmse, fit.efficiency
                figures = map(figure, (*numbers, fit.band_width, fit.prior_band_width))
                fits.append([target.signal, label, *figures, f"{100 * fit.coverage:.0f} %"])
    return [*aligned(values), "", *aligned(fits)]
