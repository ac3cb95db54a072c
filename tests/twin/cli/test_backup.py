"""``twin backup`` and ``twin restore``, on journals at rest and under a running twin."""

import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner

from connectors.errors import InputError, ServiceError
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import Reading
from replay.cli import warm
from tests.failures import without_failure
from tests.lines import edited
from tests.plants import HOUR, PLANT, START, TABLES, ZURICH, stream
from tests.servers import eventually
from tests.twin.service.rig import QUICK, latest, load, peek, send_steady, stored
from twin.cli.main import twin
from twin.console.accounts import Accounts
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant, parse_plant
from twin.processes.sludge.section.ensemble import VERSION
from twin.service import handover, resuming

LOW = "residual_low/line/b"


def command(*arguments, **options):
    return CliRunner().invoke(twin, list(map(str, arguments)), catch_exceptions=False, **options)


def operate(folder, ticks, name="works", **changes):
    """A journal as a killed twin leaves it: a checkpoint where an alarm changed, and quiet ticks after it."""
    engine, read_to = Engine(parse_plant(PLANT)), 0
    with closing(Journal(folder, name)) as journal:
        for index in range(1, ticks + 1):
            readings, now = list(stream((index - 1) / 6, index / 6, **changes)), START + index * HOUR / 6
            read_to += journal.receive(readings, (), now)[0]
            engine.observe(readings)
            if (tick := without_failure(engine.tick(now))).alarms or index == 1:
                journal.conclude(tick.results, engine.checkpoint(), read_to, now)
            else:
                journal.store_tick_without_checkpoint(tick.results, now, resuming.packed([]), read_to, now)
        assert journal.quiet_ticks()
    return engine


def resumed(folder):
    with closing(History(folder)) as history:
        checkpoint, ticks = history.present()
    engine = Engine(parse_plant(PLANT), checkpoint)
    resuming.repeat(engine, ticks)
    return engine


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    return tmp_path / "plant.toml"


@pytest.fixture
def saved(plant, tmp_path):
    """A backup after half an hour, with the account anna."""
    operate(tmp_path / "earlier", 3)
    Accounts(tmp_path / "earlier").put("anna", "operate", "her first password")
    command("backup", plant, "--data", tmp_path / "earlier", "--out", tmp_path / "saved.zip")
    return tmp_path / "saved.zip"


def test_on_a_new_machine_the_twin_stands_at_the_last_tick_of_the_backup(plant, tmp_path):
    engine = operate(tmp_path / "old", 3)
    Accounts(tmp_path / "old").put("anna", "operate", "her first password")
    piped = command("backup", plant, "--data", tmp_path / "old", "--out", "-").stdout_bytes
    said = command("restore", plant, "-", env={"TWIN_DATA": str(tmp_path / "new")}, input=piped).stdout
    assert "back at the tick of 2026-01-01T00:30:00+00:00" in said
    assert resumed(tmp_path / "new").checkpoint() == engine.checkpoint()
    assert stored(tmp_path / "new", "works", Reading) == stored(tmp_path / "old", "works", Reading)
    assert Accounts(tmp_path / "new").by_password("anna", "her first password")
    assert (tmp_path / "new/users.json").stat().st_mode & 0o777 == 0o600


def test_todays_alarms_and_accounts_stay_and_the_restore_can_be_undone(plant, saved, tmp_path):
    present = operate(data := tmp_path / "twin-data", 9, b=0.15)
    Accounts(data).put("ben", "view", "his own password")
    assert LOW in [alarm.alarm for alarm in present.active_alarms]
    command("restore", plant, saved)
    assert (resumed(data).last_tick, peek(data, "SELECT count(*) FROM readings")) == (START + HOUR / 2, [(24,)])
    assert peek(data, "SELECT * FROM quiet_ticks") == []  # run again, they would clear today's alarms
    assert peek(data, "SELECT id FROM cursors WHERE reader = 'engine'") == [(24,)]
    assert [alarm.alarm for alarm in resumed(data).active_alarms] == [alarm.alarm for alarm in present.active_alarms]
    assert [user.name for user in Accounts(data).users()] == ["ben"]
    command("restore", plant, next(data.glob("replaced-*")))
    assert (resumed(data).last_tick, peek(data, "SELECT count(*) FROM readings")) == (present.last_tick, [(72,)])
    command("restore", plant, saved, "--accounts")
    assert [user.name for user in Accounts(data).users()] == ["anna"]


