"""Laboratory series, influent files and archives are split and parsed alike."""

import os
from pathlib import Path

import pytest

from connectors.archive import read_archive
from connectors.errors import InputError
from connectors.tables.small_tables import read_table
from tests.connectors.archives import LAYOUT, listed, workbook
from twin.studies.batch_fits.experiment import read_experiment

# A result below a detection limit counts as half the limit, and one above a range as the range's end.
CELLS = {"<0,1": 0.05, "< 0,2": 0.1, ">20": 20, "1'180,5": 1180.5, "−0,25": -0.25, "1,5E2": 150, "'2,5": 2.5}


def test_every_kind_of_table_gives_a_cell_the_same_value(tmp_path):
    path = tmp_path / "table.csv"
    rows = [f"2026-01-31 1{hour}:00;{cell}" for hour, cell in enumerate(CELLS)]
    path.write_text("\n".join(["time;Flow", *rows]), encoding="utf-16")
    expected = list(CELLS.values())
    assert [reading.value for reading in listed(read_archive(path, LAYOUT))] == expected
    assert read_table(path, ["flow"]).numbers(1).values.tolist() == expected
    experiment = read_experiment(path)
    assert experiment.values.tolist() == expected
    assert "Values that are limits count as half of X for <X, and as X for >X: 3." in experiment.notes


def test_a_series_may_be_a_workbook(tmp_path):
    rows = [["time (min)", "NH4"], [0, 1.125], [30, "<0,5"]]
    experiment = read_experiment(workbook(tmp_path / "run.xlsx", remarks=[["Dosed at noon"]], run=rows))
    assert (experiment.times.tolist(), experiment.values.tolist()) == ([0, 0.5], [1.125, 0.25])
    with pytest.raises(InputError, match="the sheets 'first', 'second' all hold values"):
        read_experiment(workbook(tmp_path / "runs.xlsx", first=rows, second=rows))


def test_a_series_may_come_through_a_pipe():
    reading_end, writing_end = os.pipe()
    os.write(writing_end, b"t,s\n0,5\n1,4\n")
    os.close(writing_end)
    assert read_experiment(Path(f"/dev/fd/{reading_end}")).values.tolist() == [5, 4]
    os.close(reading_end)


def test_a_folder_is_searched_for_tables_whatever_their_ending(tmp_path):
    for hour, name in enumerate(["a.par", "b.RDB", "c", "d.001", "a.csv.bak", "a.par~", "notes.md"]):
        (tmp_path / name).write_text(f"time\tFlow\n2026-01-31 1{hour}:00\t{hour}\n", "utf-16" if hour == 1 else None)
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8\0\0,2026-01-31 13:00")
    (tmp_path / "LICENCE").write_text("Flow, time and other words")
    archive = read_archive(tmp_path, LAYOUT)
    assert [reading.value for reading in listed(archive)] == [0, 1, 2, 3]
    assert not archive.diagnostics.unused_tables
