"""The overview's answers: is disinfection met, and will each permit hold?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from connectors.records import Estimate
from twin.plant.schema import Plant
from twin.presentation.numbers import chance, format_duration
from twin.processes.ozone.section import Target
from twin.processes.permits.messages import terms
from twin.processes.permits.section import Permit
from twin.processes.sewer.section import OverflowTank
from twin.service.predictor import Snapshot

Verdict = Literal["yes", "at_risk", "no", "unknown"]
SLIGHT = 0.1  # a probability of a spill that is not worth a second look
WAITING = "The twin has no result yet."


@dataclass(frozen=True)
class Answer:
    """``doubt`` says why the result is degraded. ``series`` is the history of the probability."""

    process: str
    question: str
    verdict: Verdict
    headline: str
    detail: str
    doubt: str = ""
    series: str = ""
    wanted: float | None = None


def _disinfection(process: str, key: str, target: Target, found: Mapping[str, Estimate]) -> Answer:
    question, estimate = "Is disinfection met?", found.get(f"probability_{key}")
    chart = f"estimate/{process}/probability_{key}", target.confidence
    if estimate is None or estimate.mean is None:
        return Answer(process, question, "unknown", "Unknown", estimate.reason if estimate else WAITING, "", *chart)
    detail = (
        f"The probability of {target.log:g} log Cryptosporidium inactivation is "
        f"{chance(estimate.mean, target.confidence)}; {100 * target.confidence:g} % is wanted."
    )
    doubt = estimate.reason * (estimate.status == "degraded")
    if estimate.mean >= target.confidence:
        return Answer(process, question, "yes", "Yes, with a doubt" if doubt else "Yes", detail, doubt, *chart)
    required, present = found[f"required_inlet_{key}"].mean, found["inlet_residual"].mean
    if required and present is not None:
        detail += f" It needs {required:.2f} mg/L of ozone at the inlet, against about {present:.2f} now."
    if estimate.mean < 0.5:
        return Answer(process, question, "no", "Probably not", detail, doubt, *chart)
    return Answer(process, question, "at_risk", "Not assured", detail, doubt, *chart)


def _permit(process: str, key: str, permit: Permit, found: Mapping[str, Estimate], exceeded: bool) -> Answer:
    question, estimate = f"Will the {key} permit hold?", found.get(f"probability_{key}")
    chart = f"estimate/{process}/probability_{key}", permit.confidence
    doubt = estimate.reason if estimate and estimate.status != "ok" else ""
    if exceeded:
        detail = f"The record breaks {terms(permit)}. Confirm it with a sample."
        return Answer(process, question, "no", "No, it is exceeded", detail, doubt, *chart)
    if estimate is None or estimate.mean is None:
        return Answer(process, question, "unknown", "Unknown", doubt or WAITING, "", *chart)
    detail = (
        f"The probability of keeping {terms(permit)} is {chance(estimate.mean, permit.confidence)}; "
        f"{100 * permit.confidence:g} % is wanted."
    )
    if estimate.mean >= permit.confidence:
        return Answer(process, question, "yes", "Yes, with a doubt" if doubt else "Yes", detail, doubt, *chart)
    if (hours := found[f"first_exceedance_{key}"].q50) is not None:
        detail += (
            f" If it is exceeded, then {f'in about {format_duration(3_600 * hours)}' if hours >= 0.25 else 'now'}."
        )
    return Answer(
        process, question, "at_risk", "Probably not" if estimate.mean < 0.5 else "At risk", detail, doubt, *chart
    )


def _spill(process: str, tank: OverflowTank, found: Mapping[str, Estimate]) -> Answer:
    question, estimate = "Will the overflow tank hold?", found.get("spill_probability")
    chart = f"estimate/{process}/spill_probability", tank.alarm_above
    if estimate is None or estimate.mean is None:
        return Answer(process, question, "unknown", "Unknown", estimate.reason if estimate else WAITING, "", *chart)
    detail = f"The probability of a spill within {format_duration(tank.horizon)} is {chance(estimate.mean)}."
    doubt = estimate.reason.removesuffix(f"Within {format_duration(tank.horizon)}.").strip()
    if estimate.mean < min(SLIGHT, tank.alarm_above):
        return Answer(process, question, "yes", "Yes, with a doubt" if doubt else "Yes", detail, doubt, *chart)
    if (hours := found["first_spill"].q50) is not None:
        detail += f" If it spills, then {f'in about {format_duration(3_600 * hours)}' if hours >= 0.25 else 'now'}."
    headline = "Probably not" if estimate.mean > 0.5 else "At risk"
    return Answer(process, question, "at_risk", headline, detail, doubt, *chart)


def _inflow(process: str, found: Mapping[str, Estimate]) -> Answer:
    question, peak = "How much water is coming?", found.get("peak_inflow")
    if peak is None or peak.q50 is None:
        return Answer(process, question, "unknown", "Unknown", peak.reason if peak else WAITING)
    detail = f"That is the peak of the next 24 h. Its 90 % band is {peak.q05:,.0f} to {peak.q95:,.0f} {peak.unit}."
    return Answer(process, question, "yes", f"About {peak.q50:,.0f} {peak.unit}", detail, peak.reason)


def answers(plant: Plant, snapshot: Snapshot) -> Iterator[Answer]:
    standing = {alarm.alarm for alarm in snapshot.alarms}
    for process in plant.processes:
        found = {estimate.quantity: estimate for estimate in snapshot.estimates if estimate.process == process}
        if sewer := plant.sewer.get(process):
            yield _spill(process, sewer.tank, found) if sewer.tank else _inflow(process, found)
        elif contactor := plant.ozone.get(process):
            yield from (_disinfection(process, key, target, found) for key, target in contactor.targets.items())
            if not contactor.targets:
                yield Answer(process, "Is disinfection met?", "unknown", "No target", "The plant file sets none.")
        elif not (permits := plant.sludge[process].permits):
            yield Answer(process, "Will the permit hold?", "unknown", "No permit", "The plant file describes none.")
        else:
            for key, permit in permits.items():
                yield _permit(process, key, permit, found, f"permit_exceeded/{process}/{key}" in standing)
