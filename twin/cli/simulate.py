"""``twin simulate``: an open-loop simulation of an activated-sludge line."""

from __future__ import annotations

from pathlib import Path

import click

from connectors.errors import InputError
from connectors.files.writing import replacing_file
from twin.cli import options, terminal, values


@click.command()
@options.plant_file
@click.option(
    "--influent",
    "influents",
    required=True,
    multiple=True,
    metavar="FILE",
    type=options.PATH,
    help="A CSV file, or a BSM1 influent file with ten columns. Repeat it to run several in turn.",
)
@click.option("--out", required=True, metavar="FILE", type=options.PATH, help="CSV file for the results.")
@options.process("activated-sludge line")
def simulate(plant_file: Path, influents: tuple[Path, ...], out: Path, process: str | None) -> None:
    """Simulate an activated-sludge line with the influent in one or more files.

    It starts the model in PLANT from steady state, and writes the results over time to a CSV file. No sensor readings
    correct the model; for that, use twin replay. twin influent generate writes suitable influent files.
    """
    from twin.processes.plant_file import load_plant
    from twin.processes.sludge.model.line_model import LineModel
    from twin.processes.sludge.model.simulation import simulate_influents
    from twin.processes.sludge.results import effluents
    from twin.processes.sludge.section.line import Line
    from twin.studies.influent.reading import read_influent

    plant = load_plant(plant_file)
    name = values.process(plant_file, process, plant.processes_of(Line), "activated-sludge line")
    if out.resolve() in [path.resolve() for path in (plant_file, *influents)]:
        raise InputError(f"{out}: is one of the inputs. Choose another --out.")
    model = LineModel(plant.processes_of(Line)[name])
    read = []
    for path in influents:
        influent, notes = read_influent(path, model, plant.archive_layout)
        read.append(influent)
        for note in notes:
            terminal.note(f"{path}: {note}")
    with replacing_file(out) as draft:
        table = simulate_influents(model, read)
        table.to_csv(draft, index=False, float_format="%.8g")
    weights = table.effluent_flow / (table.effluent_flow.sum() or 1)
    means = ", ".join(f"{key} {table[f'effluent_{key}'] @ weights:.3g}" for key in effluents(model.line))
    click.echo(f"Wrote {table.time_d.iloc[-1]:g} days to {out}. Effluent in mg/L, weighted by flow: {means}.")
