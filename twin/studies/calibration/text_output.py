"""What a calibration has to say in words."""

from __future__ import annotations

from collections.abc import Iterator

from twin.presentation.numbers import figure
from twin.presentation.text import aligned
from twin.studies.calibration.experiment import Experiment
from twin.studies.calibration.search import FEWEST_EFFECTIVE
from twin.studies.calibration.summary import Summary, TargetSummary

MUCH = 0.1  # of a driver's quarter hours, or of a round's sets
LOW_COVERAGE = 0.5


def refusal(summary: Summary) -> str:
    """Why no set is behavioural."""
    if summary.rounds[summary.kept_round - 1].failed == summary.sets:
        return "No set is behavioural: every simulation diverged. Check the line's flows and volumes, and their units."
    hopeless = [each for each in summary.targets if each.rejected == summary.sets]
    worst = max(summary.targets, key=lambda each: (each.rejected, each.rejected_alone))
    causes = " ".join(_rejection(each, summary.sets) for each in hopeless or [worst])
    if not hopeless:
        others = [f"{each.signal} {each.rejected}" for each in summary.targets if each.rejected and each is not worst]
        causes += f" Those that it accepted fell to the other targets, which rejected: {', '.join(others)}."
    mend = (
        "Check that signal and the plant file. Otherwise widen the priors or the target's range, "
        f"or list it in ignore under [calibration]{'' if hopeless else ', or try more --sets or --rounds'}."
    )
    return f"No set is behavioural. {causes} {mend}"


def _rejection(target: TargetSummary, sets: int) -> str:
    count = f"all {sets}" if target.rejected == sets else f"{target.rejected} of the {sets}"
    reasons = []
    if target.out_of_range:
        errors = f"{figure(target.lowest_mean_error)} to {figure(target.highest_mean_error)} {target.unit}"
        reasons.append(f"the model's mean less the observed one was {errors}, and ±{figure(target.range)} is accepted")
    if target.rejected > target.out_of_range:
        reasons.append(
            f"the best efficiency was {figure(target.best_efficiency)}, and {figure(target.threshold)} is needed"
        )
    return f"{target.signal} ({target.title}) rejected {count} sets: {'; '.join(reasons)}."


def doubts(summary: Summary, experiment: Experiment) -> Iterator[str]:
    if 0 < summary.effective_size < FEWEST_EFFECTIVE:
        yield (
            f"The effective sample size is only {summary.effective_size:.1f}, so the bands are too narrow to trust, "
            "and so is a twin or a what-if that starts from them. "
            "Use more --sets or --rounds, or wider ranges for the targets."
        )
    elif crowded := [each.label for each in summary.values if each.at_an_end and not each.name.startswith("wave")]:
        yield (
            f"The sets crowd at one end of the prior of {', '.join(crowded)}. "
            "The truth may lie beyond it, or these values make up for an error elsewhere in the plant file."
        )
    for target in summary.targets:
        if (fit := target.held_out) and abs(error := fit.mean_error or 0) > target.range:
            amount = f"{figure(abs(error))} {target.unit} too {'high' if error > 0 else 'low'}"
            yield f"On the held-out days the model puts {target.signal} {amount}, beyond ±{figure(target.range)}."
    fits = {each.signal: fit for each in summary.targets if (fit := each.held_out or each.calibration)}
    when = "On the held-out days" if summary.held_out else "In the calibration period"
    if poor := [signal for signal, fit in fits.items() if (fit.efficiency or 0) < 0]:
        yield f"{when} the observations' own mean fits better than the model for {', '.join(poor)}."
    if missed := [signal for signal, fit in fits.items() if fit.coverage < LOW_COVERAGE]:
        yield f"{when} the 90 % band holds less than half of the observations of {', '.join(missed)}."
    if summary.behavioural and not summary.held_out:
        yield "No days were held out, so nothing shows how the sets do on days that they have not seen."
    if (failed := summary.rounds[summary.kept_round - 1].failed) > MUCH * summary.sets:
        yield f"The simulations of {failed} sets diverged, and they were rejected."
    if experiment.unused:
        yield f"Too few observations in the calibration period to use: {', '.join(experiment.unused)}."
    for signal, filled in experiment.record.filled.items():
        if (share := filled / len(experiment.record.slots)) > MUCH:
            yield f"{signal} drives the model, but {100 * share:.0f} % of it is missing or refused, and was filled in."


def headline(summary: Summary) -> str:
    rounds = f" in round {summary.kept_round} of {len(summary.rounds)}" if summary.method == "kinetics" else ""
    rest = f", with {figure(summary.held_out.days)} more held out" if summary.held_out else ""
    return (
        f"Calibrated on {figure(summary.period.days)} days{rest}. {summary.behavioural} of {summary.sets} sets are "
        f"behavioural{rounds}, with an effective sample size of {summary.effective_size:.1f}."
    )


def tables(summary: Summary) -> list[str]:
    """For a terminal."""
    values = [["value", "unit", "prior, 90 %", "median", "posterior, 90 %"]]
    for value in summary.values:
        if (after := value.posterior) and not value.name.startswith("wave"):
            before, band = (f"{figure(each.q05)} to {figure(each.q95)}" for each in (value.prior, after))
            values.append([value.label, "" if value.unit == "1" else value.unit, before, figure(after.q50), band])
    fits = [["target", "days", "mean", "mean error", "RMSE", "prior's", "efficiency", "band", "prior's", "in band"]]
    for target in summary.targets:
        for label, fit in (("calibration", target.calibration), ("held out", target.held_out)):
            if fit:
                numbers = fit.observed_mean, fit.mean_error, fit.rmse, fit.prior_rmse, fit.efficiency
                figures = map(figure, (*numbers, fit.band_width, fit.prior_band_width))
                fits.append([target.signal, label, *figures, f"{100 * fit.coverage:.0f} %"])
    return [*aligned(values), "", *aligned(fits)]
