"""The alarm conditions of a contactor. The engine turns them into alarms, with delays and deadbands."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from twin.plant.alarms import Alarms
from twin.presentation.numbers import chance
from twin.processes.contract import Condition, Report
from twin.processes.ozone.electrodes import Electrodes
from twin.processes.ozone.evidence import Conflict
from twin.processes.ozone.names import needed_residual
from twin.processes.ozone.section import Contactor, Target

# Deadband on the disagreement score of two sources, whose alarm is raised at 1. An assumption.
AGREEMENT_DEADBAND = 0.3


@dataclass(frozen=True)
class Outcome:
    """What a tick found, beyond its estimates."""

    stopped: bool = False  # by the flow meter, and the electrodes agree
    suspect: bool = False  # a reading that the result rests on may be false
    credited: Mapping[str, float] = field(default_factory=dict)  # conservative values in place of readings, by signal
    conflict: Conflict | None = None
    unexplained: str | None = None  # why there is no result, although no input is stale


def conditions(report: Report, outcome: Outcome, electrodes: Electrodes, settings: Alarms) -> Iterator[Condition]:
    """All conditions of one tick. A stop clears the process alarms, and a suspect reading keeps them from clearing."""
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
            advice = doubt and f"{doubt} The results are less certain until this is resolved. Take another sample."
            yield Condition.fault(f"grab_sample_differs/{name}/{electrode.signal}", "medium", advice, electrode.signal)


def deadband(target: Target, settings: Alarms) -> float:
    """The deadband of a target's probability. It is narrower at a high confidence, or the alarm could never clear."""
    return min(settings.probability_deadband, (1 - target.confidence) / 2)


def _targets(report: Report, contactor: Contactor, settings: Alarms) -> Iterator[Condition]:
    for key, target in contactor.targets.items():
        probability = report.mean(f"probability_{key}")
        required = report.mean(f"required_inlet_{key}")
        if required:
            remedy = f"{needed_residual(required, report.mean('inlet_residual'))} Check the ozone dose and the flow."
        else:
            remedy = f"Even {contactor.max_inlet:g} mg/L at the inlet would not be enough; lower the flow."
        message = (
            f"{report.process}: the probability of {target.log:g} log Cryptosporidium inactivation is "
            f"{chance(probability, target.confidence)} (alarm below {100 * target.confidence:g} %). {remedy}"
        )
        excess = None if probability is None else target.confidence - probability
        yield Condition(f"low_probability/{report.process}/{key}", "high", excess, message, deadband(target, settings))


def _residuals(
    report: Report, electrodes: Electrodes, credited: Mapping[str, float], settings: Alarms
) -> Iterator[Condition]:
    """The low and high limits of each electrode. A low alarm clears only once the credited residual has recovered."""
    for electrode, signal in zip(electrodes.contactor.electrodes, electrodes.inputs, strict=True):
        reading = None if signal.problem else signal.latest.value
        for side, limit, sign in (("low", electrode.low, -1), ("high", electrode.high, 1)):
            if limit is None:
                continue
            still_low = side == "low" and credited.get(signal.name, math.inf) < limit + settings.residual_deadband
            yield Condition(
                f"residual_{side}/{report.process}/{signal.name}",
                "high" if side == "low" else "medium",
                None if reading is None else sign * (reading - limit),
                f"{signal.name} reads {reading or 0:.2f} mg/L; its {side} limit is {limit:g}. This is one "
                "electrode's uncorrected reading. Check the ozone dose, then the electrode.",
                settings.residual_deadband,
                signal.name,
            ).held(still_low)


def _agreement(name: str, conflict: Conflict | None) -> Condition:
    excess = conflict.score - 1 if conflict else None
    description = conflict.description if conflict else ""
    message = f"{name}: {description} Take a grab sample at each electrode to find out which is wrong."
    return Condition(f"sources_disagree/{name}", "low", excess, message, AGREEMENT_DEADBAND)
