"""The quantities that a contactor publishes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.processes.contract import Report
from twin.processes.ozone import credit
from twin.processes.ozone.assessment import FACTORS, Members
from twin.processes.ozone.evidence import Conflict, Ensemble
from twin.processes.ozone.section import Contactor

CHANGING = 0.2  # relative range of flow or residual within the last residence time


def _sources(contactor: Contactor) -> list[str]:
    pair = len({contactor.position(electrode) for electrode in contactor.electrodes}) > 1
    present = {"electrodes": pair, "batch": contactor.batch, "lab": contactor.laboratory}
    return [name for name, there in present.items() if there]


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
    silent = {"electrodes": missing or "There is too little ozone to measure its decay.", "lab": missing}
    silent["batch"] = "The batch reactor has shown no decay curve lately."
    if ensemble.contradictory:
        silent["electrodes"] = "No decay constant explains what the electrodes read."
    for source in _sources(ensemble.evidence.contactor):
        if source in ensemble.sources:
            report.give(f"k_o3_{source}", ensemble.sources[source], electrode_doubt * (source == "electrodes"))
        else:
            report.withhold(silent[source], f"k_o3_{source}")


def give_disinfection(
    report: Report,
    ensemble: Ensemble,
    members: Members,
    residuals: Mapping[int, float],
    conflict: Conflict | None,
    doubt: str,
) -> None:
    """The verdict rests on ``members``, which are the ensemble's own unless a safer assessment takes their place."""
    evidence = ensemble.evidence
    if ensemble.sources:
        disagreement = conflict.words if conflict and conflict.score > 1 else ""
        report.give("k_o3", ensemble.decay, f"{doubt} {disagreement}".strip())
    else:
        report.withhold("No source for the decay constant is available.", "k_o3")
    for index, read in residuals.items():
        report.give(f"offset_{evidence.contactor.electrodes[index].signal}", ensemble.error(index, read))

    if conflict and conflict.score > 1 and conflict.apart:
        doubt = f"{doubt} {conflict.words}".strip()
    recent = [series for series in (evidence.levels, evidence.flows) if series is not None]
    if any(np.ptp(series) > max(CHANGING * series.max(), 0.05) for series in recent):
        doubt = f"{doubt} Flow or residual has just changed; the band spans the old and the new.".strip()
    report.give("log_inactivation", members.log_inactivation, doubt)
    report.give("active_fraction", members.active, doubt)
    report.give("inlet_residual", members.inlet, doubt)
    most = evidence.contactor.max_inlet
    for name, target in evidence.contactor.targets.items():
        report.give(f"probability_{name}", members.probability(target.log), doubt)
        if (required := members.required_inlet(target.log, target.confidence, most)) is None:
            report.withhold(f"Even the plant's maximum of {most:g} mg/L falls short.", f"required_inlet_{name}")
        else:
            report.give(f"required_inlet_{name}", required, doubt)