@pytest.mark.parametrize("content", [b"ruined" * 1_000, b""], ids=["ruined", "emptied"])
def test_a_journal_that_is_beyond_reading_is_replaced_and_kept(plant, saved, tmp_path, content):
    (data := tmp_path / "twin-data").mkdir()
    (data / "journal.sqlite").write_bytes(content)
    assert "The alarms are as in the backup" in command("restore", plant, saved).stdout
    assert resumed(data).last_tick == START + HOUR / 2
    assert next(data.glob("replaced-*/journal.sqlite")).read_bytes() == content


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (None, "is damaged, or was not made by twin backup"),
        ("UPDATE plant SET name = 'other'", "of the plant 'other', not 'works'"),
        ("PRAGMA user_version = 99", "Its journal has format 99, from a newer release"),
        ("UPDATE checkpoint SET state = x'00'", "The checkpoint is damaged"),
        ("UPDATE quiet_ticks SET faults = x'00'", "The record of the last ticks is damaged"),
        ("DROP TABLE outbox", "it lacks the table outbox"),
    ],
)
def test_a_backup_that_is_of_no_use_changes_nothing(plant, saved, tmp_path, statement, message):
    operate(data := tmp_path / "twin-data", 2)
    if statement:
        with closing(sqlite3.connect(tmp_path / "earlier/journal.sqlite")) as db, db:
            db.execute(statement)
        with zipfile.ZipFile(saved, "w") as archive:
            archive.write(tmp_path / "earlier/journal.sqlite", "journal.sqlite")
    else:
        saved.write_bytes(saved.read_bytes()[:-100])
    before = (data / "journal.sqlite").read_bytes()
    with pytest.raises(InputError, match=message):
        command("restore", plant, saved)
    assert (data / "journal.sqlite").read_bytes() == before
    assert [*data.glob("replaced-*"), *data.glob(".restoring")] == []


def test_a_backup_that_was_given_a_password_is_refused_in_words(plant, saved):
    content = bytearray(saved.read_bytes())
    content[content.rindex(b"journal.sqlite") - 38] |= 1  # the flag for encryption, in the file's directory entry
    saved.write_bytes(content)
    with pytest.raises(InputError, match="is encrypted"):
        command("restore", plant, saved)


def test_neither_command_writes_over_what_is_not_its_own(plant, saved, tmp_path):
    with pytest.raises(InputError, match="exists, and was not overwritten"):
        command("backup", plant, "--data", tmp_path / "earlier", "--out", saved)
    operate(tmp_path / "other", 2, name="other")
    with pytest.raises(InputError, match="belongs to the plant 'other'"):
        command("restore", plant, saved, "--data", tmp_path / "other")
    with handover.sole_restore(tmp_path / "earlier"), pytest.raises(ServiceError, match="Another restore"):
        command("restore", plant, saved, "--data", tmp_path / "earlier")


@pytest.mark.parametrize("arguments", ["user add {} ben", "user remove {} anna", "warm {} archive.csv", "restore {} -"])
def test_root_leaves_no_file_that_the_twins_own_user_could_not_open(plant, tmp_path, monkeypatch, arguments):
    Accounts(folder := tmp_path / "twin-data").put("anna", "operate", "her first password")
    if os.geteuid() == 0:
        os.chown(folder, 65_534, -1)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setitem(twin.commands, "warm", warm)
    with pytest.raises(InputError, match="as the owner of"):
        command(*(word.format(plant) for word in arguments.split()), input="his first password\n")
    assert [user.name for user in Accounts(folder).users()] == ["anna"]


@pytest.mark.slow
def test_a_running_twin_is_backed_up_and_restored_and_loses_no_message(plant, tmp_path, mosquitto, start_twin):
    plant.write_text(QUICK)
    service, data = start_twin("run", plant, "--mqtt", mosquitto.url).ready(), tmp_path / "twin-data"
    (backups := tmp_path / "backups").mkdir()
    with mosquitto.client() as client:
        send_steady(client)
        eventually(lambda: service.metric("twin_readings_total") == 4)
        command("backup", plant, "--out", backups)
        (saved,) = backups.iterdir()
        assert saved.stat().st_mode & 0o777 == 0o600
        client.publish("works/b", "0.15", 1)
        eventually(lambda: LOW in service.alarms())
        order = b'{"alarm": "%s"}' % LOW.encode()
        assert service.get("/api/v1/alarms/acknowledge", order, {"Content-Type": "application/json"})[0] == 200

        with load(client, pause=0.2) as sent:
            said = command("restore", plant, saved).stdout
            eventually(lambda: service.metric("twin_readings_total"))
        assert "The twin is running again." in said
        now, kept = (lambda: set(peek(data, "SELECT signal, value FROM readings"))), next(data.glob("replaced-*"))
        before = set(peek(kept, "SELECT signal, value FROM readings"))
        eventually(lambda: set(sent) <= now() | before)
        assert ("b", 0.15) in before - now()
        eventually(lambda: latest(client, f"twin/works/alarms/{LOW}")["event"] == "cleared")
        assert LOW not in service.alarms()  # it was acknowledged before the restore
    assert peek(data, "SELECT action FROM actions") == [("restore",)]
    assert service.stop() == 0


