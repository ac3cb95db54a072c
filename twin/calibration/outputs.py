"""A calibration from its simulator to its files."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from pathlib import Path

from connectors.export import replacing
from twin.calibration import posterior, wording
from twin.calibration.batches import Simulator
from twin.calibration.report import render
from twin.calibration.search import search
from twin.calibration.summary import Summary, summarise
from twin.plant.schema import Plant

ENSEMBLE, REPORT, SUMMARY, RESUME = "ensemble.json", "report.html", "summary.json", "resume.jsonl"


def write_calibration(plant: Plant, name: str, simulator: Simulator, out: Path) -> Summary:
    """If no set is behavioural, an earlier ensemble stays, and so do the simulations, for a try with other ranges."""
    experiment = simulator.experiment
    found = search(simulator, plant.calibration, plant.seed)
    ensemble = posterior.ensemble_of(found, name, experiment.line.biology)
    bands = posterior.bands(simulator, found, ensemble, plant.seed) if ensemble else []
    summary = summarise(plant, name, experiment, found, ensemble, bands)
    refusal = None if ensemble else wording.refusal(summary)
    summary = replace(summary, refusal=refusal, warnings=tuple(wording.warnings(summary, experiment)))
    with replacing(out) as folder:
        (folder / SUMMARY).write_text(json.dumps(asdict(summary), indent=2) + "\n", encoding="utf-8")
        (folder / REPORT).write_text(render(summary, experiment, found.priors, ensemble, bands), encoding="utf-8")
        if ensemble:
            origin = {"plant": plant.name, "method": summary.method, "period": asdict(summary.period)}
            (folder / ENSEMBLE).write_text(json.dumps(ensemble.document() | origin) + "\n", encoding="utf-8")
    if ensemble:
        simulator.saved.path.unlink(missing_ok=True)
    return summary
