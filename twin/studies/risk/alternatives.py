"""From plant files and changes to the designs that are compared."""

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
from twin.processes.sludge.section.calibration import calibration_settings, misfit
from twin.processes.sludge.section.ensemble import read_ensemble
from twin.processes.sludge.section.line import Line
from twin.studies.influent.model import InfluentModel, read_model
from twin.studies.risk import spills, weather
from twin.studies.risk.line import dry_levels, line_design, line_sets
from twin.studies.risk.outcomes import Design
from twin.studies.risk.spills import Counting, check_catchments, tank_design

MOST = 8
PRIORS = "The sets are priors, which no record has narrowed. Run twin calibrate, and give its result as --calibration."


@dataclass(frozen=True)
class Alternative:
    name: str
    plant: Plant
    changes: list[Change]


def _levers(plant: Plant, process: str) -> Mapping[str, Lever]:
    """Holding the solids takes a base case to follow, and a year of each alternative is run alone."""
    if process in plant.processes_of(Sewer):
        return spills.LEVERS
    return {
        key: lever for key, lever in plant.processes_of(Line)[process].levers().items() if key != "hold"
    } | weather.LEVERS


def alternatives(
    plants: Sequence[tuple[Path, Plant]], process: str, changes: Sequence[str], given: Sequence[str]
) -> list[Alternative]:
    """Each plant file, and then the first with each of ``changes``. Commas join the changes of one alternative."""

    def parsed(plant: Plant, *texts: str) -> list[Change]:
        parts = [part for text in (*given, *texts) for part in text.split(",")]
        try:
            return [parse_change(part, _levers(plant, process)) for part in parts]
        except InputError as error:
            raise InputError(f"{str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None

    short, first = len({path.stem for path, _ in plants}) == len(plants), plants[0][1]
    found = [Alternative(path.stem if short else str(path), plant, parsed(plant)) for path, plant in plants]
    found += [Alternative(" ".join(text.split()), first, parsed(first, text)) for text in changes]
    if len({each.name for each in found}) < len(found):
        raise InputError("An alternative is given twice. Leave one out.")
    if len(found) > MOST:
        raise InputError(f"{len(found)} alternatives are too many to show. Compare at most {MOST} at a time.")
    return found


def _has_fitted_catchment(model: InfluentModel) -> bool:
    return "catchment" in model.origins and model.origins["catchment"].basis == "fitted"


def of_tank(
    cases: Sequence[Alternative], process: str, draws: Draws, counting: Counting, calibration: Path | None
) -> dict[str, Design]:
    if fitted := read_model(calibration) if calibration else None:
        if not _has_fitted_catchment(fitted):
            mend = "Give twin influent fit the flow and the hourly rain of the same days, or leave out --calibration"
            raise InputError(f"{calibration}: its catchment is not fitted. {mend}.")
        check_catchments([case.plant.processes_of(Sewer)[process] for case in cases])
    return {
        case.name: tank_design(case.plant.processes_of(Sewer)[process], case.changes, draws, counting, fitted)
        for case in cases
    }


def of_line(
    cases: Sequence[Alternative], process: str, draws: Draws, model: InfluentModel, calibration: Path | None
) -> dict[str, Design]:
    """All alternatives take the first one's calibration, for they could not share their sets otherwise."""
    first, levels, designs = cases[0].plant, dry_levels(model), dict[str, Design]()
    ensemble = read_ensemble(calibration) if calibration else first.processes_of(Line)[process].ensemble
    independent = min(1 / float(np.sum(ensemble.weights**2)), draws.count) if ensemble else draws.count
    for case in cases:
        line = case.plant.processes_of(Line)[process]
        if list(line.permits.items()) != list(first.processes_of(Line)[process].permits.items()):
            raise InputError(f"{case.name}: its permits are not those of {cases[0].name}. Give all the same permits.")
        if case.plant.processes_of(Sewer) != first.processes_of(Sewer):
            mend = "Keep them alike, and use --change paved=-20% or population=+20%"
            raise InputError(f"{case.name}: its sewer differs, but a line's catchment is that of --model. {mend}.")
        if line.ensemble and not calibration and repr(line.ensemble) != repr(ensemble):
            raise InputError(
                f"{case.name}: its ensemble is not that of {cases[0].name}. Choose one with --calibration."
            )
        if ensemble and (problem := misfit(process, line, ensemble)):
            mend = "Calibrate again, or describe the alternative with --change"
            raise InputError(f"{case.name}: the ensemble {problem}. {mend}.")
        sets = line_sets(line, calibration_settings(case.plant), draws, ensemble)
        designs[case.name] = design = line_design(line, case.changes, sets, independent, levels)
        design.doubts.extend([] if ensemble else [PRIORS])
    return designs


def doubts(designs: Mapping[str, Design]) -> list[str]:
    """What holds for all alternatives is said once."""
    found = [
        doubt if all(doubt in other.doubts for other in designs.values()) else f"{name}: {doubt}"
        for name, design in designs.items()
        for doubt in design.doubts
    ]
    return list(dict.fromkeys(found))


def model_doubts(model: InfluentModel, tank: bool, rain_recorded: bool, calibrated: bool) -> list[str]:
    """Of the parts of the model that the run uses."""
    used = [part for part in model.defaults if (not rain_recorded if "rain" in part else "flow" in part or not tank)]
    found = [f"No record has fitted these parts of the influent model: {', '.join(used)}."] * bool(used)
    if not rain_recorded:
        found.append("Generated years share the errors of their model and its record, however many there are.")
    if tank and not calibrated and _has_fitted_catchment(model):
        found.append("The model's fitted catchment is not used. For that, give the model as --calibration too.")
    return found
