"""Runs a calibration and writes its files: the ensemble, the summary and the report."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from connectors.files.json_documents import to_json, write_document
from connectors.files.writing import replacing
from twin.plant.schema import Plant
from twin.processes.sludge.section.calibration import calibration_settings
from twin.studies.calibration import posterior, text_output
from twin.studies.calibration.batches import Simulator
from twin.studies.calibration.report import render
from twin.studies.calibration.search import search
from twin.studies.calibration.summary import Summary, summarise

ENSEMBLE = "ensemble.json"
REPORT = "report.html"
SUMMARY = "summary.json"
RESUME = "resume.jsonl"


def write_calibration(plant: Plant, name: str, simulator: Simulator, out: Path) -> Summary:
    """Calibrates the line ``name`` and writes the results to the folder ``out``.

    If no set is behavioural, any earlier ensemble is kept. So are the saved simulations, which a new attempt with
    wider accepted errors can reuse.
    """
    experiment = simulator.experiment
    found = search(simulator, calibration_settings(plant), plant.seed)
    ensemble = posterior.ensemble_of(found, name, experiment.line.biology)
    bands = posterior.bands(simulator, found, ensemble, plant.seed) if ensemble else []
    summary = summarise(plant, name, experiment, found, ensemble, bands)
    refusal = None if ensemble else text_output.refusal(summary)
    summary = replace(summary, refusal=refusal, doubts=tuple(text_output.doubts(summary, experiment)))
    with replacing(out) as folder:
        write_document(folder / SUMMARY, summary)
        (folder / REPORT).write_text(render(summary, experiment, found.priors, ensemble, bands), encoding="utf-8")
        if ensemble:
            origin = {"plant": plant.name, "method": summary.method, "period": summary.period}
            (folder / ENSEMBLE).write_text(to_json(ensemble.document() | origin) + "\n", encoding="utf-8")
    if ensemble:
        simulator.saved.path.unlink(missing_ok=True)
    return summary
