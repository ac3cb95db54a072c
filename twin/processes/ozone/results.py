"""The quantities that a contactor publishes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.processes.contract import Report
from twin.processes.ozone import credit
from twin.processes.ozone.assessment import FACTORS, Members
from twin.processes.ozone.evidence import Conflict, Ensemble
from twin.processes.ozone.section import Contactor

# Relative range of the recent flow or residual above which the results are marked as degraded. An assumption.
UNSTEADY_RANGE = 0.2


def _sources(contactor: Contactor) -> list[str]:
    """The measured sources of the decay constant that this contactor has."""
    positions = {contactor.position(electrode) for electrode in contactor.electrodes}
    present = {"electrodes": len(positions) > 1, "batch": contactor.batch, "lab": contactor.laboratory}
    return [name for name, is_present in present.items() if is_present]


def units(contactor: Contactor) -> dict[str, str]:
    return {
        **{f"probability_{name}": "1" for name in contactor.targets},
        "log_inactivation": "log",
        "active_fraction": "1",
        "inlet_residual": "mg/L",
        **{f"required_inlet_{name}": "mg/L" for name in contactor.targets},
        "k_o3": "1/h",
        **{f"k_o3_{source}": "1/h" for source in _sources(contactor)},
        **{f"offset_{electrode.signal}": "mg/L" for electrode in contactor.electrodes},
        **({f"alpha_{contactor.batch.signal}": "1"} if contactor.batch else {}),
        **credit.CURRENT,
        **credit.DAILY,
        **{f"share_{factor}": "1" for factor in FACTORS},
    }


def give_sources(report: Report, ensemble: Ensemble, missing: str, electrode_doubt: str) -> None:
    """Publish each source's own decay constant, or why it has none. ``missing`` describes the failed signals."""
    reasons = {
        "electrodes": missing or "There is too little ozone to measure its decay.",
        "batch": "The batch reactor has shown no decay curve lately.",
        "lab": missing,
    }
    if ensemble.contradictory:
        reasons["electrodes"] = "No decay constant explains what the electrodes read."
    for source in _sources(ensemble.evidence.contactor):
        if source in ensemble.sources:
            doubt = electrode_doubt if source == "electrodes" else ""
            report.give(f"k_o3_{source}", ensemble.sources[source], doubt)
        else:
            report.withhold(reasons[source], f"k_o3_{source}")


def give_disinfection(
    report: Report,
    ensemble: Ensemble,
    members: Members,
    residuals: Mapping[int, float],
    conflict: Conflict | None,
    doubt: str,
) -> None:
    """Publish k and the offsets from ``ensemble``, and the inactivation from ``members``, which may be conservative."""
    evidence = ensemble.evidence
    if ensemble.sources:
        disagreement = conflict.description if conflict and conflict.score > 1 else ""
        report.give("k_o3", ensemble.decay, f"{doubt} {disagreement}".strip())
    else:
        report.withhold("No source for the decay constant is available.", "k_o3")
    for index, read in residuals.items():
        report.give(f"offset_{evidence.contactor.electrodes[index].signal}", ensemble.error(index, read))

    if conflict and conflict.score > 1 and conflict.apart:
        doubt = f"{doubt} {conflict.description}".strip()
    recent = [series for series in (evidence.residuals, evidence.flows) if series is not None]
    if any(np.ptp(series) > max(UNSTEADY_RANGE * series.max(), 0.05) for series in recent):
        doubt = f"{doubt} Flow or residual has just changed; the range covers both the old and the new.".strip()
    report.give("log_inactivation", members.log_inactivation, doubt)
    report.give("active_fraction", members.active, doubt)
    report.give("inlet_residual", members.inlet, doubt)
    highest = evidence.contactor.max_inlet
    for name, target in evidence.contactor.targets.items():
        report.give(f"probability_{name}", members.probability(target.log), doubt)
        if (required := members.required_inlet(target.log, target.confidence, highest)) is None:
            report.withhold(f"Even the plant's maximum of {highest:g} mg/L falls short.", f"required_inlet_{name}")
        else:
            report.give(f"required_inlet_{name}", required, doubt)
