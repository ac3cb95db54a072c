"""The result of ``twin fit``, as text and as JSON."""

from __future__ import annotations

import math

import numpy as np

from twin.basics.arrays import Floats
from twin.presentation.text import aligned, page
from twin.studies.batch_fits.experiment import HOURS
from twin.studies.batch_fits.findings import LEVELS, unidentifiable
from twin.studies.batch_fits.fitting import Result
from twin.studies.batch_fits.study import Study

_MEANINGS = {
    "s0": "concentration at time 0",
    "k": "decay constant",
    "r_max": "maximum rate",
    "k_s": "half-saturation constant",
    "offset": "probe's reading without oxygen",
    "sigma": "standard deviation of the errors",
    "alpha": "share of their variance that is systematic",
    "tau": "correlation time of the systematic part",
}


def as_json(study: Study) -> dict[str, object]:
    """The first method's result is at the top level. If there are several, each is also listed under ``methods``."""
    verdict = study.verdict
    experiment = study.experiment
    document: dict[str, object] = {
        "model": study.kinetics.name,
        "column": experiment.column,
        "readings": len(experiment.times),
        **_result_json(study, study.results[0]),
        "residuals": {
            "systematic": verdict.systematic,
            "verdict": verdict.text,
            "runs_p": verdict.runs_p,
            "ljung_box_p": verdict.ljung_box_p,
        },
        "doubts": study.doubts,
        "notes": experiment.notes,
    }
    if len(study.results) + len(study.refusals) > 1:
        refused = {method: {"refused": reason} for method, reason in study.refusals.items()}
        document["methods"] = {**{result.method: _result_json(study, result) for result in study.results}, **refused}
    return document


def _result_json(study: Study, result: Result) -> dict[str, object]:
    document: dict[str, object] = {
        "errors": result.method,
        "parameters": {name: named_quantiles(np.quantile(values, LEVELS)) for name, values in result.draws.items()},
        "units": {name: study.unit(name) for name in result.draws},
        "unidentifiable": unidentifiable(result),
        "reliable": result.reliable,
        "remark": result.remark,
    }
    if study.design and (tank := study.tank(result)):
        document["stirred_tank"] = {
            "dilution_rate": study.design.dilution,
            "substrate": named_quantiles(tank.quantiles),
            "washout_probability": tank.washout,
        }
    return document


def named_quantiles(quantiles: Floats) -> dict[str, float | None]:
    """The quantiles at ``LEVELS`` under their JSON keys. One that is not finite becomes None."""
    values = [float(value) if math.isfinite(value) else None for value in quantiles]
    return dict(zip(("q05", "q50", "q95"), values, strict=True))


def as_text(study: Study) -> str:
    experiment = study.experiment
    several = len(study.results) + len(study.refusals) > 1
    span = f"{np.ptp(experiment.times) / HOURS[experiment.time_unit]:.4g} {experiment.time_unit}"
    title = f"{study.kinetics.name} fitted to {experiment.column} of {experiment.path.name}"
    table = _comparison_table(study) if several else _parameter_table(study, study.results[0])
    remarks = [f"{result.method}: {result.remark}." for result in study.results if result.remark]
    remarks += [f"{method}: refused; {reason}." for method, reason in study.refusals.items()]
    notes = [*remarks, study.verdict.text, *experiment.notes]
    return page(f"{title}: {len(experiment.times)} readings over {span}", study.doubts, [table], notes)


def _parameter_table(study: Study, result: Result) -> list[str]:
    rows = [[f"errors: {result.method}", "median", "90 % interval", "unit", ""]]
    for name, values in result.draws.items():
        low, middle, high = rounded(np.quantile(values, LEVELS))
        rows.append([name, middle, f"{low} to {high}", study.unit(name), _MEANINGS[name]])
    if study.design and (tank := study.tank(result)):
        low, middle, high = rounded(tank.quantiles)
        meaning = f"steady substrate at a dilution rate of {study.design.dilution:g} 1/h"
        if tank.washout >= 0.005:
            meaning += f"; washout is {100 * tank.washout:.0f} % likely"
        rows.append(["stirred tank", middle, f"{low} to {high}", study.experiment.unit, meaning])
    return aligned(rows)


def _comparison_table(study: Study) -> list[str]:
    names = study.kinetics.parameters
    rows = [["median (90 %)", *(f"{name} ({study.unit(name)})" for name in names)]]
    if study.design:
        rows[0].append(f"stirred tank ({study.experiment.unit})")
    for result in study.results:
        columns = [np.quantile(result.draws[name], LEVELS) for name in names]
        if tank := study.tank(result):
            columns.append(tank.quantiles)
        cells = [f"{middle} ({low} to {high})" for low, middle, high in map(rounded, columns)]
        rows.append([result.method, *cells])
    return aligned(rows)


def rounded(quantiles: Floats) -> list[str]:
    """Format the quantiles at ``LEVELS`` alike, so that the interval's width and the median both show two digits."""
    finite = quantiles[np.isfinite(quantiles)]
    if len(finite) < len(quantiles) or not np.ptp(finite):
        return [f"{value:.3g}" if math.isfinite(value) else "washout" for value in quantiles]
    smallest = min(np.ptp(finite), abs(finite[1]) or math.inf)
    decimals = max(0, 1 - math.floor(math.log10(smallest)))
    return [f"{value:.{decimals}f}" for value in quantiles]
