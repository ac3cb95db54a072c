"""Builds the design alternatives of a risk study from plant files and ``--change`` options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectors.errors import InputError
from twin.inference.sampling import Draws
from twin.plant.changes import Change, Lever, parse_change
from twin.plant.schema import Plant
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.section.calibration import calibration_settings, ensemble_mismatch
from twin.processes.sludge.section.ensemble import read_ensemble
from twin.processes.sludge.section.line import Line
from twin.studies.influent.model import InfluentModel, read_model
from twin.studies.risk import spills, weather
from twin.studies.risk.line import dry_levels, line_design, line_sets
from twin.studies.risk.outcomes import Design
from twin.studies.risk.spills import Counting, check_catchments, tank_design

MAX_ALTERNATIVES = 8  # more do not fit side by side in the table and the figure
UNCALIBRATED = (
    "The parameter sets are drawn from uncalibrated priors. Run twin calibrate, and give its result as --calibration."
)


@dataclass(frozen=True)
class Alternative:
    name: str
    plant: Plant
    changes: list[Change]


def _levers(plant: Plant, process: str) -> Mapping[str, Lever]:
    """The settings that may be changed.

    ``hold`` is left out: holding the MLSS needs a baseline run to follow, and each alternative is simulated alone.
    """
    if process in plant.processes_of(Sewer):
        return spills.LEVERS
    levers = plant.processes_of(Line)[process].levers()
    return {key: lever for key, lever in levers.items() if key != "hold"} | weather.LEVERS


def alternatives(
    plants: Sequence[tuple[Path, Plant]], process: str, changes: Sequence[str], given: Sequence[str]
) -> list[Alternative]:
    """One alternative for each plant file, and one more of the first file for each of ``changes``.

    Commas join several changes into one alternative. The changes in ``given`` apply to all alternatives.
    """

    def parsed(plant: Plant, *texts: str) -> list[Change]:
        parts = [part for text in (*given, *texts) for part in text.split(",")]
        try:
            return [parse_change(part, _levers(plant, process)) for part in parts]
        except InputError as error:
            message = str(error)
            raise InputError(message if message.endswith("?") else f"{message.rstrip('.')}.") from None

    stems_differ = len({path.stem for path, _ in plants}) == len(plants)
    first = plants[0][1]
    found = [Alternative(path.stem if stems_differ else str(path), plant, parsed(plant)) for path, plant in plants]
    found += [Alternative(" ".join(text.split()), first, parsed(first, text)) for text in changes]
    if len({each.name for each in found}) < len(found):
        raise InputError("An alternative is given twice. Leave one out.")
    if len(found) > MAX_ALTERNATIVES:
        raise InputError(
            f"{len(found)} alternatives are too many to show. Compare at most {MAX_ALTERNATIVES} at a time."
        )
    return found


def _has_fitted_catchment(model: InfluentModel) -> bool:
    return "catchment" in model.origins and model.origins["catchment"].basis == "fitted"


def of_tank(
    cases: Sequence[Alternative], process: str, draws: Draws, counting: Counting, calibration: Path | None
) -> dict[str, Design]:
    """The design of each alternative for an overflow tank. ``calibration`` is a fitted influent model."""
    fitted = read_model(calibration) if calibration else None
    if fitted:
        if not _has_fitted_catchment(fitted):
            advice = "Give twin influent fit the flow and the hourly rain of the same days, or leave out --calibration"
            raise InputError(f"{calibration}: its catchment is not fitted. {advice}.")
        check_catchments([case.plant.processes_of(Sewer)[process] for case in cases])
    return {
        case.name: tank_design(case.plant.processes_of(Sewer)[process], case.changes, draws, counting, fitted)
        for case in cases
    }


def of_line(
    cases: Sequence[Alternative], process: str, draws: Draws, model: InfluentModel, calibration: Path | None
) -> dict[str, Design]:
    """The design of each alternative for a line. All use the first one's ensemble, so that they share their sets."""
    first = cases[0].plant
    levels = dry_levels(model)
    designs: dict[str, Design] = {}
    ensemble = read_ensemble(calibration) if calibration else first.processes_of(Line)[process].ensemble
    independent: float = draws.count
    if ensemble:
        effective_size = 1 / float(np.sum(ensemble.weights**2))
        independent = min(effective_size, draws.count)
    for case in cases:
        line = case.plant.processes_of(Line)[process]
        if list(line.permits.items()) != list(first.processes_of(Line)[process].permits.items()):
            raise InputError(f"{case.name}: its permits are not those of {cases[0].name}. Give all the same permits.")
        if case.plant.processes_of(Sewer) != first.processes_of(Sewer):
            advice = "Keep them alike, and use --change paved=-20% or population=+20%"
            raise InputError(f"{case.name}: its sewer differs, but a line's catchment is that of --model. {advice}.")
        if line.ensemble and not calibration and repr(line.ensemble) != repr(ensemble):
            raise InputError(
                f"{case.name}: its ensemble is not that of {cases[0].name}. Choose one with --calibration."
            )
        problem = ensemble_mismatch(process, line, ensemble) if ensemble else None
        if problem:
            advice = "Calibrate again, or describe the alternative with --change"
            raise InputError(f"{case.name}: the ensemble {problem}. {advice}.")
        sets = line_sets(line, calibration_settings(case.plant), draws, ensemble)
        design = line_design(line, case.changes, sets, independent, levels)
        if not ensemble:
            design.doubts.append(UNCALIBRATED)
        designs[case.name] = design
    return designs


def doubts(designs: Mapping[str, Design]) -> list[str]:
    """The warnings of all designs. One that applies to every alternative is given once, without a name."""
    found = [
        doubt if all(doubt in other.doubts for other in designs.values()) else f"{name}: {doubt}"
        for name, design in designs.items()
        for doubt in design.doubts
    ]
    return list(dict.fromkeys(found))


def model_doubts(model: InfluentModel, tank: bool, rain_recorded: bool, calibrated: bool) -> list[str]:
    """Warnings about the parts of the influent model that the run uses."""

    def is_used(part: str) -> bool:
        if "rain" in part:
            return not rain_recorded
        return "flow" in part or not tank

    unfitted = [part for part in model.defaults if is_used(part)]
    found = []
    if unfitted:
        found.append(f"No record has fitted these parts of the influent model: {', '.join(unfitted)}.")
    if not rain_recorded:
        found.append("Errors in the rain model affect all generated years alike, so more years do not reduce them.")
    if tank and not calibrated and _has_fitted_catchment(model):
        found.append("The model's fitted catchment is not used. For that, give the model as --calibration too.")
    return found
