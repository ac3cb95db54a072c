import os
import shutil
import sqlite3
from contextlib import closing
from itertools import product

import pytest

from connectors.errors import InputError
from connectors.journal.retention import expire
from connectors.journal.store import MAX_REJECTIONS, Journal
from connectors.records import Reading, Rejection


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        yield journal


def test_a_repeat_is_dropped_and_a_conflicting_value_is_rejected(journal):
    assert journal.receive([Reading(1, "a", 0.5), Reading(1, "a", 0.5), Reading(1, "a", 0.7)], (), 0) == (1, 1)
    assert [reading for _, reading in journal.after(Reading, 0)] == [Reading(1, "a", 0.5)]
    assert journal.after(Rejection, 0)[0][1].payload == b"0.7"


def test_a_reader_misses_nothing_after_the_table_was_emptied(journal):
    journal.receive([Reading(1, "a", 1)], (), 0)
    expire(journal, Reading, 1, 9)
    assert journal.after(Reading, 0) == []
    journal.receive([Reading(2, "a", 1)], (), 10)
    assert journal.after(Reading, 1) == [(2, Reading(2, "a", 1))]


def test_rejections_are_bounded(journal):
    journal.receive([], [Rejection(index, "t", b"x", "why") for index in range(MAX_REJECTIONS + 5)], 0)
    assert journal.after(Rejection, 0, 1)[0][1].time == 5


def test_a_rejection_is_bounded_in_size_and_takes_any_text(journal):
    journal.receive([], [Rejection(0, "ä" * 30_000, bytes(10**6), "half a pair: \ud800")], 0)
    assert journal.latest(Rejection, 1) == [Rejection(0, "ä" * 250, bytes(2_000), "half a pair: \\ud800")]


def test_another_quality_for_a_stored_reading_is_not_taken_for_a_repeat(journal):
    assert journal.receive([Reading(1, "a", 0.5), Reading(1, "a", 0.5, "bad")], (), 0) == (1, 1)


def test_a_journal_of_another_plant_a_newer_release_or_none_at_all_is_refused(tmp_path):
    Journal(tmp_path, "works").close()
    with pytest.raises(InputError, match="belongs to the plant 'works'"):
        Journal(tmp_path, "other")
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer release"):
        Journal(tmp_path, "works")
    (tmp_path / "journal.sqlite").write_text("not a database" * 100)
    with pytest.raises(InputError, match="not a usable journal"):
        Journal(tmp_path, "works")


@pytest.fixture
def killed(journal, tmp_path):
    """The folder of a twin that was killed: 2,000 readings are in the journal's file, and one more is in its log."""
    journal.receive([Reading(time, "a", 1) for time in range(2_000)], (), 0)
    with journal.transaction() as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    journal.receive([Reading(2_000, "a", 1)], (), 0)
    (folder := tmp_path / "killed").mkdir()
    for name in ("journal.sqlite", "journal.sqlite-wal"):
        shutil.copy(tmp_path / name, folder)
    return folder


@pytest.mark.parametrize(
    ("kept", "with_log"), [*product([0, 1, 100, 4_096, 120_000], [True, False]), (-10, False)]
)  # the log has the last page
def test_a_journal_that_was_emptied_or_cut_short_is_refused_at_every_start(killed, kept, with_log):
    path = killed / "journal.sqlite"
    os.truncate(path, kept % path.stat().st_size)
    if not with_log:
        (killed / "journal.sqlite-wal").unlink()
    before = {file.name: file.read_bytes() for file in killed.iterdir()}
    for _ in range(2):
        with pytest.raises(InputError, match=r"not a usable journal .* twin restore"):
            Journal(killed, "works")
    assert {name: (killed / name).read_bytes() for name in before} == before


def test_a_database_without_tables_and_a_log_without_its_journal_are_no_new_twin(killed, tmp_path):
    (killed / "journal.sqlite").unlink()
    with pytest.raises(InputError, match="it is missing, though its log is there"):
        Journal(killed, "works")
    (killed / "journal.sqlite-wal").unlink()
    with closing(sqlite3.connect(killed / "journal.sqlite")) as db:
        db.execute("VACUUM")
    with pytest.raises(InputError, match="it is empty"):
        Journal(killed, "works")


def test_a_twin_that_was_killed_while_its_log_was_being_copied_starts(journal, tmp_path):
    journal.receive([Reading(time, "a", 1) for time in range(2_000)], (), 0)
    (folder := tmp_path / "killed").mkdir()
    shutil.copy(tmp_path / "journal.sqlite-wal", folder)
    size_before = journal.path.stat().st_size
    journal.close()  # copies the log into the file, from the first page on
    (folder / "journal.sqlite").write_bytes(journal.path.read_bytes()[:size_before])
    with closing(Journal(folder, "works")) as again:
        assert len(again.after(Reading, 0)) == 2_000


def test_a_twin_that_was_killed_in_its_first_start_starts(tmp_path, monkeypatch):
    def die(draft):
        os.truncate(draft, 5_000)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("connectors.journal.file.sync", die)
        Journal(tmp_path, "works")
    with closing(Journal(tmp_path, "works")) as journal:
        assert journal.receive([Reading(1, "a", 1)], (), 0) == (1, 0)
