"""A withdrawn laboratory result in an export, a replay and a report."""

from contextlib import closing

import pytest
from click.testing import CliRunner

import plant_twin
from connectors.archive import Window
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import Estimate, Reading
from replay.operation import read_operation
from replay.recording import Recording
from tests.plants import HOUR, PLANT, START
from twin.cli.export import export
from twin.processes.plant_file import parse_plant

TAKEN = START + 600.123_456_7  # as stamped on arrival, finer than the microsecond of an export
READINGS = [
    Reading(TAKEN, "b_grab", 250),
    Reading(TAKEN + 0.001, "b_grab", 0.25),
    Reading(START + 2 * HOUR, "b_grab/withdrawal", TAKEN),
    Reading(START + 3 * HOUR, "b/confirmation", 0),
]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    with closing(Journal(tmp_path, "works")) as journal:
        journal.receive(READINGS, (), START)
        journal.conclude([Estimate.unknown(START + 1_200, "line", "k_o3", "1/h", "")], b"", 0, START)
    return tmp_path


def exported(data, *flags):
    arguments = [data / "plant.toml", "--data", data, "--out", data / "out", *flags]
    assert CliRunner().invoke(export, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    return data / "out" / "readings.csv"


def test_an_export_labels_the_result_even_if_it_ends_before_the_withdrawal(data):
    assert exported(data, "--until", "2026-01-01T01:00Z").read_text().splitlines()[1:] == [
        "2026-01-01T00:10:00.123457+00:00,b_grab,250.0,mg/L,withdrawn",
        "2026-01-01T00:10:00.124457+00:00,b_grab,0.25,mg/L,good",
    ]


def test_a_replay_of_an_export_is_handed_the_marks_and_the_withdrawal_names_its_result_exactly(data):
    wrong, right, withdrawal, confirmation = plant_twin.read_archives(parse_plant(PLANT), exported(data))
    assert (wrong.quality, right.quality) == ("bad", "good")
    assert (withdrawal, confirmation) == (Reading(START + 2 * HOUR, "b_grab/withdrawal", wrong.time), READINGS[3])


def test_a_report_of_live_operation_leaves_it_out_even_if_it_ends_before_the_withdrawal(data):
    with closing(History(data)) as history:
        recording = read_operation(parse_plant(PLANT), history, Window(until=START + HOUR), START + 9 * HOUR)
    assert recording.accepted("b_grab")[:, 1].tolist() == [0.25]
    assert recording.dismissals == {("b_grab", "withdrawn"): 1}


def test_a_replays_report_leaves_it_out_by_the_mark_alone_and_counts_it_once():
    recording = Recording(parse_plant(PLANT))
    assert list(recording.watch(READINGS)) == READINGS
    recording.dismiss(READINGS[0], "withdrawn")  # as an engine may
    assert recording.accepted("b_grab")[:, 1].tolist() == [0.25]
    assert recording.dismissals == {("b_grab", "withdrawn"): 1}
