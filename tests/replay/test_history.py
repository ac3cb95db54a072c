"""Drafting a plant file from history, warming a twin on it, and writing it out again."""

import csv
import json
import tomllib
from contextlib import closing
from dataclasses import replace

import pytest
from click.testing import CliRunner

from connectors.archive import Stream, read_archive
from connectors.errors import InputError
from connectors.journal.store import TABLES, Journal
from connectors.records import AlarmEvent, Reading, Rejection
from replay import cli
from replay.warm_start import warm_up
from tests.failures import without_failure
from tests.plants import ZURICH
from twin.cli.check import check
from twin.cli.export import export
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.plant_file import load_plant


def call(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_draft_names_what_is_missing_and_then_reads_its_archive(tmp_path):
    titles = ["Zeit", "Zulauf [m³/h]", '"NH4 ""a""\n[x] = \\"', "Defekt", "Null"]
    rows = [f"01/02/2026 {hour}:00;1.2{hour:02},5;0,{hour};Bad;0" for hour in range(24)]
    (archive := tmp_path / "a.csv").write_text("\n".join([";".join(titles), *rows]), encoding="utf-8")
    with pytest.raises(InputError, match="Add --day-first or --month-first"):
        call(cli.init, tmp_path / "works", "--from", archive)
    said = call(cli.init, tmp_path / "works", "--from", archive, "--day-first", "--timezone", "Europe/Berlin")
    assert "2 signals, and 2 unusable columns" in said and "the unit of nh4_a_x," in said
    text = (path := tmp_path / "works" / "plant.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["signals"] == {
        "zulauf": {"column": "Zulauf [m³/h]", "unit": "m³/h", "stale_after": "3 h"},
        "nh4_a_x": {"column": 'NH4 "a"\n[x] = \\', "unit": "?", "stale_after": "3 h"},
    }
    assert '"Defekt" holds no number' in text and '"Null" is always 0' in text
    with pytest.raises(InputError, match=r"signals\.nh4_a_x\.unit: '\?' is not a known unit"):
        load_plant(path)
    path.write_text(text.replace('"?"', '"mg/L"'), encoding="utf-8")
    readings = list(Stream([read_archive(archive, load_plant(path).archive_layout)]))
    assert (len(readings), readings[0]) == (48, Reading(1_769_900_400, "zulauf", 1200.5))
    with pytest.raises(InputError, match="would be overwritten"):
        call(cli.init, tmp_path / "works", "--from", archive)


def test_a_warmed_twin_carries_on_as_a_replay_would_but_without_old_alarms(zurich, zurich_readings, tmp_path):
    history = zurich_readings[:16]
    now, replayed = history[-1].time + 60, Engine(zurich)
    list(harness.run(replayed, history))
    assert warm_up(zurich, zurich_readings, tmp_path, now, lambda _: None) == history[-1].time
    with closing(Journal(tmp_path, "zurich")) as journal:
        warmed = Engine(zurich, checkpoint := journal.checkpoint())
        assert replayed.active_alarms and not warmed.active_alarms and not journal.after(AlarmEvent, 0)
    assert without_failure(warmed.tick(now)).estimates == replayed.tick(now).estimates
    with pytest.raises(InputError, match="already holds a twin's state"):
        call(cli.warm, ZURICH / "plant.toml", ZURICH / "archive.csv", "--data", tmp_path)
    with closing(Journal(tmp_path, "zurich")) as journal:
        assert journal.checkpoint() == checkpoint


def test_an_export_beside_a_running_twin_replays_to_the_same_readings(zurich, zurich_readings, tmp_path):
    readings = [replace(reading, time=reading.time + 0.123_456, value=reading.value / 3) for reading in zurich_readings]
    readings[1:4] = (replace(r, quality=q) for r, q in zip(readings[1:4], ("held", "bad", "uncertain"), strict=True))
    readings[4] = replace(readings[4], value=0, quality="missing")
    start, out = readings[0].time, tmp_path / "out"
    rejections = [Rejection(start, "=1+1", b"\xff\r@x;=2", " -3"), Rejection(start - 86_400, "old", b"", "")]
    with closing(Journal(tmp_path, "zurich")) as journal:
        journal.receive(readings[::-1], rejections, start)
        journal.conclude([AlarmEvent(start, "a", "", "raised", "low", "low, 5 °C")], b"", 0, start)
        flags = ["--data", tmp_path, "--out", out, "--since", "2004-04-10 22:00", "--json"]
        counts = json.loads(call(export, ZURICH / "plant.toml", *flags))
    empty = {f"{table}.csv": 0 for table in TABLES.values()}
    assert counts == empty | {"readings.csv": 404, "alarms.csv": 1, "rejections.csv": 1}
    assert list(Stream([read_archive(out / "readings.csv", zurich.archive_layout)])) == readings
    rejected = list(csv.reader((out / "rejections.csv").read_text().splitlines()))
    assert rejected[1][1:] == ["'=1+1", r"\xff\r@x;'=2", "' -3"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "holds no journal"), (["--since", "soon"], "--since: 'soon' is not a time")],
)
def test_export_explains_bad_input(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        call(export, ZURICH / "plant.toml", "--data", tmp_path, "--out", tmp_path / "out", *flags)
    assert not list(tmp_path.iterdir())


def test_exported_marks_act_in_a_replay_and_are_no_signals(tmp_path):
    (plant := tmp_path / "plant.toml").write_text('version = 1\nname = "works"\n[signals]\nx.unit = "mg/L"')
    readings = [Reading(1_769_860_800 + 60 * minute, "x", 1 + minute / 100) for minute in range(10)]
    marks = [Reading(readings[3].time, "x/maintenance", 150), Reading(readings[8].time, "x/recalibration", -0.2)]
    with closing(Journal(tmp_path, "works")) as journal:
        journal.receive([*readings, *marks], [], readings[-1].time)
    call(export, plant, "--data", tmp_path, "--out", tmp_path)
    text = (archive := tmp_path / "readings.csv").read_text()
    assert "x/maintenance,150.0,s,good" in text and "x/recalibration,-0.2,mg/L,good" in text
    report = json.loads(call(check, plant, archive, "--json"))
    (found,) = report["archives"]
    assert (list(found["signals"]), found["marks"], found["unused_tags"], report["notes"]) == (["x"], 2, {}, [])
    summary = json.loads(call(cli.replay, plant, archive, "--out", tmp_path / "out", "--json"))
    assert summary["sensors"]["x"]["dismissed"].keys() == {"maintenance"}
    assert "with 1 signal" in call(cli.init, tmp_path / "draft", "--from", archive)
