import sqlite3
from contextlib import closing

import pytest

from connectors.errors import InputError
from connectors.journal import MAX_REJECTIONS, Journal
from connectors.records import Reading, Rejection


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        yield journal


def test_a_repeat_is_dropped_and_a_contradiction_is_kept_aside(journal):
    assert journal.receive([Reading(1, "a", 0.5), Reading(1, "a", 0.5), Reading(1, "a", 0.7)], (), 0) == (1, 1)
    assert [reading for _, reading in journal.after(Reading, 0)] == [Reading(1, "a", 0.5)]
    assert journal.after(Rejection, 0)[0][1].payload == b"0.7"


def test_retention_spares_what_is_young_or_unread(journal):
    for day in range(4):
        journal.receive([Reading(day, "a", 1)], (), day)
    journal.advance("influx", Reading, 1)
    journal.prune(Reading, 3, ["influx"])
    assert [reading.time for _, reading in journal.after(Reading, 0)] == [1, 2, 3]
    journal.advance("influx", Reading, 4)
    journal.prune(Reading, 3, ["influx"])
    assert [reading.time for _, reading in journal.after(Reading, 0)] == [3]


def test_a_reader_misses_nothing_after_the_table_was_emptied(journal):
    journal.receive([Reading(1, "a", 1)], (), 0)
    journal.prune(Reading, 9, [])
    journal.receive([Reading(2, "a", 1)], (), 10)
    assert journal.after(Reading, 1) == [(2, Reading(2, "a", 1))]


def test_rejections_are_bounded(journal):
    journal.receive([], [Rejection(index, "t", b"x", "why") for index in range(MAX_REJECTIONS + 5)], 0)
    assert journal.after(Rejection, 0, 1)[0][1].time == 5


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
