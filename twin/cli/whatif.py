"""``twin whatif``: compare a change in operation with the base case, in which nothing changes."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import archives, options, terminal, values
from twin.cli.values import Count
from twin.presentation.numbers import band, chance
from twin.presentation.text import aligned, as_warnings

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.processes.sludge.whatif.long_run import Course
    from twin.service.whatif import WhatIf

CALIBRATED_DAYS = 60  # default length of a run from a calibration. An assumption: several sludge ages.
MAX_DAYS = 1_100  # about three years
OUTDATED_AFTER = 3_600.0  # seconds. An older state of the twin gets a warning. An assumption.


@click.command()
@options.plant_file
@click.argument("changes", metavar="[CHANGE]...", nargs=-1)
@click.option("--given", multiple=True, metavar="CHANGE", help="A change that applies to the base case too.")
@options.process("contactor or line")
@click.option(
    "--days",
    type=Count(1, MAX_DAYS),
    help=f"Days to simulate.  [default: 1; with --calibration, the archive's length, or {CALIBRATED_DAYS}]",
)
@click.option(
    "--after",
    type=Count(0, MAX_DAYS),
    help="Days at the start to leave out of the results.  [default: 0; with --calibration, a third of the days]",
)
@options.data
@click.option("--calibration", type=options.PATH, metavar="FILE", help="Start from this ensemble of twin calibrate.")
@click.option(
    "--archive",
    "sources",
    multiple=True,
    metavar="ARCHIVE",
    help="With --calibration: use this archive's flows and settings.",
)
@options.as_json
def whatif(
    plant_file: Path,
    changes: tuple[str, ...],
    given: tuple[str, ...],
    process: str | None,
    days: int | None,
    after: int | None,
    data: Path | None,
    calibration: Path | None,
    sources: tuple[str, ...],
    as_json: bool,
) -> None:
    """Compare a change in operation with carrying on as before.

    It starts from the latest state in the journal of a live twin, which may keep running, or from the result of twin
    calibrate. It changes nothing in the twin or the plant.

    A CHANGE is a percentage, a step or a new value: recycle=+26%, "temperature=-2 K", "do.tank_5=2 mg/L". Without one,
    the command lists what can be changed.

    To compare designs over years of weather, use twin risk.
    """
    from twin.processes.comparison import parse_question
    from twin.processes.plant_file import load_plant
    from twin.processes.sludge.section.calibration import ensemble_mismatch
    from twin.processes.sludge.section.ensemble import read_ensemble
    from twin.processes.sludge.section.line import Line
    from twin.service.whatif import from_calibration, from_present

    plant = load_plant(plant_file)
    ensemble = read_ensemble(calibration) if calibration else None
    asked = process or (ensemble.line if ensemble else None)
    name = values.process(plant_file, asked, plant.treatment, "contactor or line")
    if not changes:
        raise InputError("\n".join([f"Name a change. For {name}:", *_possible_changes(plant, name)]))
    if ensemble is None:
        if sources:
            raise InputError("--archive drives a calibrated ensemble. Add --calibration, or leave it out.")
        question = parse_question(plant.treatment[name], changes, given, days or 1, after or 0)
        answer = _warn_if_outdated(from_present(plant, options.data_folder(plant_file, data), name, question))
    else:
        if name not in plant.processes_of(Line):
            raise InputError(f"{name} is a contactor, and a calibration is of a line. Leave out --calibration.")
        if problem := ensemble_mismatch(name, plant.processes_of(Line)[name], ensemble):
            raise InputError(f"{calibration}: {problem}. Run twin calibrate on this plant file again.")
        parse_question(plant.treatment[name], changes, given)  # reject an invalid change before the archive is read
        course = _course(plant_file, name, sources) if sources else None
        days = days or min(course.days if course else CALIBRATED_DAYS, MAX_DAYS)
        question = parse_question(plant.treatment[name], changes, given, days, days // 3 if after is None else after)
        answer = from_calibration(plant, ensemble, name, question, course)
    terminal.result(as_json, answer, _lines(plant, answer))


def _possible_changes(plant: Plant, name: str) -> Iterator[str]:
    """A line for each setting of the process that can be changed, with the forms that the change may take."""
    for key, lever in plant.treatment[name].levers().items():
        if lever.names:
            yield f"  {key:12} {lever.title}: {', '.join(lever.places)}"
            continue
        forms = ["+20%"] if lever.shares else []
        if lever.measure:
            forms += [f"+1 {lever.measure.unit}", "a new value"]
        one_tank = f"; at one tank, as in {key}.{lever.places[-1]}" if lever.places else ""
        yield f"  {key:12} {lever.title}: {', '.join(forms)}{one_tank}"


def _course(plant_file: Path, name: str, sources: Sequence[str]) -> Course:
    """The flows and settings in an archive, cut to whole days, as the inputs of a long simulation."""
    from twin.basics.slots import SLOTS_PER_DAY
    from twin.processes.sludge.whatif.long_run import Course
    from twin.studies.calibration.record import read_record

    plant, stream = archives.load(plant_file, sources)
    record = read_record(plant, name, stream)
    whole = len(record.slots) // SLOTS_PER_DAY * SLOTS_PER_DAY
    if not whole:
        raise InputError("The archive holds less than a day. Give a longer one, or leave it out.")
    return Course(int(record.slots[0]), record.measured(slice(whole)), record.dry_flow[:whole].reshape(-1, 1))


def _warn_if_outdated(answer: WhatIf) -> WhatIf:
    from twin.presentation.numbers import format_duration

    age = time.time() - datetime.fromisoformat(answer.time or "").timestamp()
    if age <= OUTDATED_AFTER:
        return answer
    warning = f"The twin's state is {format_duration(age)} old, so this is not about the plant as it is now."
    return replace(answer, doubts=[warning, *answer.doubts])


def _lines(plant: Plant, answer: WhatIf) -> Iterator[str]:
    """The answer as text: the question, a table of effects, a table of compliance, and any warnings."""
    from twin.processes.registry import processes

    process = processes(plant)[answer.process]
    yield f"What if {', '.join(answer.changes)}" + (f", given {', '.join(answer.given)}?" if answer.given else "?")
    start = f"the twin's state at {answer.time}" if answer.time else "the calibrated ensemble"
    period = "Means over 24 h" if answer.days == 1 else f"Means over days {answer.after + 1} to {answer.days}"
    period = process.what_if_period or period
    yield f"{answer.process}, from {start}. {period}, as medians with their 90 % bands.\n"
    rows = [["", "Base case", "Scenario", "Difference", "Helps"]]
    for effect in answer.effects:
        spreads = (effect.base, ""), (effect.scenario, ""), (effect.difference, "+")
        bands = [band(spread.q05, spread.q50, spread.q95, sign) for spread, sign in spreads]
        helps = "" if effect.helps is None else chance(effect.helps)
        rows.append([f"{process.title(effect.quantity)}, {effect.unit}", *bands, helps])
    yield from aligned(rows)
    if answer.compliance:
        rows = [["Probability of compliance", "Base case", "Scenario", "Target"]]
        for limit in answer.compliance:
            base = chance(limit.base, limit.wanted)
            scenario = chance(limit.scenario, limit.wanted)
            rows.append([f"{limit.name}: {limit.terms}", base, scenario, f"{100 * limit.wanted:g} %"])
        yield from ("", *aligned(rows))
    doubts = answer.doubts + [f"{limit.name}: {limit.reason}" for limit in answer.compliance if limit.reason]
    if doubts:
        yield from ("", *as_warnings(doubts))
