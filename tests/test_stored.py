"""What earlier releases stored."""

import json
import sqlite3
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from connectors.journal.history import History
from connectors.journal.store import TABLES
from connectors.records import Estimate
from twin.cli.main import twin
from twin.console.accounts import Accounts
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant
from twin.service import resuming

BACKUPS = sorted((Path(__file__).parent / "data" / "stored").glob("*.zip"))
END = 1.74e9  # after the simulated days, and before the entry that a restore makes


def unpacked(checkpoint):
    memory = json.loads(zlib.decompress(checkpoint))
    return memory | {"processes": {name: json.loads(saved) for name, saved in memory["processes"].items()}}


def lost(before, after, place=""):
    """The places at which ``after`` lacks or changes something of ``before``."""
    if isinstance(before, dict) and isinstance(after, dict):
        return [found for key in before for found in lost(before[key], after.get(key, ...), f"{place}/{key}")]
    return [] if before == after else [place]


@pytest.mark.parametrize("backup", BACKUPS, ids=lambda path: path.stem)
def test_a_backup_opens_whole_and_the_twin_goes_on_from_it(backup, tmp_path):
    zipfile.ZipFile(backup).extractall(tmp_path)
    CliRunner().invoke(twin, ["restore", str(tmp_path / "plant.toml"), str(backup)], catch_exceptions=False)
    assert Accounts(tmp_path / "twin-data").by_password("operator", "a password for tests")
    with (
        closing(History(tmp_path / "twin-data")) as history,
        closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db,
    ):
        for kind, table in TABLES.items():
            ((rows,),) = db.execute(f"SELECT count(*) FROM {table} WHERE time < {END}")
            assert len(list(history.between(kind, 0, END))) == rows
        (checkpoint, ticks), estimates = history.present(), list(history.between(Estimate, 0, END))

    engine = Engine(load_plant(tmp_path / "plant.toml"), checkpoint)
    assert engine.unsaved == set()
    assert lost(unpacked(checkpoint), unpacked(engine.checkpoint())) == []
    resuming.repeat(engine, ticks)
    before = {(each.process, each.quantity): each for each in estimates}
    after = {(each.process, each.quantity): each for each in engine.tick(engine.last_tick + 1).estimates}
    for key in (("town", "base_flow"), ("line", "nitrification_capacity"), ("contactor", "k_o3")):
        assert after[key].q50 == pytest.approx(before[key].q50, rel=0.05)
