"""``twin simulate``"""

from __future__ import annotations

from pathlib import Path

import click

from connectors.errors import InputError
from twin.cli import options


@click.command()
@options.plant_file
@click.option(
    "--influent",
    "influents",
    required=True,
    multiple=True,
    metavar="FILE",
    type=options.PATH,
    help="A CSV file, or the benchmark's ten columns. Repeat it to play several in turn.",
)
@click.option("--out", required=True, metavar="FILE", type=options.PATH, help="CSV file for the results.")
@click.option("--line", "name", metavar="NAME", help="Which [sludge.NAME], if the plant has several.")
def simulate(plant_file: Path, influents: tuple[Path, ...], out: Path, name: str | None) -> None:
    """Run the activated-sludge model from its steady state through influent files."""
    from twin.cli.influent import read_influent
    from twin.plant.fields import choices
    from twin.plant.loading import load_plant
    from twin.processes.sludge.playing import play
    from twin.processes.sludge.results import effluents
    from twin.processes.sludge.works import Works

    plant = load_plant(plant_file)
    lines = plant.sludge
    if not lines:
        raise InputError(f"{plant_file}: has no [sludge.NAME] section. See: twin init DIR --example bsm1")
    if name is None and len(lines) == 1:
        (name,) = lines
    if name is None or name not in lines:
        raise InputError(f"{plant_file}: name one of its lines with --line. {choices(name or '', lines)}")
    if out.resolve() in [path.resolve() for path in (plant_file, *influents)]:
        raise InputError(f"{out}: is one of the inputs. Choose another --out file.")
    works, read = Works(lines[name]), []
    for path in influents:
        influent, unused = read_influent(path, works, plant.archive_layout)
        read.append(influent)
        if unused:
            click.echo(f"Note: {path}: columns not used: {', '.join(map(repr, unused))}", err=True)
    table = play(works, read)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(out, index=False, float_format="%.8g")
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another --out file.") from None
    weights = table.effluent_flow / (table.effluent_flow.sum() or 1)
    means = ", ".join(f"{key} {table[f'effluent_{key}'] @ weights:.3g}" for key in effluents(works.line))
    click.echo(f"Wrote {table.time_d.iloc[-1]:g} days to {out}. Effluent in mg/L, weighted by flow: {means}.")
