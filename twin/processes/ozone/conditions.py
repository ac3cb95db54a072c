"""What a contactor's alarms watch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from twin.plant.alarms import Alarms
from twin.presentation.numbers import chance
from twin.processes.contract import Condition, Report
from twin.processes.ozone.electrodes import Electrodes
from twin.processes.ozone.evidence import Conflict
from twin.processes.ozone.section import Contactor, Target

AGREEMENT_DEADBAND = 0.3


@dataclass(frozen=True)
class Outcome:
    """What a tick found, beyond its estimates."""

    stopped: bool = False  # by the flow meter, and the electrodes agree
    suspect: bool = False  # a reading that the result rests on may be false
    credited: Mapping[str, float] = field(default_factory=dict)  # safer values in place of readings, by signal
    conflict: Conflict | None = None
    unexplained: str | None = None  # why there is no result, although no input is stale


def conditions(report: Report, outcome: Outcome, electrodes: Electrodes, settings: Alarms) -> Iterator[Condition]:
    """A stopped contactor has no process alarms. Without a result they stay as they are: unknown clears nothing."""
    name = report.process
    for condition in (
        *_targets(report, electrodes.contactor, settings),
        *_residuals(report, electrodes, outcome.credited, settings),
        _agreement(name, outcome.conflict),
    ):
        if outcome.stopped:
            yield Condition.fault(condition.alarm, condition.priority, None, condition.signal)
        else:
            yield condition.held(outcome.suspect)
    message = f"{name}: disinfection cannot be assessed. {outcome.unexplained}"
    yield Condition(f"no_result/{name}", "medium", 1 if outcome.unexplained else -1, message)
    for index, electrode in enumerate(electrodes.contactor.electrodes):
        if electrode.grab_samples:
            doubt = electrodes.memory.doubted.get(index)
            advice = doubt and f"{doubt} The bands are wider until this is settled. Take another sample."
            yield Condition.fault(f"grab_sample_differs/{name}/{electrode.signal}", "medium", advice, electrode.signal)


def deadband(target: Target, settings: Alarms) -> float:
    """It is narrower for a high confidence, or the alarm could never clear."""
    return min(settings.probability_deadband, (1 - target.confidence) / 2)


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
        yield Condition(f"low_probability/{report.process}/{key}", "high", excess, message, deadband(target, settings))


def _residuals(
    report: Report, electrodes: Electrodes, credited: Mapping[str, float], settings: Alarms
) -> Iterator[Condition]:
    for electrode, signal in zip(electrodes.contactor.electrodes, electrodes.inputs, strict=True):
        read = None if signal.problem else signal.latest.value
        for side, limit, sign in (("low", electrode.low, -1), ("high", electrode.high, 1)):
            if limit is not None:
                uncredited = side == "low" and credited.get(signal.name, math.inf) < limit + settings.residual_deadband
                yield Condition(
                    f"residual_{side}/{report.process}/{signal.name}",
                    "high" if side == "low" else "medium",
                    None if read is None else sign * (read - limit),
                    f"{signal.name} reads {read or 0:.2f} mg/L; its {side} limit is {limit:g}. This rests on one "
                    "electrode's uncorrected reading. Check the ozone dose, then the electrode.",
                    settings.residual_deadband,
                    signal.name,
                ).held(uncredited)


def _agreement(name: str, conflict: Conflict | None) -> Condition:
    excess, words = (conflict.score - 1, conflict.words) if conflict else (None, "")
    message = f"{name}: {words} A grab sample at each electrode would show which is off."
    return Condition(f"sources_disagree/{name}", "low", excess, message, AGREEMENT_DEADBAND)
