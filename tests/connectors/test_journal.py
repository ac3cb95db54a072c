import sqlite3
from contextlib import closing

import pytest

from connectors.errors import InputError
from connectors.journal import MAX_REJECTIONS, Journal
from connectors.records import Reading, Rejection
from connectors.retention import expire


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        yield journal


def test_a_repeat_is_dropped_and_a_contradiction_is_kept_aside(journal):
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
    with pytest.raises(InputError, match="no usable journal"):
        Journal(tmp_path, "works")