def backed_up(tmp_path, text, name, content):
    """A backup of a plant that names one file, from a machine that is then lost."""
    (old := tmp_path / "old" / "works").mkdir(parents=True)
    (old / "plant.toml").write_text(text)
    (old / name).parent.mkdir(exist_ok=True)
    (old / name).write_bytes(content)
    Journal(old / "twin-data", load_plant(old / "plant.toml").name).close()
    command("backup", old / "plant.toml", "--out", tmp_path / "saved.zip")
    shutil.rmtree(tmp_path / "old")
    return tmp_path / "saved.zip"


def with_table(tmp_path, name):
    text = (ZURICH / "plant.toml").read_text()
    text = text[: text.index("experiments = [")] + f"experiments = '{name}'"
    return backed_up(tmp_path, text, name, (TABLES / "lab_rate_constants.csv").read_bytes())


@pytest.mark.parametrize("name", ["lab.csv", "tables/lab.csv", "./lab.csv", "../works/lab.csv", "files.json"])
def test_a_plant_with_a_laboratory_table_comes_back_from_its_backup_alone(tmp_path, zurich, name):
    command("restore", tmp_path / "new/works/plant.toml", with_table(tmp_path, name))
    assert load_plant(tmp_path / "new/works/plant.toml") == zurich


def test_a_calibrated_ensemble_is_put_back_but_a_newer_one_stays(tmp_path):
    sets = {"version": VERSION, "line": "line", "biology": "asm1", "weights": [1], "values": {"kinetics.mu_a": [0.6]}}
    text = edited("\nsettler =", '\nensemble = "calibration/sets.json"\nsettler =')
    saved = backed_up(tmp_path, text, "calibration/sets.json", json.dumps(sets).encode())
    assert "calibration/sets.json" in zipfile.ZipFile(saved).namelist()
    command("restore", plant := tmp_path / "new/plant.toml", saved)
    assert load_plant(plant).sludge["line"].ensemble.values["kinetics.mu_a"] == [0.6]
    (tmp_path / "new/calibration/sets.json").write_text(json.dumps(sets | {"values": {"kinetics.mu_a": [0.7]}}))
    assert "sets.json has changed since the backup, and was kept" in command("restore", plant, saved).stdout
    assert load_plant(plant).sludge["line"].ensemble.values["kinetics.mu_a"] == [0.7]


@pytest.mark.parametrize("name", ["../lab.csv", "{}/old/lab.csv", "link/lab.csv"])
def test_a_restore_writes_nothing_outside_the_plants_folder_and_says_where_the_file_is(tmp_path, name):
    saved = with_table(tmp_path, name.format(tmp_path))
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("../../stray.txt", "no member's name is followed")
    (works := tmp_path / "new" / "works").mkdir(parents=True)
    (works / "link").symlink_to(tmp_path / "new")
    said = command("restore", works / "plant.toml", saved).stdout
    assert sorted(path.name for path in (*tmp_path.iterdir(), *works.parent.iterdir())) == ["new", "saved.zip", "works"]
    assert sorted(path.name for path in works.iterdir()) == ["link", "plant.toml", "twin-data"]
    (aside,) = works.glob("twin-data/*lab.csv")
    assert f"Copy {aside} there" in said
    assert aside.read_bytes() == (TABLES / "lab_rate_constants.csv").read_bytes()


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ('{"version": 2}', "files.json: has format 2, from a newer release"),
        ('{"version": 1, "files": {"lab.csv": "gone.csv"}}', "is damaged"),
        ("[" * 100_000, "is damaged"),
    ],
    ids=["newer", "incomplete", "nested"],
)
def test_a_backup_with_an_unusable_list_of_files_changes_nothing(saved, tmp_path, index, message):
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("files.json", index)
    with pytest.raises(InputError, match=message):
        command("restore", tmp_path / "new/plant.toml", saved)
    assert [*tmp_path.glob("new/plant.toml"), *tmp_path.glob("new/twin-data/journal.sqlite")] == []
