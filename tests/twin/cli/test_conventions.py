import json
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from connectors.errors import InputError
from connectors.files.json_documents import to_json
from connectors.files.writing import replacing_file
from twin.cli.help_page import TASKS
from twin.cli.main import twin


def commands(group, prefix=""):
    for name, command in group.items():
        if isinstance(command, click.Group):
            yield from commands(command.commands, f"{name} ")
        else:
            yield prefix + name, command


ALL = dict(commands(twin.commands | {entry.name: entry.load() for entry in entry_points(group="twin.commands")}))


def test_the_manual_lists_every_command_and_the_help_explains_every_flag():
    tables = (Path(__file__).parents[3] / "docs/reference/commands.md").read_text(encoding="utf-8").split("\n## ")[0]
    assert [name for name in ALL if f"`twin {name}" not in tables] == []
    flags = [(name, flag) for name, command in ALL.items() for flag in command.params if isinstance(flag, click.Option)]
    assert [(name, flag.name) for name, flag in flags if not flag.help] == []


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("demo", "--speed nan", "--speed: nan must be above zero"),
        ("check", "plant.toml --seconds nan", "--seconds: 'nan' is not a number"),
        ("replay", "plant.toml a.csv --out out --min-coverage 85", "--min-coverage: .* Write a fraction as 0.9"),
        ("calibrate", "plant.toml a.csv --sets 1e3", "--sets: '1e3' must be a whole number from 64 to"),
        ("user add", "anna plant.toml", "anna: is not a plant file"),
    ],
)
def test_a_wrong_value_is_named_before_anything_is_done(tmp_path, monkeypatch, name, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(ALL[name], arguments, input="a long password\n", catch_exceptions=False)
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_command_leaves_the_earlier_result(tmp_path):
    (out := tmp_path / "result.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing_file(out) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "earlier")


def test_json_has_null_for_what_is_not_finite():
    @dataclass
    class Band:
        ends: tuple

    assert json.loads(to_json({"a": [Band((1.5, float("inf"), float("nan")))]})) == {"a": [{"ends": [1.5, None, None]}]}


def test_the_help_gives_every_command_under_a_task():
    listed = [name for commands in TASKS.values() for name in commands]
    assert sorted(listed) == sorted({name.split()[0] for name in ALL})
    assert "Offline studies of a plant:\n  calibrate " in CliRunner().invoke(twin, ["--help"]).output


@pytest.mark.parametrize(
    ("name", "neighbours"),
    [
        ("fit", ["calibrate", "refit"]),
        ("refit", ["calibrate", "warm"]),
        ("calibrate", ["fit", "warm", "refit"]),
        ("warm", ["replay", "calibrate", "refit"]),
    ],
)
def test_the_help_points_to_the_commands_that_are_easily_confused_with_this_one(name, neighbours):
    text = " ".join(ALL[name].help.split())
    assert [other for other in neighbours if f"use twin {other}" not in text] == []
