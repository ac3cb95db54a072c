"""Estimating a sewer's dispersion coefficient from published formulas, with their accuracy in 60 experiments.

``sewer_experiments.csv`` is Table 2 of Rieckermann, Neumann, Ort, Huisman and Gujer (2005), Water Sci. Technol. 52(5).
A reach passes their Strickler check, and counts as uniform, if its Strickler coefficient is 50 to 100 m^(1/3)/s.
"""

from __future__ import annotations

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from twin.basics.arrays import Floats
from twin.models.dispersion import UNIFORM_STRICKLER, Reach, predicted_dispersion
from twin.presentation.text import aligned, page

RECOMMENDED = ("Iwasa", "Koussis", "Huisman")  # the formulas that the paper recommends for uniform reaches
DRY_WEATHER = "The experiments were made in dry weather. In a storm, dispersion can be ten times as large."

_COLUMNS = ("velocity_m_s", "mean_depth_m", "width_m", "hydraulic_radius_m")


@dataclass(frozen=True)
class Accuracy:
    """The accuracy of one formula on a set of experiments. The field names are JSON keys."""

    ratio: float  # the median of predicted / measured
    within_two: float  # the fraction of the predictions that are within a factor of 2


@cache
def experiments() -> tuple[tuple[Reach, float], ...]:
    """Each reach with its measured dispersion coefficient (m2/s), from routing if given, or else Taylor's solution."""
    found = []
    for row in csv.DictReader((files(__package__) / "sewer_experiments.csv").read_text("utf-8").splitlines()):
        velocity, depth, width, radius = (float(row[name]) for name in _COLUMNS)
        reach = Reach(velocity, depth, width, radius, float(row["slope_permille"]) / 1000)
        found.append((reach, float(row["k_routing_m2_s"] or row["k_taylor_m2_s"])))
    return tuple(found)


def measured() -> Floats:
    """The dispersion coefficients (m2/s) of the 60 experiments."""
    return np.array([dispersion for _, dispersion in experiments()])


def usual_range() -> str:
    low, middle, high = np.quantile(measured(), [0.1, 0.5, 0.9])
    return (
        f"In 60 sewer experiments the median was {middle:.2f} m2/s, and eight in ten lay from {low:.2f} to {high:.2f}."
    )


def records(uniform: bool | None = None) -> dict[str, Accuracy]:
    """Each formula's accuracy on the ``uniform`` reaches (True), the others (False) or all of them (None)."""
    ratios: dict[str, list[float]] = {}
    for reach, dispersion in experiments():
        if uniform in (None, reach.uniform):
            for name, value in predicted_dispersion(reach).items():
                ratios.setdefault(name, []).append(value / dispersion)
    return {
        name: Accuracy(float(np.median(values)), float(np.mean(np.abs(np.log2(values)) <= 1)))
        for name, values in ratios.items()
    }


def doubts(reach: Reach) -> list[str]:
    """Warnings of a reach that is not uniform, or that lies outside the range of the experiments."""
    found = []
    if not reach.uniform:
        found.append(
            f"The Strickler coefficient is {reach.strickler:.0f}, outside {UNIFORM_STRICKLER[0]:.0f} to "
            f"{UNIFORM_STRICKLER[1]:.0f}: the reach is not uniform, or an input is wrong. The formulas may then be off "
            "a hundredfold. Take the range of the experiments, or measure."
        )
    for name in ("velocity", "depth", "width", "slope"):
        tried = [getattr(each, name) for each, _ in experiments()]
        if not min(tried) <= getattr(reach, name) <= max(tried):
            found.append(f"The {name} lies outside that of the experiments, {min(tried):g} to {max(tried):g}.")
    return found


def as_json(reach: Reach | None) -> dict[str, object]:
    spread = np.quantile(measured(), [0, 0.1, 0.5, 0.9, 1]).round(3).tolist()
    document: dict[str, object] = {
        "method": "formulas",
        "unit": "m2/s",
        "experiments": dict(zip(("min", "q10", "q50", "q90", "max"), spread, strict=True)),
        "notes": [DRY_WEATHER],
    }
    if reach:
        accuracy = records(reach.uniform)
        formulas = {
            name: {"dispersion": value, "recommended": name in RECOMMENDED, **vars(accuracy[name])}
            for name, value in predicted_dispersion(reach).items()
        }
        found = doubts(reach)
        document |= {"status": "degraded" if found else "ok", "doubts": found, "reach": vars(reach)}
        document |= {"strickler": reach.strickler, "uniform": reach.uniform, "formulas": formulas}
    return document


def as_text(reach: Reach | None) -> str:
    notes = [f"{usual_range()} The extremes were {measured().min():g} and {measured().max():g}.", DRY_WEATHER]
    if reach is None:
        return page("Dispersion in sewers", [], [], [*notes, "Describe a reach to see the formulas: see --help."])
    accuracy = records(reach.uniform)
    predicted = predicted_dispersion(reach)
    rows = [["formula", "dispersion (m2/s)", "within a factor of 2", "predicted / measured", ""]]
    for name in sorted(accuracy, key=lambda name: -accuracy[name].within_two):
        mark = "recommended" if name in RECOMMENDED and reach.uniform else ""
        within_two = f"{100 * accuracy[name].within_two:.0f} %"
        rows.append([name, _two_digits(predicted[name]), within_two, _two_digits(accuracy[name].ratio), mark])
    alike = sum(each.uniform == reach.uniform for each, _ in experiments())
    check = "pass" if reach.uniform else "fail"
    scored = f"The scores are from the {alike} experiments that {check} the Strickler check, like this reach."
    title = (
        f"{reach.velocity:.2g} m/s, mean depth {reach.depth:.2g} m, width {reach.width:.2g} m, slope "
        f"{1000 * reach.slope:.3g} permille: Strickler coefficient {reach.strickler:.0f} m^(1/3)/s"
    )
    return page(title, doubts(reach), [aligned(rows)], [scored, *notes])


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
