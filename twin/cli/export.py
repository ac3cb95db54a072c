"""``twin export``: write the contents of the journal as CSV files."""

from __future__ import annotations

from pathlib import Path

import click

from twin.cli import archives, options, terminal
from twin.presentation.numbers import count


@click.command()
@options.plant_file
@options.data
@options.out_folder()
@archives.since
@archives.until
@options.as_json
def export(plant_file: Path, data: Path | None, out: Path, since: str | None, until: str | None, as_json: bool) -> None:
    """Write the stored readings, results and alarms as CSV files.

    It reads the journal that twin run keeps for PLANT. The twin may keep running meanwhile. For a copy that can be
    restored, use twin backup.
    """
    from contextlib import closing

    from connectors.journal.export import export as write_files
    from connectors.journal.history import History
    from twin.plant.marks import marked
    from twin.processes.plant_file import load_plant

    plant = load_plant(plant_file)
    window = archives.window(plant, since, until)
    with closing(History(options.data_folder(plant_file, data))) as history:
        history.check_plant(plant.name)
        units = {name: signal.unit for name, signal in plant.signals.items()} | archives.mark_units(plant)
        counts = write_files(history, units, marked("", "withdrawal"), window, out)
    lines = (f"Wrote {out / name}: {count(rows, 'row')}." for name, rows in counts.items())
    terminal.result(as_json, counts, lines)
