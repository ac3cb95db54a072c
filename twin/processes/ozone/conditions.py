"""What a contactor's alarms watch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from twin.plant.alarms import Alarms
from twin.plant.ozone import Contactor
from twin.presentation.numbers import chance
from twin.processes.contract import Condition, Report
from twin.processes.ozone.electrodes import Electrodes
from twin.processes.ozone.evidence import Conflict

AGREEMENT_DEADBAND = 0.3


@dataclass(frozen=True)
class Outcome:
    """What a tick found, beyond its estimates."""

    stopped: bool = False
    conflict: Conflict | None = None
    unexplained: str | None = None  # why there is no result, although no input is stale


def conditions(report: Report, outcome: Outcome, electrodes: Electrodes, settings: Alarms) -> Iterator[Condition]:
    """A stopped contactor has no process alarms. Without a result they stay as they are: unknown clears nothing."""
    name = report.process
    for condition in (
        *_targets(report, electrodes.contactor, settings),
        *_residuals(report, electrodes, settings),
        _agreement(name, outcome.conflict),
    ):
        yield (
            Condition.fault(condition.alarm, condition.priority, None, condition.signal)
            if outcome.stopped
            else condition
        )
    message = f"{name}: disinfection cannot be assessed. {outcome.unexplained}"
    yield Condition(f"no_result/{name}", "medium", 1 if outcome.unexplained else -1, message)
    for index, electrode in enumerate(electrodes.contactor.electrodes):
        if electrode.grab_samples:
            doubt = electrodes.memory.doubted.get(index)
            advice = doubt and f"{doubt} The bands are wider until this is settled. Take another sample."
            yield Condition.fault(f"grab_sample_differs/{name}/{electrode.signal}", "medium", advice, electrode.signal)


def _targets(report: Report, contactor: Contactor, settings: Alarms) -> Iterator[Condition]:
    for key, target in contactor.targets.items():
        probability, required = report.mean(f"probability_{key}"), report.mean(f"required_inlet_{key}")
        remedy = f"Even {contactor.max_inlet:g} mg/L at the inlet would not do; lower the flow."
        if required:
            present = report.mean("inlet_residual")
            remedy = f"It needs a true inlet residual of {required:.2f} mg/L, against about {present:.2f} now."
            remedy += " Check the ozone dose and the flow."
        message = (
            f"{report.process}: the probability of {target.log:g} log Cryptosporidium inactivation is "
            f"{chance(probability, target.confidence)}; {100 * target.confidence:g} % is wanted. {remedy}"
        )
        excess = None if probability is None else target.confidence - probability
        deadband = min(settings.probability_deadband, (1 - target.confidence) / 2)  # or it could never clear
        yield Condition(f"low_probability/{report.process}/{key}", "high", excess, message, deadband)


def _residuals(report: Report, electrodes: Electrodes, settings: Alarms) -> Iterator[Condition]:
    for electrode, signal in zip(electrodes.contactor.electrodes, electrodes.inputs, strict=True):
        read = None if signal.problem else signal.latest.value
        for side, limit, sign in (("low", electrode.low, -1), ("high", electrode.high, 1)):
            if limit is not None:
                yield Condition(
                    f"residual_{side}/{report.process}/{signal.name}",
                    "high" if side == "low" else "medium",
                    None if read is None else sign * (read - limit),
                    f"{signal.name} reads {read or 0:.2f} mg/L; its {side} limit is {limit:g}. This rests on one "
                    "electrode's uncorrected reading. Check the ozone dose, then the electrode.",
                    settings.residual_deadband,
                    signal.name,
                )


def _agreement(name: str, conflict: Conflict | None) -> Condition:
    excess, words = (conflict.score - 1, conflict.words) if conflict else (None, "")
    message = f"{name}: {words} A grab sample at each electrode would show which is off."
    return Condition(f"sources_disagree/{name}", "low", excess, message, AGREEMENT_DEADBAND)
