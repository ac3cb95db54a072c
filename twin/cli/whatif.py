"""``twin whatif``"""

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
from twin.presentation.text import aligned, doubt_lines

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.processes.sludge.whatif.long_run import Course
    from twin.service.whatif import WhatIf

CALIBRATED_DAYS, MOST_DAYS = 60, 1_100
OLD = 3_600.0  # seconds


@click.command()
@options.plant_file
@click.argument("changes", metavar="[CHANGE]...", nargs=-1)
@click.option("--given", multiple=True, metavar="CHANGE", help="A change that holds in the base case too.")
@options.process("contactor or line")
@click.option(
    "--days",
    type=Count(1, MOST_DAYS),
    help=f"How long to run.  [default: 1; calibrated: the archive's length, or {CALIBRATED_DAYS}]",
)
@click.option(
    "--after",
    type=Count(0, MOST_DAYS),
    help="Days that are run but not judged.  [default: 0; calibrated: a third]",
)
@options.data
@click.option("--calibration", type=options.PATH, metavar="FILE", help="Start from what twin calibrate wrote.")
@click.option("--archive", "sources", multiple=True, metavar="ARCHIVE", help="Its flows and settings drive the run.")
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
    """Compare a change with carrying on as before.

    It starts from the twin's present state, or from a calibration.

    A CHANGE is a share, a step or a new value: recycle=+26%, "temperature=-2 K", "do.tank_5=2 mg/L". Without one, the
    command lists what can be changed. The twin may be running.
    """
    from twin.processes.comparison import pose
    from twin.processes.plant_file import load_plant
    from twin.processes.sludge.section.calibration import misfit
    from twin.processes.sludge.section.ensemble import read_ensemble
    from twin.processes.sludge.section.line import Line
    from twin.service.whatif import from_calibration, from_present

    plant = load_plant(plant_file)
    ensemble = read_ensemble(calibration) if calibration else None
    name = values.process(
        plant_file, process or (ensemble.line if ensemble else None), plant.treatment, "contactor or line"
    )
    if not changes:
        raise InputError("\n".join([f"Name a change. For {name}:", *_levers(plant, name)]))
    if ensemble is None:
        if sources:
            raise InputError("--archive drives a calibrated ensemble. Add --calibration, or leave it out.")
        question = pose(plant.treatment[name], changes, given, days or 1, after or 0)
        answer = _dated(from_present(plant, options.data_folder(plant_file, data), name, question))
    else:
        if name not in plant.processes_of(Line):
            raise InputError(f"{name} is a contactor, and a calibration is of a line. Leave out --calibration.")
        if problem := misfit(name, plant.processes_of(Line)[name], ensemble):
            raise InputError(f"{calibration}: {problem}. Run twin calibrate on this plant file again.")
        pose(plant.treatment[name], changes, given)  # before the archive is read
        course = _course(plant_file, name, sources) if sources else None
        days = days or min(course.days if course else CALIBRATED_DAYS, MOST_DAYS)
        question = pose(plant.treatment[name], changes, given, days, days // 3 if after is None else after)
        answer = from_calibration(plant, ensemble, name, question, course)
    terminal.result(as_json, answer, _lines(plant, answer))


def _levers(plant: Plant, name: str) -> Iterator[str]:

    for key, lever in plant.treatment[name].levers().items():
        forms = ["+20%"] * lever.shares + ([f"+1 {lever.measure.unit}", "a new value"] if lever.measure else [])
        alone = f"; at one tank, as in {key}.{lever.places[-1]}" if lever.places else ""
        yield f"  {key:12} {lever.title}: " + (", ".join(lever.places) if lever.names else ", ".join(forms) + alone)


def _course(plant_file: Path, name: str, sources: Sequence[str]) -> Course:
    from twin.basics.slots import SLOTS_PER_DAY
    from twin.processes.sludge.whatif.long_run import Course
    from twin.studies.calibration.record import read_record

    plant, stream = archives.load(plant_file, sources)
    record = read_record(plant, name, stream)
    if not (whole := len(record.slots) // SLOTS_PER_DAY * SLOTS_PER_DAY):
        raise InputError("The archive holds less than a day. Give a longer one, or leave it out.")
    return Course(int(record.slots[0]), record.measured(slice(whole)), record.dry_flow[:whole].reshape(-1, 1))


def _dated(answer: WhatIf) -> WhatIf:
    from twin.presentation.numbers import format_duration

    age = time.time() - datetime.fromisoformat(answer.time or "").timestamp()
    late = (
        [f"The twin's state is {format_duration(age)} old, so this is not about the plant as it is now."]
        if age > OLD
        else []
    )
    return replace(answer, doubts=late + answer.doubts)


def _lines(plant: Plant, answer: WhatIf) -> Iterator[str]:
    from twin.processes.registry import processes

    process = processes(plant)[answer.process]
    yield f"What if {', '.join(answer.changes)}" + (f", given {', '.join(answer.given)}?" if answer.given else "?")
    start = f"the twin's state at {answer.time}" if answer.time else "the calibrated ensemble"
    period = "Means over 24 h" if answer.days == 1 else f"Means over days {answer.after + 1} to {answer.days}"
    period = process.what_if_period or period
    yield f"{answer.process}, from {start}. {period}, as medians with their 90 % bands.\n"
    rows = [["", "Base case", "Scenario", "Difference", "Helps"]]
    for each in answer.effects:
        spreads = (each.base, ""), (each.scenario, ""), (each.difference, "+")
        bands = [band(it.q05, it.q50, it.q95, sign) for it, sign in spreads]
        helps = "" if each.helps is None else chance(each.helps)
        rows.append([f"{process.title(each.quantity)}, {each.unit}", *bands, helps])
    yield from aligned(rows)
    if answer.compliance:
        rows = [["Probability of keeping", "Base case", "Scenario", "Wanted"]]
        for it in answer.compliance:
            both = chance(it.base, it.wanted), chance(it.scenario, it.wanted)
            rows.append([f"{it.name}: {it.terms}", *both, f"{100 * it.wanted:g} %"])
        yield from ("", *aligned(rows))
    if doubts := answer.doubts + [f"{it.name}: {it.reason}" for it in answer.compliance if it.reason]:
        yield from ("", *doubt_lines(doubts))
