"""Reading and drafting small exports as a user would, with a real plant file."""

import tomllib
from dataclasses import dataclass

from click.testing import CliRunner

import plant_twin
from connectors.records import iso
from replay.cli import init
from twin.cli import archives, terminal


@dataclass
class Outcome:
    readings: list
    said: str  # the notes of a replay

    def values(self, signal="x", quality="good"):
        return [round(r.value, 9) for r in self.readings if (r.signal, r.quality) == (signal, quality)]

    @property
    def qualities(self):
        return [reading.quality for reading in self.readings if reading.signal == "x"]

    @property
    def times(self):
        """In UTC, without the year."""
        return [iso(reading.time)[5:16] for reading in self.readings]


def outcome(plant_file, *sources):
    notes, original = [], terminal.note
    terminal.note = notes.append
    try:
        _, stream = archives.load(plant_file, list(map(str, sources)))
    finally:
        terminal.note = original
    return Outcome(list(stream), "\n".join(notes))


def table(titles, *rows):
    """Rows five minutes apart from 2026-01-20 12:00, under a time column."""
    return "\n".join([f"Time,{titles}", *(f"2026-01-20 12:{5 * n:02},{row}" for n, row in enumerate(rows))]) + "\n"


def read(folder, text, column="NH4", unit="mg/L", signal="", archive="", zone="Europe/Berlin"):
    """The export's one signal is called x."""
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return outcome(plant_file(folder, column, unit, signal, archive, zone), folder / "a.csv")


def plant_file(folder, column="NH4", unit="mg/L", signal="", archive="", zone="Europe/Berlin"):
    lines = ["version = 1", 'name = "works"', f'timezone = "{zone}"', "[archive]", archive, "[signals.x]"]
    lines += [f"column = '{column}'", f'unit = "{unit}"', 'stale_after = "400 d"', signal]
    (folder / "plant.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "plant.toml"


def draft(folder, source, *flags):
    """The drafted plant file, and for each of its signals the good values that it reads."""
    if isinstance(source, str):
        (folder / "a.csv").write_text(source, encoding="utf-8")
        source = folder / "a.csv"
    arguments = [str(folder / "works"), "--from", str(source), *flags]
    CliRunner().invoke(init, arguments, catch_exceptions=False)
    path = folder / "works" / "plant.toml"
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace('unit = "?"', 'unit = "1"'), encoding="utf-8")
    found = Outcome(list(plant_twin.read_archives(plant_twin.load_plant(path), source)), "")
    plant = tomllib.loads(text)
    return plant, {signal: found.values(signal) for signal in plant["signals"]}
