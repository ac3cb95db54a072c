"""Writes the files of a risk study: the summary, the figure and the table of yearly results."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from connectors.files.json_documents import write_document
from connectors.files.writing import spreadsheet_safe
from twin.studies.risk.figure import draw
from twin.studies.risk.outcomes import Outcomes
from twin.studies.risk.summary import Summary
from twin.studies.risk.text_output import heading

SURFACE = "surface.png"
TABLE = "years.csv"
SUMMARY = "summary.json"


def write(outcomes: Outcomes, summary: Summary, folder: Path) -> None:
    write_document(folder / SUMMARY, summary)
    draw(outcomes, heading(summary), folder / SURFACE)
    with (folder / TABLE).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["limit", "figure", "alternative", "set", *outcomes.years])
        for criterion, figures in zip(outcomes.criteria, outcomes.figures, strict=True):
            titles = criterion.figure, None if criterion.limit is None else "Holds", criterion.beside
            for figure, case, row in np.ndindex(figures.shape[:3]):
                if title := titles[figure]:
                    about = map(spreadsheet_safe, (criterion.name, title, outcomes.alternatives[case]))
                    writer.writerow([*about, row + 1, *(f"{value:.6g}" for value in figures[figure, case, row])])
